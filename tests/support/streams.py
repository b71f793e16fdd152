"""A small task in which only the order of events tells the class."""

import numpy as np

import snnhw

STEPS = 44
ENCODER = {"kind": "events", "window": 1.0, "span": 1.0}
NEURONS = {
    "lif": {"model": "lif", "tau": 4.0},
    "qif": {"model": "qif", "tau": 2.5},
    "theta": {"model": "theta", "tau": 16.0},
}
TRAINING = {
    "epochs": 12,
    "batch_size": 30,
    "optimizer": "adam",
    "learning_rate": 0.15,
    "relative_steps": True,
    "clip_norm": 1.0,
    "progress": False,
}


def order_events(count=400):
    """Two bursts, on the channels 0 to 5 and 6 to 11, at a time that says nothing."""
    rng = np.random.default_rng(0)
    labels, channels = np.arange(count) % 2, np.arange(36) % 12
    second = (channels // 6 == labels[:, None]) * 5.0
    times = rng.uniform(2, 22, (count, 1)) + second + rng.uniform(0, 2, second.shape)
    return snnhw.Events.from_padded(times, channels), np.array(["ba", "ab"])[labels]


def orders():
    return snnhw.make_dataset(*order_events(), validation=0.15, test=0.25)


def order_network(data, model="lif", **settings):
    usual = {"duration": STEPS, "steps": STEPS, "hidden": [32], "readout": "voltage"}
    return snnhw.new_network(data, ENCODER, **{"neuron": NEURONS[model], **usual} | settings)


def accuracy(net, split):
    return np.mean(snnhw.predict(net, split) == split.labels)


def tones():
    """Low and high ones of many lengths, at 8 kHz."""
    seconds = [np.arange(1000 + 40 * n) / 8000 for n in range(20)]
    sounds = [np.sin(2 * np.pi * (300, 1500)[n % 2] * t) for n, t in enumerate(seconds)]
    return sounds, ["low", "high"] * 10
