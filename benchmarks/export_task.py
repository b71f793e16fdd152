"""An experiment's network and input spikes as a file for rivals/task.py.

The training batches are drawn and augmented by snnhw's own code, with the trainer's seeds.
"""

import json
import math

import numpy as np

from snnhw.graph.inputs import on_steps
from snnhw.signals.augment import augmented_batch
from snnhw.signals.encoders import encode


def training_batches(experiment, data, encoder):
    train, seed, step = experiment.train, experiment.seed, 0
    for epoch in range(train.epochs):
        order = np.random.default_rng([seed, 1, epoch]).permutation(len(data.train))
        for start in range(0, len(order), train.batch_size):
            indices = np.sort(order[start : start + train.batch_size])
            rng = np.random.default_rng([seed, 2, step])
            yield indices, augmented_batch(train.augment, data.train, indices, rng, None, encoder)
            step += 1


def export_task(path, experiment, data, encoder, splits=()):
    """All epochs' training batches, and those other `splits`."""
    network, train = experiment.network, experiment.train
    (hidden,), dt = network.hidden, network.duration / network.steps
    sizes = {
        "inputs": encoder.channels,
        "hidden": hidden,
        "outputs": len(data.classes),
        "recurrent": network.recurrent,
        "steps": network.steps,
        "taps": [round(tap / dt) for tap in network.taps or (0,)],
        "alpha": math.exp(-dt / network.neuron.synaptic_time),
        "beta": math.exp(-dt / network.neuron.tau),
        "epochs": train.epochs,
        "seed": experiment.seed,
    }
    batches = {"train": training_batches(experiment, data, encoder)}
    batches |= {name: getattr(data, name).batches(100) for name in splits}
    arrays = {}
    for name, own in batches.items():
        for number, (indices, samples) in enumerate(own):
            spikes = on_steps(encode(encoder, samples), network.steps, dt, encoder.channels)[0]
            cells = (spikes.steps * len(indices) + spikes.samples) * encoder.channels
            arrays[f"{name}_cells_{number}"] = (cells + spikes.neurons).astype(np.int32)
            arrays[f"{name}_labels_{number}"] = getattr(data, name).labels[indices]
    np.savez(path, sizes=json.dumps(sizes), **arrays)
