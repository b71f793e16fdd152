# Loihi 2, as far as lava-dl's netx can program it from a .net file.
version: 3
name: netx
cores: 120
neurons_per_core: 8192
synaptic_bytes_per_core: 131072
weight_bits: 8
largest_weight: 254
accumulator_bits: 16
state_bits: 24
max_delay: 62
neuron_models: [lif]
graded_spikes: true
sources:
  largest_weight: lava-dl 0.6.0, whose netx clips larger weights
  max_delay: lava-dl 0.6.0, whose netx clips longer delays
  neuron_models: lava-dl 0.6.0; of netx's neurons, snnhw has only the LIF
  all: the target loihi2
