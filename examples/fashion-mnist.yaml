# Fashion-MNIST for deployed accuracy, with grey levels as latencies.
version: 1
seed: 0
data:
  name: fashion-mnist
encoder:
  kind: latency  # the brighter a pixel, the sooner it fires; the background stays silent
  range: [0, 255]
  span: 0.6
  silent_below: 0.04
  bias_times: []
network:
  neuron: {model: theta, tau: 1.909859317102744, drive: 1.25}
  duration: 2.0
  hidden: [256]
  init: {weight_scale: [1.0, 0.5], v_init: [0.5, 0.0]}
  max_spikes: 4
train:
  epochs: 24
  batch_size: 500
  learning_rate: 0.012
  warmup_epochs: 0.5
  weight_decay: 0
  loss: {temperature: 0.06, early_spike: 0.01, deadline: 0.95}
compile:
  target: loihi2
  steps: 64
verify:
  samples: 20
