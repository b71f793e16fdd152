data: {name: yinyang, train_limit: 600, validation_limit: 200, test_limit: 200}
network: {neuron: {model: lif}, hidden: [12]}
train: {epochs: 4, batch_size: 30}
compile: {weight_bits: 6, aware: {epochs: 1}}
verify: {backends: [], samples: 5}
finetune: {epochs: 4, batch_size: 30, chip_seed: 1}
