version: 2
name: bench-chip
cores: 4
neurons_per_core: 256
synaptic_bytes_per_core: 16384
weight_bits: 6
accumulator_bits: 16
state_bits: 24
max_delay: 7
neuron_models: [theta, qif, lif]
weight_exponents: [-8, 7]
power_of_two_resets: false
sparse_synapses: false
reset_by_subtraction: false
no_leak: false
trimmable_tau: true
imperfections: {synapse_mismatch: 0.1, gain_mismatch: 0.1, tau_mismatch: 0.1, noise: 0.02}
sources: {all: assumed}
