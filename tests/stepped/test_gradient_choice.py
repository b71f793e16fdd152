"""`gradient`, and the stepped engine under the user's own JAX transformations."""

import json
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.blobs import blob_experiment
from support.streams import TRAINING, accuracy, order_network, orders

import snnhw
from snnhw.trace.reals import RealGraph

NET = snnhw.Network(
    (snnhw.Layer(np.array([[7.0, 1.0], [2.0, 8.0]]), np.zeros(2), np.zeros(2)),),
    snnhw.LIF(),
    duration=4.0,
    steps=400,
)
TIMES, CHANNELS = np.array([[0.3, 0.5], [0.6, 0.2]]), np.array([[0, 1], [0, 1]])


def first_spikes(net, times=TIMES, channels=CHANNELS, engine="grid"):
    return snnhw.simulate(net, times, channels, engine=engine).times.sum()


@pytest.mark.parametrize("engine", ["grid", "grid-jax"])
@pytest.mark.slow
def test_under_jit_vmap_and_grad_it_is_near_the_exact_engine(engine):
    def each_sample(engine):
        gradients = jax.value_and_grad(lambda *x: first_spikes(*x, engine), argnums=(0, 1))
        return jax.jit(jax.vmap(gradients, (None, 0, 0)))(NET, TIMES, CHANNELS)

    for found, exact in zip(*map(jax.tree.leaves, map(each_sample, (engine, "jax"))), strict=True):
        assert np.abs(exact).max() > 0.01
        np.testing.assert_allclose(found, exact, atol=0.06 * np.abs(exact).max())


def test_the_gradient_of_a_vmap_is_that_of_the_batch():
    def summed(net):
        return jax.vmap(first_spikes, (None, 0, 0))(net, TIMES, CHANNELS).sum()

    found, expected = (jax.grad(loss)(NET).layers[0].weights for loss in (summed, first_spikes))
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_step_cannot_ask_for_equality():
    with pytest.raises(TypeError, match="compare with < and >"):
        _ = RealGraph().input("refractory") == 0


@pytest.mark.parametrize(
    ("times", "channels", "words"), [(TIMES, CHANNELS + 1, "channel"), (-TIMES, CHANNELS, "time")]
)
def test_bad_input_is_refused_under_jit_too(times, channels, words):
    with pytest.raises(snnhw.InputError, match=words):
        first_spikes(NET, times, channels)
    with pytest.raises(Exception, match=words):  # JAX wraps what a callback raises
        jax.jit(first_spikes)(NET, times, channels).block_until_ready()


def test_only_the_surrogate_reaches_a_silent_hidden_neuron():
    hidden = snnhw.Layer(np.array([[7.0, 1.0], [1.0, 1.0]]), np.zeros(2), np.zeros(2))
    net = replace(NET, layers=(hidden, *NET.layers), pseudo=snnhw.Pseudo("off"), steps=40)

    def count(net, gradient):
        result = snnhw.simulate(net, TIMES, CHANNELS, engine="grid", gradient=gradient)
        return jnp.sum(result.counts[-1])

    silent = {x: jax.grad(count)(net, x).layers[0].weights[1] for x in ("spike_time", "surrogate")}
    assert not silent["spike_time"].any()
    assert (silent["surrogate"] > 0).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"gradient": "smooth"}, "auto, spike_time or surrogate"),
        ({"gradient": "surrogate"}, "give engine='grid' too"),
        ({"gradient": "surrogate", "engine": "jax"}, "has no surrogate; use engine grid"),
        ({"gradient": "spike_time", "engine": "surrogate"}, "no spike-time derivative"),
    ],
)
def test_a_derivative_that_the_engine_lacks_is_refused(keys, words):
    with pytest.raises(snnhw.InputError, match=words):
        snnhw.simulate(replace(NET, steps=None), TIMES, CHANNELS, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lif", "qif", "theta"])
@pytest.mark.parametrize("readout", ["voltage", "first_spike"])
def test_every_neuron_learns_by_the_surrogate(model, readout):
    data = orders()
    net = order_network(data, model, readout=readout)
    keys = TRAINING | {"gradient": "surrogate", "learning_rate": 0.03}
    assert accuracy(snnhw.train(net, data, **keys).net, data.test) > 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")
def test_the_report_names_the_derivative(tmp_path):
    keys = {"network.neuron": {"model": "lif", "tau": 0.5}, "train.gradient": "surrogate"}
    keys |= {
        "train.epochs": 2,
        "finetune.epochs": 1,
        "finetune.calibrate": False,
        "verify.backends": [],
    }
    snnhw.run(blob_experiment(tmp_path), tmp_path / "run", keys, progress=False)
    report = json.loads((tmp_path / "run/report.json").read_text())
    assert report["training"]["gradient"] == report["finetune"]["gradient"] == "surrogate"
    assert "surrogate gradients" in (tmp_path / "run/report.html").read_text()
