version: 2
name: small
cores: 1
neurons_per_core: 16
input_axons_per_core: 32
synaptic_bytes_per_core: 256
weight_bits: 8
accumulator_bits: 16
state_bits: 24
max_delay: 15
neuron_models: [lif]
graded_spikes: true
power_of_two_resets: false
sparse_synapses: false
fpga: {lanes: 1, pending_sums: 16, clock_mhz: 25, baud: 1000000}
