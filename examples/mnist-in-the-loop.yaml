# The network of mnist.yaml, trained from silence with a mismatched chip in the loop.
# No epoch runs on the host, so the host's accuracy is that of the silent network.
version: 1
seed: 0
data:
  name: mnist
encoder:
  kind: threshold
  range: [0, 255]
  start: 0.02
  bias_times: []
network:
  neuron: {model: theta, tau: 1.909859317102744, drive: 1.25}
  duration: 2.0
  hidden: [100, 100]
  init: {weight_scale: 0.5, v_init: 0.5}
  max_spikes: 4
train:
  epochs: 0
  batch_size: 100
  learning_rate: 0.004
  weight_decay: 0
  loss: {temperature: 0.25, early_spike: 0.01, deadline: 0.95}
  augment: {flip: 0.02}
compile:
  recipe: default
verify:
  backends: []  # a silent network gives no spikes to compare
finetune:
  target: mismatch20
  chip_seed: 0
  epochs: 12
  batch_size: 250
  learning_rate: 0.005
  weight_range: 0.6  # room for the weights to grow
