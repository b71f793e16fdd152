version: 1
name: small
data: {name: yinyang, train_limit: 1000, validation_limit: 200, test_limit: 200}
network: {hidden: [12]}
train: {epochs: 8, batch_size: 40}
compile: {target: loihi2, steps: 64}
verify: {backends: [onnxruntime], samples: 5}
