# Fashion-MNIST with a convolution of stock LIF neurons, and pooling.
version: 1
seed: 0
data:
  name: fashion-mnist
encoder:
  kind: latency
  range: [0, 255]
  silent_below: 0.04
  span: 16
network:
  neuron: {model: lif, tau: 9}
  duration: 29  # one unit of time is one step
  steps: 29
  hidden:
    - {maps: 32, kernel: 3, padding: 1}
    - {pool: 2}
  readout: voltage
train:
  epochs: 6
  batch_size: 32
  optimizer: adam
  learning_rate: 0.03
  relative_steps: true
  weight_decay: 0.01
  clip_norm: 1.0
  frozen: [v_init, i_init]
  loss: {spikes: 0.3, spike_weight: 0.0005}
compile:
  target: loihi2
  aware:  # the outputs' voltage leaves their weights only a few levels
    epochs: 1
    batch_size: 64
    optimizer: adam
    learning_rate: 0.01
    relative_steps: true
    clip_norm: 1.0
    frozen: [v_init, i_init]
verify:
  samples: 20
