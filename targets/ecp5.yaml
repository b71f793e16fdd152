# snnhw's own core, sized for the Lattice ECP5 85F of a ULX3S board. `snnhw fpga build` makes the
# core from these keys, and the compiler holds a network to them. Copy this file for another size.
version: 2
name: ecp5
cores: 1
neurons_per_core: 1024
input_axons_per_core: 4096  # one for each input or neuron, and for each further projection from it
synaptic_bytes_per_core: 131072
weight_bits: 8
accumulator_bits: 16
state_bits: 24
multiplier_bits: [16, 24]
max_delay: 62
neuron_models: [theta, qif, lif, custom]  # each gets a pipeline
reset_by_subtraction: true  # one more pipeline, for networks from other tools
graded_spikes: true  # input spikes may have values; this takes a multiplier for each lane
power_of_two_resets: false
sparse_synapses: false
fpga:
  lanes: 16  # weights that are added in a cycle
  pending_sums: 16384  # at least the neurons × (the longest delay + 1)
  clock_mhz: 75
  baud: 3000000
sources:
  all: the core's own design
