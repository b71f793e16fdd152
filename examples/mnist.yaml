# The MNIST network of Klos and Memmesheimer (arXiv 2309.14523, Fig. 4), with their settings.
# It is silent at the start: pseudospikes wake it.
version: 1
seed: 0
data:
  name: mnist  # 55,000 images to train, 5,000 to validate, 10,000 to test
encoder:
  kind: threshold  # a bright pixel fires once; a dark one never
  range: [0, 255]
  start: 0.02
  bias_times: []
network:
  neuron: {model: theta, tau: 1.909859317102744, drive: 1.25}  # tau = 6 / pi: a period of 6
  duration: 2.0
  hidden: [100, 100]
  init: {weight_scale: 0.5, v_init: 0.5}
  max_spikes: 4
train:
  epochs: 100
  batch_size: 1000
  optimizer: adabelief
  learning_rate: 0.004
  schedule: exponential
  decay_epochs: 100
  weight_decay: 0
  loss: {temperature: 1.0, early_spike: 0.01, deadline: null}
  augment: {flip: 0.02}
compile:
  target: loihi2
  recipe: default
verify:
  samples: 100
finetune:
  target: mismatch20
  chip_seed: 0
  epochs: 3
  batch_size: 250
  learning_rate: 0.003
