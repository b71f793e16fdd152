version: 1
data: {path: points.csv}
encoder: {range: [0, 1], bias_times: [0.0]}
network: {hidden: [3], init: {v_init: 1.5}, max_spikes: 4}
train: {epochs: 2, batch_size: 10, learning_rate: 0.05, loss: {temperature: 1.0, deadline: null}}
verify: {backends: []}
finetune: {epochs: 1, batch_size: 10}
