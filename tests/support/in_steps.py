"""Networks for the stepped engine, and plain ways to run them."""

import jax
import jax.numpy as jnp
import numpy as np
from support.graphs import CONVOLUTION, LISTED

import snnhw
from snnhw.engines.stepped.in_numpy import in_float64, step_traces

SAMPLES, STEPS, DURATION = 6, 40, 4.0


def spikes_and_voltages(net, events):
    """Of an import, by layer: its `Spikes`, and its voltage at the end."""
    layers = step_traces(*in_float64(net), events)
    spikes = {x.name: snnhw.Spikes.from_raster(x.spikes) for x in layers}
    return spikes, {x.name: x.voltage[:, -1] for x in layers}


def assert_same_leaves(found, expected, tolerance, may_be_zero=()):
    """Each array within a share of its largest entry, which must not be zero."""
    for (path, ours), theirs in zip(
        jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True
    ):
        name, size = jax.tree_util.keystr(path), np.abs(theirs).max(initial=0)
        assert size > 0 or any(part in name for part in may_be_zero), name
        assert np.abs(ours - theirs).max(initial=0) <= tolerance * size, name


def wavy(arrays):
    """A loss that every finite entry of every array moves."""
    leaves = enumerate(x for x in jax.tree.leaves(arrays) if x.size)
    return sum(jnp.sin(jnp.where(jnp.abs(x) < 1e20, x, 0) + n).mean() for n, x in leaves)


def every_kind(seed, output):
    """All three models, with a convolution, listed synapses, taps, a loop and a longer cycle."""
    rng, link = np.random.default_rng(seed), snnhw.Projection

    def layer(name, neuron, size, *incoming, **values):
        spread = {key: value * rng.uniform(0.8, 1.2, size) for key, value in values.items()}
        current = rng.uniform(0, 1, size) if neuron.has_current else None
        keys = {"projections": incoming, "parameters": spread or None, "neuron": neuron}
        return snnhw.Layer(None, rng.uniform(0, 0.5, size), current, name=name, **keys)

    def delays(size):
        return rng.uniform(0.42, 0.7, size)  # 4 to 7 steps, so that no shape changes

    layers = (
        layer(
            "maps",
            snnhw.Theta(),
            8,
            link("input", rng.normal(0.3, 0.5, (2, 1, 2, 2)), delays(9), CONVOLUTION),
            link("maps", rng.normal(0, 0.3, (8, 8))),
            tau=1.0,
            drive=1.5,
        ),
        layer(
            "wide",
            snnhw.LIF(0.8, tau_syn=0.8),
            83,
            link("input", rng.normal(0.2, 0.5, (83, 9))),
            link("input", rng.normal(0, 0.5, (83, 9)), np.full(9, 0.5)),
            link("maps", rng.normal(0, 0.5, (83, 8)), delays(8)),
            link("back", rng.normal(0, 0.3, (83, 3)), delays(3)),
            tau=0.8,
            tau_syn=0.8,
            bias=0.2,
        ),
        layer(
            "back",
            snnhw.QIF(0.7, bias=0.1, tau_syn=0.2),
            3,
            link("wide", rng.normal(0.2, 0.5, (3, 83))),
            link("input", rng.uniform(1, 3, 4), None, LISTED),
            tau=0.7,
            tau_syn=0.2,
        ),
        layer(
            "last",
            output,
            8,
            link("back", rng.normal(0, 2, (8, 3))),
            link("wide", rng.normal(0, 0.3, (8, 83)), delays(83)),
        ),
    )
    readout = "first_spike" if output.can_fire else "voltage"
    return snnhw.Network(layers, snnhw.Theta(), DURATION, readout=readout, steps=STEPS)


def some_events(seed, channels=9, most=30):
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, DURATION, (SAMPLES, most))
    times[rng.random(times.shape) < rng.random((SAMPLES, 1))] = np.inf
    return snnhw.Events.from_padded(times, rng.integers(0, channels, times.shape))
