# A made-up chip like mismatch30, on which each neuron's time constant can be trimmed.
version: 2
name: mismatch30-trim
cores: 128
neurons_per_core: 8192
synaptic_bytes_per_core: 131072
weight_bits: 6
accumulator_bits: 16
state_bits: 24
multiplier_bits: [16, 24]
max_delay: 63
neuron_models: [theta, qif, lif, custom]
graded_spikes: true
readable_state: true
trimmable_tau: true
imperfections:
  synapse_mismatch: 0.3
  gain_mismatch: 0.3
  tau_mismatch: 0.3
sources:
  all: assumed; this is no real chip, but loihi2 with 6-bit weights and an analogue chip's flaws
