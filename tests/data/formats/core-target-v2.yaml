version: 2
name: small
cores: 1
neurons_per_core: 144
input_axons_per_core: 512
synaptic_bytes_per_core: 16384
weight_bits: 8
accumulator_bits: 16
state_bits: 24
max_delay: 15
neuron_models: [theta, qif, lif]
graded_spikes: true
power_of_two_resets: false
sparse_synapses: false
fpga: {lanes: 4, pending_sums: 2048, clock_mhz: 25, baud: 1152000}
