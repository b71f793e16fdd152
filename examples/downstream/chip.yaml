# A made-up small chip with 5% mismatch, on which the network must work too.
version: 1
name: small-chip
cores: 4
neurons_per_core: 8192
synaptic_bytes_per_core: 131072
weight_bits: 8
accumulator_bits: 16
state_bits: 24
neuron_models: [theta]
imperfections:
  synapse_mismatch: 0.05
  gain_mismatch: 0.05
sources:
  all: made up for this example
