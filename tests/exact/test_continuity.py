"""What the paper proves: QIF spikes move continuously, and come and go only at the trial's end."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.simulation import MODELS, quick, random_input, random_network

from snnhw import simulate
from snnhw.engines.pytree import Layer, Network

DURATION, POINTS = 4.0, 64


def largest_jump(times_at, low, high):
    """Zoom in on the steepest place of a sweep: a jump keeps its size, and a slope does not."""
    for _ in range(6):
        values = np.linspace(low, high, POINTS)
        steps = np.abs(np.diff(times_at(values).reshape(POINTS, -1), axis=0)).max(axis=1)
        low, high = values[steps.argmax() :][:2]
    return steps.max()


@functools.cache
def ordinary_spikes(model):
    """A missing spike counts as the trial's end, so one that appears elsewhere makes a jump."""

    def run(weights, times):
        layer = Layer(weights[None], jnp.zeros(1))
        net = Network((layer,), MODELS[model], DURATION, max_spikes=16)
        return jnp.minimum(simulate(net, times, np.arange(3)).spikes[0], DURATION)

    return quick(jax.vmap(run))


def sweep(model, weights, times, vary):
    def times_at(values):
        arrays = {"weight": np.tile(weights, (POINTS, 1)), "time": np.tile(times, (POINTS, 1))}
        arrays[vary][:, 0] = values
        return ordinary_spikes(model)(*arrays.values())

    return largest_jump(times_at, *((-5, 25) if vary == "weight" else (0, DURATION)))


@settings(max_examples=10)
@given(seed=st.integers(0, 10_000), vary=st.sampled_from(["weight", "time"]))
def test_qif_spikes_are_continuous(seed, vary, x64):
    rng = np.random.default_rng(seed)
    assert sweep("qif", rng.normal(4, 5, 3), rng.uniform(0, DURATION, 3), vary) < 1e-5


@pytest.mark.parametrize("vary", ["weight", "time"])
def test_lif_spikes_jump(vary, x64):
    assert sweep("lif", [-4.0, 5.6, 0.0], [0.5, 0.5, 1.0], vary) > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "sizes", "options"),
    [
        ("theta", (3, 2, 2), {"delays": True}),
        ("qif", (3, 2, 2), {"delays": True}),
        ("qif", (3, 3), {"recurrent": True}),
    ],
)
def test_pseudospikes_continue_spikes_that_leave_the_trial(model, sizes, options, x64):
    net, (times, channels) = random_network(model, sizes, **options), random_input(3, samples=1)

    def run(shift):
        moved = jax.tree.map(lambda x: x + shift if x is net.layers[0].weights else x, net)
        result = simulate(moved, times, channels, 6, engine="jax")
        return result.times, jnp.isfinite(result.spikes[0]).sum()

    batch = quick(jax.vmap(run))
    assert len(set(batch(np.linspace(-2, 6, POINTS))[1])) > 1
    for low in np.arange(-2, 6, 0.5):
        assert largest_jump(lambda values: batch(values)[0], low, low + 0.5) < 1e-5
