version: 3
neuron:
  model: lif
  tau: 0.4
duration: 2.0
steps: 30
suggested: true
training:
  batch_size: 50
  optimizer: adam
  learning_rate: 0.003
  relative_steps: true
  delay_rate: 1.0
  schedule: cosine
  decay_epochs: 100.0
  warmup_epochs: 0.0
  weight_decay: 0.0
  clip_norm: 1.0
  patience: null
  frozen: [delays, v_init, i_init]
  loss:
    temperature: 0.25
    early_spike: 0.01
    deadline: 0.95
    activity: 0.0
    spikes: 1.0
    spike_weight: 0.005
  augment:
    mirror: false
    rotate: 0.0
    scale: 0.0
    shift: 0
    flip: 0.0
    blend: 0.0
    time_shift: 0.0
    channel_shift: 0
    drop: 0.0
    jitter: 0.0
  keep: best
  sparsity: 0.5
  gradient: surrogate
inputs: 5
pseudo:
  kind: rate
  d: 2.0
encoder:
  kind: latency
  features: 4
  feature_names: []
  feature: [0, 1, 2, 3]
  center: [0.9977054595947266, 0.9968525767326355, 0.9987196922302246, 0.9955883622169495]
  gain: [-1.0035877227783203, -1.007616639137268, -1.0035876035690308, -1.007616639137268]
  cutoff: null
  start: 0.0
  span: 1.2
  bias_times: [0.0]
  end: null
  outside: refuse
  time_unit: null
readout:
  kind: voltage
  classes: ["0", "1", "2"]
layers:
- weights:
  - [0.0, 0.0, -4.898025035858154, -4.094558238983154, 3.6156845092773438]
  - [3.31315279006958, 0.0, 0.0, 0.0, 3.5589418411254883]
  - [0.0, -5.499256610870361, 0.0, -5.5892653465271, 0.0]
  v_init: [0.0, 0.0, 0.0]
  i_init: [0.0, 0.0, 0.0]
- neuron:
    model: lif
    tau: 7.997992907825571
    fires: false
  weights:
  - [-0.3337467312812805, 0.0, -0.9753888845443726]
  - [-1.0223231315612793, 0.0, 0.0]
  - [0.0, 0.0, 1.188471794128418]
  v_init: [0.0, 0.0, 0.0]
  i_init: [0.0, 0.0, 0.0]
