# A quarter of the default's steps, and so of its time and neuron updates.
# It suits inputs that arrive together, such as images; finely timed inputs need more steps.
version: 1
name: fewest-steps
steps: 16
