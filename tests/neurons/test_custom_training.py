"""Gradients through a neuron that is given as equations, and what is learned of it."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.equations import RESTATED_LIF, published, random_events, small_network

import snnhw
from snnhw.neurons.adlif import AdLIF
from snnhw.neurons.resonator import Resonator

DT = 0.008


def read_by_voltage(net, **parameters):
    """With these parameters for each hidden neuron."""
    per_neuron = {name: np.full(6, value) for name, value in parameters.items()}
    output = replace(net.layers[-1], neuron=snnhw.LIF(tau=1.0, fires=False), v_init=np.zeros(4))
    return replace(
        net, layers=(replace(net.layers[0], parameters=per_neuron), *net.layers[1:-1], output)
    )


def gradients(net, engine, gradient):
    events = random_events(net, 5, 0).padded()

    def loss(net):
        return jnp.sin(snnhw.simulate(net, *events, engine=engine, gradient=gradient).voltage).sum()

    return jax.grad(loss)(jax.tree.map(jnp.float32, net))


@pytest.mark.parametrize("engine", ["grid", "grid-jax"])
@pytest.mark.parametrize("gradient", ["spike_time", "surrogate"])
@pytest.mark.slow
def test_a_restated_lif_has_the_built_in_gradients(engine, gradient):
    neurons = snnhw.CustomNeuron(**RESTATED_LIF), snnhw.LIF(tau=0.04, tau_syn=0.01)
    nets = (small_network(x, dt=DT, sizes=(6, 5, 4), weight=4) for x in neurons)
    ours, theirs = (
        jax.tree.leaves(gradients(read_by_voltage(x, tau=0.04, tau_syn=0.01), engine, gradient))
        for x in nets
    )
    for found, expected in zip(ours, theirs, strict=True):
        assert np.abs(expected).max() > 0
        np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("name", ["izhikevich", "adex", "alif"])
def test_the_surrogate_is_that_of_the_equations_written_out_in_jax(name):
    """The first layer's spike counts, against a scan that shares nothing with the engine."""
    neuron = published(name)
    p, (v0, *others) = neuron.parameters, neuron.state.values()

    def izhikevich(v, total, u):
        for _ in range(2):
            v += DT / p["ms"] / 2 * (0.04 * v**2 + 5 * v + 140 - u) + total / 2
        u += DT / p["ms"] * p["a"] * (p["b"] * v - u)
        return v, (v - 30) / 100, (u,), p["c"], (u + p["d"],)

    def adex(v, total, w):
        w += DT / p["tau_w"] * (p["a"] * (v - p["rest"]) - w)
        v += DT / p["tau"] * (p["rest"] - v + 2 * jnp.exp((v - p["knee"]) / 2) - w) + total
        return v, (v + 40.4) / 30.2, (w,), p["rest"], (w + p["b"],)

    def alif(v, total, a, wait):
        v, a, wait = v * np.exp(-0.2) + total, a * np.exp(-0.02), jnp.maximum(wait - 1, 0)
        margin = jnp.where(wait <= 0, v - 1 - 0.2 * a, -1)
        return v, margin, (a, wait), v - 1 - 0.2 * a, (a + 1, 2 + 0 * wait)

    step, stop = {"izhikevich": izhikevich, "adex": adex, "alif": alif}[name], jax.lax.stop_gradient
    net = small_network(neuron, dt=DT, steps=25, weight=0.5 * neuron.usual_weight(DT))
    net = jax.tree.map(jnp.float32, net)
    times, channels = random_events(net, 1, 0).padded()
    raster = np.zeros((net.steps, net.inputs), np.float32)
    raster[np.rint(times[0] / DT).astype(int), channels[0]] = 1

    def advance(state, total):
        v, rest = state
        gain = jax.grad(lambda v: step(v, total, *rest)[0].sum())(v)
        v = stop(v) + (v - stop(v)) / jnp.maximum(1, jnp.abs(stop(gain)))
        v, margin, rest, reset, jumped = step(v, total, *rest)
        fires = margin > 0
        smooth = (margin - stop(margin)) / stop(1 + np.pi**2 * margin**2)
        rest = tuple(
            jnp.where(fires, y, x) + smooth * stop(y - x) for x, y in zip(rest, jumped, strict=True)
        )
        return (jnp.where(fires, reset, v), rest), fires + smooth

    def by_hand(weights):
        start = jnp.full(6, v0), tuple(jnp.full(6, x) for x in others)
        return jax.lax.scan(advance, start, raster @ weights.T)[1].sum()

    def by_snnhw(net):
        return snnhw.simulate(net, times, channels, gradient="surrogate").counts[0].sum()

    count, expected = jax.value_and_grad(by_hand)(net.layers[0].weights)
    found, gradient = jax.value_and_grad(by_snnhw)(net)
    assert found == count > 5
    np.testing.assert_allclose(gradient.layers[0].weights, expected, rtol=2e-3, atol=1e-5)


def test_every_function_has_the_derivative_of_finite_differences(x64):
    neuron = snnhw.CustomNeuron(
        name="smooth",
        state={"v": 0.0, "w": 0.0},
        parameters={"tau": 4.0, "k": 0.5},
        step="""
            v += (sin(w) * k - v + exp(-v**2) / (2 + cos(v))) * dt / tau + input
            w = 0.8 * w + 0.1 * sqrt(v * v + w * w) + min(0.1 * abs(v), k)
        """,
        spike="v > 100",
        reset="v = 0",
    )
    layer = replace(small_network(neuron).layers[0], parameters={"k": np.linspace(0.1, 1, 6)})
    net = replace(small_network(neuron), layers=(layer,), readout="voltage")
    events = random_events(net, 3, 0).padded()
    net = jax.tree.map(jnp.float64, net)
    loss = jax.jit(lambda net: snnhw.simulate(net, *events).voltage.sum())
    way = jax.tree.map(lambda x: np.random.default_rng(1).normal(size=x.shape), net)
    ends = [loss(jax.tree.map(lambda x, d, h=h: x + h * d, net, way)) for h in (1e-6, -1e-6)]
    found = sum(jax.tree.leaves(jax.tree.map(jnp.vdot, jax.grad(loss)(net), way)))
    np.testing.assert_allclose(found, (ends[0] - ends[1]) / 2e-6, rtol=1e-5)


def voltages(neuron, weight, steps=200, dt=0.001):
    net = snnhw.Network((snnhw.Layer(np.array([[weight]]), np.zeros(1)),), neuron, steps * dt)
    events = snnhw.Events.from_padded(np.zeros((1, 1)), np.zeros((1, 1), int))
    return snnhw.traces(replace(net, steps=steps), events)[0].voltage[0, :, 0]


def test_the_resonator_rings_as_its_closed_form_does():
    times = 0.001 * np.arange(1, 201)
    expected = 0.5 * np.exp(-times / 0.1) * np.sin(2 * np.pi * times / 0.05)
    np.testing.assert_allclose(voltages(Resonator(tau=0.1, period=0.05), 0.5), expected, atol=1e-5)


def test_adlif_follows_the_published_update():
    alpha, beta, v, w, expected = np.exp(-0.1), np.exp(-0.01), 0.0, 0.0, []
    for step in range(200):
        v = alpha * v - (1 - alpha) * w + 0.9 * (step == 0)
        w = beta * w + (1 - beta) * 50 * v
        expected.append(v)
    assert min(expected) < -0.2
    np.testing.assert_allclose(voltages(AdLIF(tau=0.01, tau_w=0.1, a=50), 0.9), expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")
@pytest.mark.parametrize(
    ("name", "budget"),
    [("izhikevich", {"chip_samples": 2000, "model_epochs": 4}), ("alif", {"calibrate": False})],
)
def test_it_tunes_in_the_loop(name, budget):
    data = snnhw.load_data("yinyang")
    net = snnhw.new_network(data, neuron=published(name), hidden=[40], duration=0.2)
    net = snnhw.train(net, data, progress=False).net
    tuned = snnhw.finetune(net, data, "mismatch30", epochs=5, progress=False, **budget)
    untuned = snnhw.compile(net, "mismatch30", data=data)
    before, after = (snnhw.evaluate(x, data) for x in (untuned, tuned.compiled))
    assert after > before + 0.05


@pytest.mark.filterwarnings("ignore:.*fitted range")
@pytest.mark.slow
def test_it_learns_from_the_defaults_and_keeps_its_parameters_within_their_bounds():
    data = snnhw.load_data("yinyang", train_limit=1000)
    neuron = replace(published("alif"), bounds={"beta": (0.199, 0.201)})
    net = snnhw.new_network(data, neuron=neuron, hidden=[30], per_neuron=["beta", "tau"])
    net = snnhw.train(net, data, epochs=15, progress=False).net
    beta = np.asarray(net.layers[0].parameters["beta"])
    np.testing.assert_allclose([beta.min(), beta.max()], [0.199, 0.201], rtol=1e-6)
    assert np.ptp(np.asarray(net.layers[0].parameters["tau"])) > 0.004
    assert snnhw.evaluate(net, data) > 0.9
