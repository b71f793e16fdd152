# A made-up chip with the mismatch of mismatch20, and noise, lost spikes and dead neurons.
version: 1
name: noisy20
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
  noise: 0.05  # over one trial the voltage wanders by 5% of the way from rest to threshold
  dropped_spikes: 0.02  # of the hidden neurons' spikes
  dead_neurons: 0.05  # of each hidden layer
sources:
  all: assumed; this is no real chip, but loihi2 with 6-bit weights and an analogue chip's flaws
