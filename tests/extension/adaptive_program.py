"""Run by test_extension.py, on a copy of the package that has the neuron `adaptive`."""

import json

import numpy as np
from support.streams import TRAINING, accuracy, order_network, orders

import snnhw

data, found = orders(), {}
start = order_network(data, neuron={"model": "adaptive", "tau": 4.0}, per_neuron=["tau_w"])
for gradient in ("spike_time", "surrogate"):
    snnhw.save(snnhw.train(start, data, gradient=gradient, **TRAINING).net, "model.onnx")
    net = snnhw.load("model.onnx")
    found[gradient] = accuracy(net, data.test), float(np.ptp(net.layers[0].parameters["tau_w"]))

one = snnhw.Network((snnhw.Layer(np.full((1, 1), 0.5), np.zeros(1)),), start.neuron, 40.0, steps=40)
for engine in ("grid", "grid-jax"):
    times = np.asarray(snnhw.simulate(one, np.arange(40.0), [0] * 40, engine=engine).spikes[0])
    found[engine] = np.floor(times[times < np.inf]).tolist()
print(json.dumps(found))
