# Close to the host's accuracy: 64 steps a trial, and the target's widest weights up to 8 bits.
version: 1
name: default
steps: 64
