"""The forms of input that `simulate` takes, and what it refuses."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.simulation import integrate, quick, random_input, random_network

from snnhw import InputError, simulate, traces
from snnhw.engines.exact.events import Arrivals
from snnhw.engines.pytree import Layer, Network
from snnhw.graph.network import Pseudo
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.theta.settings import Theta

LAYER = Layer(np.array([[6.0, 40.0]], np.float32), np.zeros(1, np.float32))
NET = Network((LAYER,), LIF(), 3.0, max_spikes=2)


def with_layer(net=NET, **fields):
    return replace(net, layers=(replace(LAYER, **fields),))


@pytest.mark.parametrize(
    ("net", "times", "channels", "message"),
    [
        (NET, [0.5], [2], "channels must be from 0 to 1"),
        (NET, [0.5], [-1], "channels must be from 0 to 1"),
        (NET, [0.5], [2**32], "channels must be from 0 to 1"),
        (NET, [0.5], [0.5], "channels must be integers"),
        (NET, [np.nan], [0], "times must lie in the trial"),
        (NET, [-0.1], [0], "times must lie in the trial"),
        (NET, [3.1], [0], "times must lie in the trial"),
        (NET, [[0.5], [0.5, 1]], [0], "rectangular"),
        (NET, ["a"], [0], "array of numbers"),
        (NET, [0.5, 1], [0], "has the shape"),
        (with_layer(v_init=np.zeros(2)), [0.5], [0], r"layers\[0\].v_init has the shape"),
        (with_layer(v_init=np.array([np.nan])), [0.5], [0], "NaN or infinite"),
        (with_layer(delays=np.array([0.1, -0.1])), [0.5], [0], "delays must not be negative"),
        (replace(NET, layers=(LAYER, LAYER)), [0.5], [0], r"layers\[1\].weights has the shape"),
        (replace(NET, max_spikes=0), [0.5], [0], "max_spikes is 0"),
    ],
)
def test_bad_input(net, times, channels, message):
    with pytest.raises(InputError, match=message):
        simulate(net, times, channels)


SMOOTH = replace(NET, neuron=QIF(), pseudo=Pseudo("smooth"))


@pytest.mark.parametrize(
    ("net", "engine", "message"),
    [
        (replace(SMOOTH, neuron=LIF()), "auto", "lif neurons have no smooth"),
        (replace(SMOOTH, neuron=Theta()), "auto", "theta neurons have no smooth"),
        (with_layer(SMOOTH, recurrent=np.zeros((1, 1))), "auto", "recurrent layers have no smooth"),
        (with_layer(SMOOTH, delays=np.zeros(2)), "auto", "delays have no smooth"),
        (replace(SMOOTH, pseudo=Pseudo("smooth", 1.0)), "auto", "pseudo.d"),
        (with_layer(replace(NET, neuron=Theta()), i_init=np.zeros(1)), "auto", "have no current"),
        (NET, "kernel", "engine 'kernel' runs only"),
        (NET, "gpu", "engine is 'gpu'"),
    ],
)
def test_refused_by_name(net, engine, message):
    with pytest.raises(InputError, match=message):
        simulate(net, [0.5], [0], engine=engine)


def test_lists_padding_and_budget():
    result = simulate(NET, [np.inf, 0.5], [7, 0], n_spikes=3)
    spike = integrate(LIF(), 3.0, [0.5], [6.0])[0].item()
    np.testing.assert_allclose(result.times, [[spike, np.inf, np.inf]], rtol=1e-6)
    assert (result.times.dtype, result.spikes[0].shape) == (np.float32, (1, 2))
    with pytest.raises(InputError, match="more than 2 spikes in a trial; raise max_spikes"):
        simulate(NET, [np.inf, 0.5], [7, 1], n_spikes=3)


def test_errors_survive_jit_vmap_and_grad():
    # The cotangent does not depend on the value, which the compiler is then free to drop.
    gradient = jax.grad(lambda time, channel: simulate(NET, time[None], channel[None]).times.sum())
    run = quick(jax.vmap(gradient))
    np.testing.assert_allclose(run(np.float32([0.5, 1]), np.int32([0, 0])), 1, rtol=1e-5)
    for time, channel, message in [(1, 1, "max_spikes"), (1, 5, "channels"), (9, 0, "times must")]:
        with pytest.raises((RuntimeError, ValueError), match=message):
            run(np.float32([0.5, time]), np.int32([0, channel]))


@pytest.mark.slow
@pytest.mark.parametrize("recurrent", [None, np.zeros((1, 1))], ids=["ff", "rnn"])
def test_no_input_no_pseudospikes_and_a_spent_budget(recurrent):
    net = replace(with_layer(recurrent=recurrent), neuron=Theta(0.5), pseudo=Pseudo("off"))
    run = quick(lambda net: simulate(net, [], [], 3, engine="jax").times)
    first = (np.pi / 2 + np.arctan(0.5)) / 2
    np.testing.assert_allclose(run(net), [[first, first + np.pi / 2, np.inf]], rtol=1e-6)
    with pytest.raises((RuntimeError, ValueError), match="max_spikes"):
        run(replace(net, max_spikes=1))


@pytest.mark.slow
@pytest.mark.parametrize(("model", "recurrent"), [("theta", False), ("qif", True), ("lif", True)])
def test_batched_spikes_and_traces_match_integration(model, recurrent, x64):
    net = random_network(model, (3, 2), recurrent=recurrent, delays=True)
    (layer,), (times, channels), at = net.layers, random_input(3), np.array([3.5, 0.0, 1.2])

    def run(net):
        return simulate(net, times, channels).spikes[0], traces(net, times, channels, at)[0]

    spikes, trace = quick(run)(net)
    traced = jax.tree.leaves((trace.voltage, trace.current))
    for sample, neuron, moment in np.ndindex(2, 2, 3):
        arrive = times[sample] + layer.delays[channels[sample]]
        weights = layer.weights[neuron, channels[sample]]
        if recurrent:
            arrive = np.append(arrive, spikes[sample])
            weights = np.append(weights, layer.recurrent[neuron].repeat(net.budget))
        start = layer.v_init[neuron], 0.0 if layer.i_init is None else layer.i_init[neuron]
        seen, own = arrive <= at[moment], spikes[sample, neuron]
        fired, *state = integrate(net.neuron, at[moment], arrive[seen], weights[seen], *start)
        np.testing.assert_allclose(own[own < at[moment]], fired, atol=1e-7)
        for found, expected in zip(traced, state, strict=False):
            assert found[sample, moment, neuron] == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_traces_check_their_arguments():
    with pytest.raises(InputError, match="at must lie in the trial"):
        traces(NET, [0.5], [0], [3.5])
    with pytest.raises(InputError, match="spikes must be"):
        traces(NET, [0.5], [0], [1.0], spikes=[np.zeros((2, 2))])


order = quick(lambda times: Arrivals(times, jnp.zeros(times.shape, jnp.int32)).order())
TIMES = st.floats(0, 2, width=32) | st.sampled_from([-0.0, 1.0, 1 + 2**-23, 1 + 2**-7, np.inf])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(times=st.lists(TIMES, min_size=20, max_size=20))
def test_events_sort_exactly_and_stably(dtype, times, x64):
    times = np.array([times], dtype)
    np.testing.assert_array_equal(order(times), np.argsort(times, kind="stable"))
