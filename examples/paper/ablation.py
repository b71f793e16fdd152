"""The supplement's ablation: 20 epochs of MNIST from silence, with and without pseudodynamics."""

import json

import numpy as np
from matplotlib.figure import Figure

import snnhw

ENCODER = {"kind": "threshold", "range": [0, 255], "start": 0.02}
TRAINING = {"epochs": 20, "batch_size": 1000, "schedule": "exponential", "augment": {"flip": 0.02}}
TRAINING["loss"] = {"temperature": 1.0, "deadline": None}
OFF = {"pseudo": {"kind": "off"}}
VARIANTS = {
    "with pseudodynamics": ({}, {}),
    "without": (OFF, {}),
    "without, in a trial of 4": (OFF | {"duration": 4.0}, {}),
    "without, after an epoch of pretraining": (OFF, {"pretrain_epochs": 1}),
}

mnist, results = snnhw.load_data("mnist"), {}
figure = Figure(figsize=(6.5, 3.6), layout="constrained")
axis = figure.subplots()
for name, (network, training) in VARIANTS.items():
    net = snnhw.new_network(mnist, ENCODER, hidden=[100, 100], max_spikes=4, **network)
    trained = snnhw.train(net, mnist, **TRAINING, **training)
    results[name] = np.mean(snnhw.predict(trained.net, mnist.test) == mnist.test.labels)
    axis.semilogy([100 * (1 - row["validation_accuracy"]) for row in trained.history], label=name)
axis.set(xlabel="epoch", ylabel="validation error (%)", xticks=range(0, 21, 5))
axis.legend()
figure.savefig("paper-ablation.png", dpi=80)
print(json.dumps(results, indent=2))
