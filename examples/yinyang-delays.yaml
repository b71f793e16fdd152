# Yin-Yang with 30 hidden neurons and learnable axonal delays.
# For the same network without them, add --set network.initial_delay=0.
version: 1
seed: 0
data:
  name: yinyang-published
encoder:
  kind: latency
  range: [0, 1]
  early: low
  span: 2.0353
  bias_times: [0.0]
network:
  neuron: {model: theta, tau: 1.909859317102744, drive: 1.25}
  duration: 3.0
  hidden: [30]
  initial_delay: 0.1
  init: {weight_scale: [2.0, 0.5], v_init: [0.5, 0.0], v_spread: [1.0, 0.0]}
  max_spikes: 4
train:
  epochs: 60
  batch_size: 100
  learning_rate: 0.03
  delay_rate: 0.1  # at the weights' rate, an update would move a delay by more than a time step
  weight_decay: 0
  loss: {temperature: 0.15, early_spike: 0.05, deadline: 0.95}
  augment: {jitter: 0.003}
compile:
  target: loihi2
  steps: 128
verify:
  samples: 20
