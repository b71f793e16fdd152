# Intel's first Loihi. Its neuron is a fixed LIF.
version: 3
name: loihi1
cores: 128
neurons_per_core: 1024
synaptic_bytes_per_core: 131072
input_axons_per_core: 4096
output_axons_per_core: 4096
weight_bits: 9
accumulator_bits: 16
state_bits: 24
multiplier_bits: [16, 24]
max_delay: 62
delay_slots_per_core: 8192  # so a full core has delays of up to 8 steps
neuron_models: [lif]
reset_by_subtraction: false
no_leak: true
graded_spikes: false
readable_state: true
weight_exponents: [-8, 7]
power_of_two_resets: true
energy:  # picojoules
  synaptic_operation: 23.6
  active_neuron_update: 81
  idle_neuron_update: 52
sources:
  all: Davies et al. 2018, IEEE Micro 38(1) (second-hand)
  accumulator_bits: lava-nc 0.10.0, the declared precision of Dense's output
  state_bits: lava-nc 0.10.0, LIF
  multiplier_bits: assumed; wide enough for the LIF's decay
  max_delay: public tool chains (second-hand)
  delay_slots_per_core: Davies et al. 2018 (second-hand) for the 8 steps; the rule beyond them is assumed
  weight_exponents: Brian2Loihi (second-hand)
  power_of_two_resets: assumed, as on Loihi 2
  reset_by_subtraction: lava-nc 0.10.0, whose LIF resets to zero
  no_leak: lava-nc 0.10.0, LIF with dv = 0
  readable_state: assumed, as Lava can read a process's variables
  energy: Davies et al. 2018 (second-hand); simulated before the chip was made
