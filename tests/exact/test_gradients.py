"""Gradients of every parameter against finite differences, at singular points too."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from support.simulation import quick, random_input, random_network, score

from snnhw import simulate
from snnhw.engines.pytree import Layer, Network
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.theta.settings import Theta


def differentiate(n_spikes, channels):
    def total(net, times):
        return score(simulate(net, times, channels, n_spikes, engine="jax"))

    return quick(jax.value_and_grad(total, (0, 1)))


def assert_exact(run, net, times, atol=1e-6):
    point, rebuild = ravel_pytree((net, times))
    differences = [
        (run(*rebuild(point + step))[0] - run(*rebuild(point - step))[0]) / 2e-7
        for step in 1e-7 * np.eye(len(point))
    ]
    np.testing.assert_allclose(ravel_pytree(run(net, times)[1])[0], differences, 1e-5, atol)


@pytest.mark.parametrize(
    ("model", "engine"), [("theta", "kernel"), ("theta", "jax"), ("qif", "jax"), ("lif", "jax")]
)
@pytest.mark.slow
def test_each_engine_in_one_compilation(model, engine, x64):
    """Delays into a layer that is recurrent if it can be, a feedforward one, and pseudospikes."""
    net = random_network(model, (3, 3, 2), recurrent=engine == "jax", delays=True)
    if model == "qif":  # which needs more input to fire twice
        layers = tuple(replace(layer, weights=4 * layer.weights) for layer in net.layers)
        net = replace(net, layers=layers)
    times, channels = random_input(3, events=5)

    def total(net, times):
        result = simulate(net, times, channels, 24, engine=engine)
        return score(result), result

    run = quick(jax.value_and_grad(total, (0, 1), has_aux=True))
    (_, result), gradients = run(net, times)
    assert all(np.isfinite(spikes[..., 1]).any() for spikes in result.spikes)
    late = result.times[result.times > net.duration]
    assert len(late) > 0
    assert np.all(np.isfinite(late) == (model != "lif"))
    assert all(np.abs(array).max() > 1e-3 for array in jax.tree.leaves(gradients))

    def without_result(*point):
        (value, _), gradients = run(*point)
        return value, gradients

    assert_exact(without_result, net, times)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "recurrent"), [("theta", True), ("qif", False), ("lif", True), ("lif", False)]
)
def test_every_parameter(model, recurrent, x64):
    net = random_network(model, (3, 3), recurrent=recurrent, delays=True)
    net = replace(net, max_spikes=64)
    times, channels = random_input(3, events=20)  # more than one chunk of the loop
    assert_exact(differentiate(8, channels), net, times)


@pytest.mark.slow
def test_theta_layers_with_spread_and_with_simultaneous_inputs(x64):
    net = random_network("theta", (3, 3, 2))
    net = replace(net, layers=(net.layers[0], replace(net.layers[1], delays=np.r_[0.1, 0.5, 2.0])))
    times, channels = random_input(3)
    run = differentiate(4, channels)
    assert_exact(run, net, times)
    # At a shared instant each time has a kink, and the gradient is the mean of both slopes.
    assert_exact(run, net, np.where(times < np.inf, [[0.3], [1.7]], np.inf), atol=1e-5)


@pytest.mark.slow
def test_theta_gradient_survives_a_long_trial_of_strong_inputs(x64):
    """The pair grows far beyond float32's range here, unless it is rescaled."""
    rng = np.random.default_rng(0)
    net = Network((Layer(rng.normal(0, 6, (2, 4)), np.zeros(2)),), Theta(), 300.0, max_spikes=300)
    times, channels = rng.uniform(0, 300, 600), rng.integers(0, 4, 600)

    def last(net):
        return simulate(net, times, channels, 150, engine="jax").times[:, -1].sum()

    run = quick(jax.value_and_grad(last))
    single = jax.tree.map(np.float32, net)
    value, gradient = run(single)
    assert value.dtype == np.float32
    np.testing.assert_allclose(gradient.layers[0].weights, run(net)[1].layers[0].weights, 0, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("recurrent", [None, np.array([[0, 0.5], [0.5, 0]])], ids=["ff", "rnn"])
def test_qif_singular_points(recurrent, x64):
    def network(weights, voltage):
        layer = Layer(np.full((2, 2), weights), np.full(2, voltage), recurrent=recurrent)
        return Network((layer,), QIF(), 2.0, max_spikes=4)

    def total(net, times):
        return simulate(net, times, [0, 1], 2).times.sum()

    # The two neurons are alike, so all their spikes are simultaneous too.
    run, spike = quick(jax.value_and_grad(total, (0, 1))), np.log(2.0)  # the spike from V = 2
    assert_exact(run, network(0.0, 0.0), np.array([0.5, 1.0]))  # no current at all
    assert_exact(run, network([2.0, -2.0], 0.0), np.array([0.5, 0.5]))  # inputs that cancel
    assert_exact(run, network(4.0, 0.0), np.array([0.5, 0.5]))  # simultaneous inputs
    assert_exact(run, network(3.0, 2.0), np.array([spike, 1.5]))  # a spike at an input
    if recurrent is None:
        at_end = 1 / (1 - np.exp(-2.0))
        assert_exact(run, network(0.0, at_end), np.array([0.5, 1.0]), atol=1e-5)
