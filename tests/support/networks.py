"""Seeded random models and inputs."""

from itertools import pairwise

import numpy as np

from snnhw.data.events import Events
from snnhw.ir.model import LIFSpec, Model, ModelLayer, QIFSpec, ThetaSpec

MODELS = ("theta", "qif", "lif")
DURATION = 3.0
_NEURONS = {"theta": ThetaSpec(tau=1.0, drive=1.25), "qif": QIFSpec(), "lif": LIFSpec()}
_STRENGTH = {"theta": 1.5, "qif": 9.0, "lif": 4.0}  # enough to make most neurons fire


def random_model(
    neuron="theta",
    seed=0,
    sizes=(6, 9, 4),
    *,
    recurrent=False,
    delays=False,
    extreme=False,
    initial_state=True,
):
    """`sizes` starts with the inputs. `extreme` weights span four decades and saturate."""
    rng = np.random.default_rng(seed)

    def weights(rows, columns, mean):
        values = _STRENGTH[neuron] * rng.normal(mean / columns, columns**-0.5, (rows, columns))
        return values * 10 ** rng.uniform(-2.5, 1.5, values.shape) if extreme else values

    def start(size):
        return rng.uniform(-0.3, 0.6, size) if initial_state else np.zeros(size)

    layers = tuple(
        ModelLayer(
            weights=weights(size, inputs, 2.0),
            v_init=start(size),
            i_init=None if neuron == "theta" else start(size),
            recurrent=0.3 * weights(size, size, 0.0) if recurrent else None,
            delays=rng.uniform(0, 0.15, inputs) if delays else None,
        )
        for inputs, size in pairwise(sizes)
    )
    return Model(_NEURONS[neuron], DURATION, layers)


def random_events(model, samples=4, seed=0, *, repeats=False):
    """Most channels fire once, in the trial's first half; with `repeats`, twice at once."""
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, model.duration / 2, (samples, model.inputs))
    channels = np.arange(model.inputs)
    if repeats:
        times, channels = np.tile(times, 2), np.tile(channels, 2)
    times[rng.random(times.shape) < 0.2] = np.inf
    return Events.from_padded(times, channels)
