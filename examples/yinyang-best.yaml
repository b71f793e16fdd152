# Yin-Yang on the published split, for deployed accuracy at 128 steps.
version: 1
seed: 0
data:
  name: yinyang-published
encoder:
  kind: latency
  range: [0, 1]
  early: low
  span: 1.5765  # 100.5 steps: x and 1 - x then round at different points, which halves the error
  bias_times: [0.0]
network:
  neuron: {model: theta, tau: 1.909859317102744, drive: 1.25}
  duration: 2.0
  hidden: [120]
  init: {weight_scale: [2.0, 0.5], v_init: [1.0, 0.5], v_spread: [1.0, 0.0]}
  max_spikes: 4
train:
  epochs: 100
  batch_size: 100
  learning_rate: 0.03
  loss: {temperature: 0.125, early_spike: 0.05, deadline: 0.95}
compile:
  target: loihi2
  steps: 128
verify:
  samples: 20
