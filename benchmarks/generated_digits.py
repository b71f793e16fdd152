"""Generated spikes with the size of the Spiking Heidelberg Digits, and an experiment for them.

They are for timing alone. Each class is a band of channels that wanders in its own way.
"""

import numpy as np

import snnhw
from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.pipeline.experiment import load_experiment
from snnhw.signals.samples import Split

CHANNELS, CLASSES = 700, 20
_LAST = 0.99  # seconds, in a trial of one


def generated_digits(samples, events, steps, width, recurrent):
    """The experiment, its data and its encoder. Hidden neurons should fire four times each."""
    network = {
        "neuron": {"model": "lif", "tau": 0.02, "tau_syn": 0.005},
        "duration": 1.0,
        "steps": steps,
        "hidden": [width],
        "recurrent": recurrent,
        "readout": "voltage",
        "init": {"spikes": 4},
    }
    overrides = {
        "encoder": {"kind": "events", "span": _LAST, "window": _LAST},
        "network": network,
        "train.batch_size": 64,
        "train.learning_rate": 0.02,
        "train.loss": {"spikes": 4, "spike_weight": 0.1},
        "train.augment": {},
    }
    experiment = load_experiment("spoken-digits", overrides)
    rng, labels = np.random.default_rng(0), np.arange(samples) % CLASSES
    times, channels = np.empty((samples, events)), np.empty((samples, events), np.int32)
    for sample, label in enumerate(labels):
        times[sample] = np.sort(rng.uniform(0, _LAST, events))
        centre = 0.5 + 0.25 * np.sin(2 * np.pi * (times[sample] + label / CLASSES))
        channels[sample] = (CHANNELS * rng.normal(centre, 0.15)).astype(np.int32) % CHANNELS
    spikes = snnhw.Events(np.arange(samples + 1) * events, times.ravel(), channels.ravel())
    train = Split(samples, spikes.take, labels)
    none = train.subset(np.arange(0))
    data = Dataset(train, none, none, tuple(map(str, range(CLASSES))), channels=CHANNELS)
    return experiment, data, fit_encoder(experiment.encoder, data, 1.0)
