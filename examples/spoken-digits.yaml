# From WAV files to a graph of stock Lava processes that fits Loihi 1 and 2. Times are in seconds.
version: 1
seed: 0
data:
  name: fsdd  # 2,400 recordings to train, 300 to validate, 300 to test
encoder:
  kind: audio  # 64 mel bands, in frames of 8 ms
  outside: drop  # the end of a word that outlasts the trial
network:
  neuron: {model: lif, tau: 0.04, tau_syn: 0.01}
  duration: 0.896
  steps: 112  # one a frame; with the taps and the layers' latency, a sample takes 128
  taps: [0, 0.032, 0.064, 0.096]
  hidden: [128]
  readout: voltage
train:
  epochs: 30
  batch_size: 32
  optimizer: adam
  learning_rate: 0.15
  relative_steps: true
  clip_norm: 1.0
  frozen: [delays, v_init, i_init]
  loss: {spikes: 4}
  augment: {time_shift: 0.04, channel_shift: 2}
compile:
  target: loihi1
verify:
  samples: 20
finetune:
  target: mismatch20
  chip_seed: 0
  epochs: 10
  batch_size: 32
  optimizer: adam
  learning_rate: 0.015
  relative_steps: true
  clip_norm: 1.0
  frozen: [delays, v_init, i_init]
