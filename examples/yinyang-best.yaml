# Yin-Yang on the published split, for deployed accuracy at 128 steps.
version: 1
seed: 0
data:
  name: yinyang-published
encoder:
  kind: population  # several channels share a coordinate's range, so a step resolves it more finely
  range: [0, 1]
  neurons: 6
  width: 2.5
  zoom: false
  span: 2.0353
  bias_times: [0.0]
network:
  neuron: {model: theta, tau: 1.909859317102744, drive: 1.25}
  duration: 3.0
  hidden: [120]
  init: {weight_scale: [2.0, 0.5], v_init: [0.5, 0.0], v_spread: [1.0, 0.0]}
  max_spikes: 4
train:
  epochs: 150
  batch_size: 100
  learning_rate: 0.03
  weight_decay: 0
  loss: {temperature: 0.15, early_spike: 0.05, deadline: 0.95}
  augment: {jitter: 0.003}
compile:
  target: loihi2
  steps: 128
verify:
  samples: 20
