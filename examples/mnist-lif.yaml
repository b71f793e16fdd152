# MNIST on a graph of stock Lava processes. A brighter pixel fires earlier.
version: 1
seed: 0
data:
  name: mnist
encoder:
  kind: latency
  range: [0, 255]
  silent_below: 0.1
  span: 7
  bias_times: []
network:
  neuron: {model: lif, tau: 4}
  duration: 14  # one unit of time is one step
  steps: 14  # with the layers' latency, a sample takes 16
  hidden: [350]
  readout: voltage
train:
  epochs: 30
  batch_size: 128
  optimizer: adam
  learning_rate: 0.05
  relative_steps: true
  clip_norm: 1.0
  frozen: [v_init, i_init]
  loss: {spikes: 0.5}
  augment: {shift: 1}
compile:
  target: loihi2
verify:
  samples: 100
