# Generated Yin-Yang points through every stage: quick, and with nothing to download.
version: 1
seed: 0
data:
  name: yinyang
encoder:
  kind: latency  # each of the four coordinates is the time of one spike
  range: [0, 1]
  early: low
  span: 1.2
  bias_times: [0.0]
network:
  neuron: {model: theta, tau: 1.909859317102744, drive: 1.25}
  duration: 2.0
  hidden: [120]
  init: {weight_scale: [2.0, 0.5], v_init: [1.0, 0.5], v_spread: [1.0, 0.0]}
  max_spikes: 4
train:
  epochs: 40
  batch_size: 100
  learning_rate: 0.03
  weight_decay: 0
  loss: {temperature: 0.125, early_spike: 0.05, deadline: 0.9}
compile:
  target: loihi2
  steps: 128
verify:
  samples: 20
finetune:
  target: mismatch20
  chip_seed: 0
  epochs: 10
  learning_rate: 0.01
