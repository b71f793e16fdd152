# MNIST for deployed accuracy: one wide layer, distorted images and a sharper loss.
version: 1
seed: 0
data:
  name: mnist
encoder:
  kind: threshold
  range: [0, 255]
  threshold: 0.4
  bias_times: []
network:
  neuron: {model: theta, tau: 1.909859317102744, drive: 1.25}
  duration: 2.0
  hidden: [512]
  init: {weight_scale: [1.0, 0.5], v_init: [1.0, 0.5]}
  max_spikes: 4
train:
  epochs: 20
  batch_size: 500
  learning_rate: 0.012
  warmup_epochs: 0.5
  weight_decay: 0
  loss: {temperature: 0.1, early_spike: 0.01, deadline: 0.95}
  augment: {shift: 1, rotate: 8, scale: 0.08}
compile:
  target: loihi2
  steps: 64
verify:
  samples: 20
