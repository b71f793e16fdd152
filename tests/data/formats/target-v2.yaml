version: 2
name: bench-chip
cores: 4
neurons_per_core: 256
synaptic_bytes_per_core: 16384
input_axons_per_core: 512
output_axons_per_core: 512
weight_bits: 5
accumulator_bits: 16
state_bits: 20
multiplier_bits: [16, 20]
max_delay: 7
neuron_models: [theta, qif]
graded_spikes: false
readable_state: false
imperfections: {synapse_mismatch: 0.1, noise: 0.02}
energy: {synaptic_operation: 10, active_neuron_update: 40, idle_neuron_update: 20}
sources: {all: assumed}
weight_exponents: [-6, 6]
power_of_two_resets: false
sparse_synapses: false
