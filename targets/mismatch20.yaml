# A made-up chip whose synapses, gains and time constants are each off by about 20%.
version: 1
name: mismatch20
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
imperfections:
  synapse_mismatch: 0.2
  gain_mismatch: 0.2
  tau_mismatch: 0.2
sources:
  all: assumed; this is no real chip, but loihi2 with 6-bit weights and an analogue chip's flaws
