# Intel Loihi 2, as far as it is public. Copy this file to describe your own chip.
version: 1
name: loihi2
cores: 120
neurons_per_core: 8192
synaptic_bytes_per_core: 131072
weight_bits: 8
accumulator_bits: 16
state_bits: 24
multiplier_bits: [16, 24]
max_delay: 62
neuron_models: [theta, qif, lif, custom]
graded_spikes: true
readable_state: true
# As by default, reset intervals are powers of two, and a LIF may have no leak. Its neurons are
# programmable, so reset_by_subtraction is assumed too.
# Axons per core, weight exponents and energy per operation are not public, so they are left out.
sources:
  cores: lava-nc 0.10.0, whose mapper uses 120 of the chip's 128
  neurons_per_core: Intel's Loihi 2 technology brief (second-hand)
  synaptic_bytes_per_core: Intel's Loihi 2 technology brief (second-hand)
  weight_bits: lava-nc 0.10.0, Dense
  accumulator_bits: lava-nc 0.10.0, the declared precision of Dense's output
  state_bits: lava-nc 0.10.0, LIF
  multiplier_bits: assumed; the instruction set is not public
  max_delay: lava-dl's importer, netx (second-hand)
  power_of_two_resets: lava-dl's netx tutorial on MNIST (second-hand)
  neuron_models: assumed for theta, qif and custom, because the neurons are programmable
  graded_spikes: lava-nc 0.10.0, Dense's num_message_bits
  readable_state: assumed, as Lava can read a process's variables
