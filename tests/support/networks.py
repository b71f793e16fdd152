"""Seeded random models and inputs."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from support.stepping import lif_population

from snnhw.compiler.targets import load_target
from snnhw.graph.chunks import lags_of
from snnhw.graph.compiled import CLOCK, Compiled, Projection
from snnhw.graph.network import INPUT, Layer, Network
from snnhw.graph.target import Recipe
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.lif.step import MAX_THRESHOLD
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.theta.settings import Theta
from snnhw.signals.events import Events
from snnhw.verification.probes import random_inputs

MODELS = ("theta", "qif", "lif")
DURATION = 3.0
_NEURONS = {"theta": Theta(tau=1.0, drive=1.25), "qif": QIF(), "lif": LIF()}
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
        Layer(
            weights=weights(size, inputs, 2.0),
            v_init=start(size),
            i_init=None if neuron == "theta" else start(size),
            recurrent=0.3 * weights(size, size, 0.0) if recurrent else None,
            delays=rng.uniform(0, 0.15, inputs) if delays else None,
        )
        for inputs, size in pairwise(sizes)
    )
    return Network(layers, _NEURONS[neuron], DURATION)


def random_events(model, samples=4, seed=0, *, repeats=False):
    """Most channels fire once, in the trial's first half; with `repeats`, twice at once."""
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, model.duration / 2, (samples, model.inputs))
    channels = np.arange(model.inputs)
    if repeats:
        times, channels = np.tile(times, 2), np.tile(channels, 2)
    times[rng.random(times.shape) < 0.2] = np.inf
    return Events.from_padded(times, channels)


def random_graph(seed):
    """A `Compiled` with skip, backward, repeated and sparse edges, a clock and a mute layer."""
    rng = np.random.default_rng(seed)
    populations = tuple(
        lif_population(
            name,
            size := int(rng.integers(1, 36)),
            start,
            du=rng.integers(300, 4096, size),
            dv=rng.integers(0, 900, size),
            vth=MAX_THRESHOLD if name == "mute" else rng.integers(50, 900, size),
            bias_mant=rng.integers(-50, 900, size),
            bias_exp=rng.integers(0, 5, size),
            v0=rng.integers(-999, 999, size),
        )
        for name, start in zip(("a", "b", "c", "mute"), sorted(rng.integers(0, 5, 4)), strict=True)
    )
    sizes = {INPUT: 7, CLOCK: 3, **{p.name: p.size for p in populations}}
    projections = []
    for source in [INPUT, *map(str, rng.choice(list(sizes), 9))]:
        target = str(rng.choice(list(sizes)[2:]))
        shape = sizes[target], sizes[source]
        weights = (rng.integers(-100, 128, shape) * (rng.random(shape) < 0.4)).astype(np.int32)
        delays = rng.integers(0, 9, shape[1]).astype(np.int32) if rng.random() < 0.5 else None
        dense = Projection(source, target, weights, int(rng.integers(0, 4)), delays)
        projections.append(dense if rng.random() < 0.5 else replace(dense, weights=dense.entries()))
    chip = load_target("loihi2"), Recipe()
    return Compiled(7, 20, 1.0, populations, tuple(projections), "c", 8, *chip)


def causal(compiled):
    """With delays that let it run in chunks."""

    def delayed(p):
        short = 0 if p.source == CLOCK else max(-lags_of(compiled, p).min(), 0)
        delays = np.zeros(p.weights.shape[1], np.int32) if p.delays is None else p.delays
        return replace(p, delays=delays + np.int32(short))

    return replace(compiled, projections=tuple(map(delayed, compiled.projections)))


def with_graded_input(compiled, seed, most=2047):
    """The network, in which all channels of a projection have one delay, and three samples."""

    def even(p):
        graded = p.source == INPUT and p.delays is not None
        return replace(p, delays=np.full_like(p.delays, p.delays.max())) if graded else p

    compiled = replace(
        compiled, projections=tuple(map(even, compiled.projections)), input_scale=1.0
    )
    inputs, rng = random_inputs(compiled, 3, seed), np.random.default_rng(seed)
    return compiled, replace(inputs, values=rng.integers(-most, most + 1, len(inputs.steps), "i4"))
