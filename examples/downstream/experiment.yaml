# How model.onnx was made: snnhw train experiment.yaml --out run && cp run/model.onnx .
version: 1
seed: 0
data:
  name: yinyang
encoder: {kind: latency, range: [0, 1], early: low, span: 1.2, bias_times: [0.0]}
network:
  neuron: {model: theta, tau: 1.909859317102744}
  hidden: [48]
  init: {weight_scale: [2.0, 0.5]}
  max_spikes: 4
train:
  epochs: 40
  batch_size: 100
  learning_rate: 0.02
  weight_decay: 0
  loss: {temperature: 0.15, early_spike: 0.01, deadline: 0.95}
compile:
  recipe: default
