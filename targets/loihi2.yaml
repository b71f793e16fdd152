# Intel Loihi 2, as far as it is public. Copy this file to describe your own chip.
version: 1
name: loihi2
cores: 128
neurons_per_core: 8192
synaptic_bytes_per_core: 131072
weight_bits: 8
accumulator_bits: 16
state_bits: 24
multiplier_bits: [16, 24]
max_delay: 63
neuron_models: [theta, qif, lif]
graded_spikes: true
readable_state: true
# Axons per core and energy per operation are not public, so they are left out.
sources:
  cores: Intel's Loihi 2 technology brief (second-hand)
  neurons_per_core: Intel's Loihi 2 technology brief (second-hand)
  synaptic_bytes_per_core: Intel's Loihi 2 technology brief (second-hand)
  weight_bits: lava-nc 0.10.0, Dense
  accumulator_bits: lava-nc 0.10.0, the declared precision of Dense's output
  state_bits: lava-nc 0.10.0, LIF
  multiplier_bits: assumed; the instruction set is not public
  max_delay: lava-nc 0.10.0, DelayDense
  neuron_models: assumed for theta and qif, because the neurons are programmable
  graded_spikes: lava-nc 0.10.0, Dense's num_message_bits
  readable_state: assumed, as Lava can read a process's variables
