"""A first network for rows of values, for images, and for target spike trains."""

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.neurons.registry import NEURONS
from snnhw.signals.config import EncoderConfig
from snnhw.signals.encoders import encode
from snnhw.signals.events import Events
from snnhw.training.suggestions.entries import Entry, as_keys, rounded, voltage_network

_DURATION, _SPAN, _TAU = 2.0, 1.2, 1.9
_STEPS = 30
COMPILED_STEPS = 128  # of a network that is trained with no grid
_MOST_FOR_POPULATIONS = 256  # features; more are mostly pixels, and would train slowly


def for_stills(dataset: Dataset, model: str, voltage: bool) -> tuple[list[Entry], list[Entry]]:
    """The suggested entries of the encoder and of the network."""
    some = dataset.train.take(np.arange(min(len(dataset.train), 200)))
    targets = dataset.train.target_times
    latest = 0.0 if targets is None else float(targets[np.isfinite(targets)].max(initial=0))
    duration = max(_DURATION, rounded(1.25 * latest))
    features = None if isinstance(some, Events) else np.asarray(some).shape[1]
    encoding = _encoder(dataset, features, duration)
    if voltage:
        return encoding, voltage_network(model, duration / 5, duration, _STEPS, 100)
    if targets is None:
        return encoding, _timed_network(model, _TAU, duration)
    tau = _TAU * duration / _DURATION / targets.shape[2]
    if NEURONS[model].has_current:
        first: Entry = ("init", {"spikes": 1}, "of a neuron, at the start")
        return encoding, [*_timed_network(model, rounded(tau) / 4, duration), first]
    encoder = fit_encoder(EncoderConfig(**as_keys(encoding)), dataset, duration)
    scale = rounded(1 / max(1, len(encode(encoder, some).times) / len(some) / encoder.channels))
    first = ("init", {"weight_scale": [scale, 0.5]}, "of each layer's first weights")
    return encoding, [*_timed_network(model, tau, duration), first]


def _encoder(dataset: Dataset, features: int | None, duration: float) -> list[Entry]:
    span = rounded(_SPAN * duration / _DURATION)
    bias = ("bias_times", [0.0], "one more input, which fires at this time in every sample")
    if features is None:
        return [
            ("kind", "events", "the data's own spikes"),
            ("span", span, "the model's time at which the latest training event arrives"),
            bias,
        ]
    entries: list[Entry]
    if features <= _MOST_FOR_POPULATIONS and dataset.image_shape is None:
        entries = [
            ("kind", "population", "inputs tuned to parts of a feature's range; nearer is earlier"),
            ("neurons", 4, "inputs for each feature"),
            ("width", 2.0, "how far each responds, in spacings of their centres"),
            ("zoom", True, "more inputs for a feature whose usual values fill little of its range"),
        ]
    else:
        entries = [
            ("kind", "latency", "one spike for each feature; higher values fire earlier"),
            ("silent_below", 0.0, "values up to this share of the range send no spike"),
        ]
    extent = "shared" if dataset.image_shape else "per_feature"
    return [
        *entries,
        ("range", extent, "per_feature or shared, fitted on the training split; or [low, high]"),
        ("span", span, "inputs fire from 0 to this time"),
        bias,
    ]


def _timed_network(model: str, tau: float, duration: float) -> list[Entry]:
    """The entries of a network whose answer is in the times of its output spikes."""
    neuron = {"model": model, "tau": rounded(tau)}
    return [
        ("neuron", neuron, "or qif or lif, for which snnhw init --neuron has better settings"),
        ("duration", duration, "of a trial, in the model's time like tau and span"),
        ("hidden", [100], "neurons in each hidden layer"),
    ]
