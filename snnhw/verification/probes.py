"""Seeded networks and inputs with which to try a backend."""

import numpy as np

from snnhw.graph.compiled import FULL_VALUE, Compiled
from snnhw.graph.network import Layer, Network
from snnhw.graph.spikes import Spikes
from snnhw.neurons.adlif import AdLIF
from snnhw.neurons.custom.settings import CustomNeuron
from snnhw.neurons.registry import NEURONS


def random_inputs(compiled: Compiled, samples: int, seed: int = 0) -> Spikes:
    """Samples from faint to dense, with more spikes early. These repeat if the target allows."""
    rng = np.random.default_rng(seed)
    fewest = compiled.inputs / 8
    most = max(2 * compiled.inputs, min(compiled.inputs * compiled.steps / 4, 2000))
    counts = np.ceil(fewest * (most / fewest) ** rng.random(samples)).astype(np.int64) + 1
    owners = np.repeat(np.arange(samples), counts)
    steps = (compiled.steps * rng.random(len(owners)) ** 2).astype(np.int64)
    channels = rng.integers(0, compiled.inputs, len(owners))
    shape = samples, compiled.steps, compiled.inputs
    places = np.ravel_multi_index((owners, steps, channels), shape)
    places = np.sort(places) if compiled.target.graded_spikes else np.unique(places)
    owners, steps, channels = np.unravel_index(places, shape)
    offsets = np.searchsorted(owners, np.arange(samples + 1)).astype(np.int64)
    values = None
    if compiled.input_scale is not None:
        values = rng.integers(-FULL_VALUE // 4, FULL_VALUE + 1, len(steps), np.int32)
    return Spikes(offsets, steps.astype(np.int32), channels.astype(np.int32), values)


def random_model(
    neuron: str, seed: int = 0, *, recurrent: bool = False, delays: bool = False
) -> Network:
    """A 6-5-3 network in which every layer fires under `random_inputs`."""
    settings = AdLIF() if neuron == CustomNeuron.model else NEURONS[neuron]()
    duration, mean = settings.probe
    rng = np.random.default_rng(seed)
    layers = [
        Layer(
            weights=rng.normal(mean, mean, (size, inputs)),
            v_init=rng.uniform(0, 0.5, size),
            i_init=rng.uniform(0, 0.5, size) if settings.has_current else None,
            recurrent=rng.normal(0, mean / 3, (size, size)) if recurrent else None,
            delays=rng.uniform(0, duration / 5, inputs) if delays else None,
        )
        for size, inputs in ((5, 6), (3, 5))
    ]
    dt = duration / 24 if settings.stepped else None
    return Network(tuple(layers), settings, duration, dt=dt)
