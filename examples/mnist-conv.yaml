# MNIST with two convolutions of stock LIF neurons. A brighter pixel fires earlier.
version: 1
seed: 0
data:
  name: mnist
encoder:
  kind: latency
  range: [0, 255]
  silent_below: 0.1
  span: 10
network:
  neuron: {model: lif, tau: 24}  # slow, so that a neuron sees all of its inputs together
  duration: 29  # one unit of time is one step
  steps: 29  # with the layers' latency, a sample takes 32
  hidden:
    - {maps: 16, kernel: 5, stride: 2, padding: 1}
    - {maps: 64, kernel: 5, stride: 2, padding: 1}
  readout: voltage
train:
  epochs: 10
  batch_size: 128
  optimizer: adam
  learning_rate: 0.05
  relative_steps: true
  clip_norm: 1.0
  frozen: [v_init, i_init]
  loss: {spikes: 0.3, spike_weight: 0.0005, temperature: 0.25}
  augment: {shift: 1}
compile:
  target: loihi2
verify:
  samples: 20
