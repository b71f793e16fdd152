# Names the part of a heartbeat in every step of an ECG. It needs $SNNHW_DATA/qtdb.
version: 1
seed: 0
data:
  name: qtdb  # recordings of 5.2 s, as spikes on 4 channels
network:
  hidden: [36, 36]
train:
  epochs: 200
  balance: false  # the papers count every step the same
