"""The tuned kernel and plain JAX are two implementations of one function."""

from dataclasses import replace
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snnhw
from snnhw.engines.exact.kernel.theta import KernelPass
from snnhw.signals.samples import Split
from snnhw.training.host import Host
from snnhw.training.objective import make_objective
from snnhw.training.settings import LossSettings

SIZES = (5, 70, 19, 3)  # more than one mask of 64, and sizes that fill no vector


def network(seed, scale=1.0, duration=4.0, delays=True, pseudo="rate", dtype=np.float64):
    rng = np.random.default_rng(seed)
    layers = tuple(
        snnhw.Layer(
            weights=jnp.asarray(scale * rng.normal(0.1, 1, (n, m)) / m**0.5, dtype),
            v_init=jnp.asarray(rng.normal(0.5, 1, n), dtype),
            delays=jnp.asarray(rng.uniform(0, 0.5, m), dtype) if delays else None,
        )
        for m, n in pairwise(SIZES)
    )
    return snnhw.Network(layers, snnhw.Theta(1.0, 1.25), duration, snnhw.Pseudo(pseudo), 8)


def inputs(seed, net, samples=3, events=7):
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, net.duration, (samples, events))
    times[rng.random(times.shape) < 0.2] = np.inf
    times[0] = np.inf
    return times.astype(net.layers[0].weights.dtype), rng.integers(0, SIZES[0], times.shape)


def _score(net, times, channels, engine):
    result = snnhw.simulate(net, times, channels, 3, engine=engine)
    arrays = (result.times, *result.spikes)
    return sum(jnp.sin(jnp.where(x < jnp.inf, x, 0)).sum() for x in arrays), result


differentiate = jax.jit(jax.grad(_score, (0, 1), has_aux=True), static_argnums=3)


def assert_engines_agree(net, times, channels, tolerance):
    ours, result = differentiate(net, times, channels, "kernel")
    reference, expected = differentiate(net, times, channels, "jax")
    assert np.isfinite(expected.spikes[-1]).any()
    for a, b in zip(jax.tree.leaves(result), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance)
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(reference), strict=True):
        np.testing.assert_allclose(a, b, rtol=0, atol=100 * tolerance * np.abs(b).max())


@pytest.mark.slow
@given(seed=st.integers(0, 2**31), scale=st.sampled_from([0.0, 0.1, 1.0, 3.0]))
def test_times_and_gradients_agree(x64, seed, scale):
    net = network(seed, scale)
    assert_engines_agree(net, *inputs(seed, net), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("pseudo", "deadline"), [("rate", 0.9), ("off", None)])
def test_the_loss_inside_the_kernel_is_that_of_jax(x64, pseudo, deadline):
    net, labels = network(3, duration=1.5, pseudo=pseudo), np.arange(250) % 3
    events = snnhw.Events.from_padded(*inputs(3, net, samples=250))
    settings = LossSettings(temperature=0.3, early_spike=0.2, deadline=deadline)
    objective = make_objective(settings, Split(250, events.take, labels), net)
    assert objective.by_first_spikes
    assert 0.1 < np.mean(Host(net).run(net, events).times < net.duration) < 0.9
    ours, expected = (
        Host(net, engine).gradients(net, events, labels, objective) for engine in ("kernel", "jax")
    )
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=0, atol=1e-8 * np.abs(b).max())


@pytest.mark.slow
def test_they_agree_without_pseudodynamics_in_float32():
    net = network(1, delays=False, pseudo="off", dtype=np.float32)
    assert_engines_agree(net, *inputs(1, net), 5e-5)


def test_a_long_trial_that_would_overflow_float32_is_rescaled():
    # Kicks that keep a neuron from firing stretch its pair at every event.
    layer = snnhw.Layer(np.full((1, 1), -3.0, np.float32), np.zeros(1, np.float32))
    net = snnhw.Network((layer,), snnhw.Theta(1.0, 1.25), 300.0, max_spikes=4)
    times = np.arange(0.5, 299, 0.5)
    batch = KernelPass(net, [0, len(times)], times, np.zeros(len(times)), 4)
    first = batch.forward(1, False)[0].item()
    by_weight = batch.backward(np.ones((1, 1, 1)))[0].layers[0].weights.item()

    def by_phase(weight):
        phase = np.pi / 2 + np.arctan(-0.5)
        for _ in times:
            phase = np.pi / 2 + np.arctan(np.tan(phase + 0.5 - np.pi / 2) + weight)
        return times[-1] + np.pi - phase

    assert first == pytest.approx(by_phase(-3), abs=1e-4)
    assert by_weight == pytest.approx((by_phase(-3 + 1e-5) - by_phase(-3 - 1e-5)) / 2e-5, rel=1e-3)


def test_bunched_events_are_sorted():
    rng = np.random.default_rng(0)
    net = network(0, 0.02, dtype=np.float32, delays=False)
    times = np.append(rng.uniform(1, 1.001, 600), 3.9).astype(np.float32)
    channels, order = rng.integers(0, 5, 601), np.argsort(times, kind="stable")
    shuffled, ordered = (
        KernelPass(net, [0, 601], t, c, 8).forward(2, False)[0]
        for t, c in ((times, channels), (times[order], channels[order]))
    )
    np.testing.assert_allclose(shuffled, ordered, atol=1e-5)


def test_results_do_not_depend_on_the_thread_count(monkeypatch):
    net = network(2, dtype=np.float32)
    times, channels = inputs(2, net, samples=300)
    real = times < np.inf
    outcomes = []
    for threads in ("1", "3"):
        monkeypatch.setenv("SNNHW_THREADS", threads)
        batch = KernelPass(net, np.append(0, real.sum(1).cumsum()), times[real], channels[real], 8)
        output = batch.forward(1, False)[0]
        outcomes.append(jax.tree.leaves((output, batch.backward(np.ones_like(output))[0])))
    for a, b in zip(*outcomes, strict=True):
        np.testing.assert_array_equal(a, b)


def test_running_out_of_spikes_names_the_setting():
    net = replace(network(0, duration=40.0, dtype=np.float32), max_spikes=2)
    with pytest.raises(snnhw.InputError, match="max_spikes"):
        snnhw.simulate(net, [1.0], [0], engine="kernel")
