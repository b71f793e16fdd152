"""Training imports with a surrogate derivative."""

import json
from dataclasses import replace

import jax
import nir
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.in_steps import spikes_and_voltages
from support.nir_graphs import chain, checked, cuba, li, lif, linear, random_raster

import snnhw
from snnhw.engines.pytree import on_device
from snnhw.graph.ends import input_encoder
from snnhw.graph.origin import Origin
from snnhw.nir.importer import import_graph
from snnhw.signals.encoders import encode

STEPS = 16
pytestmark = pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")


def convolutional(rng, last=lif):
    kernel = nir.Conv2d((4, 4), rng.normal(0.15, 0.3, (4, 1, 3, 3)), 1, 1, 1, 1, np.zeros(4))
    return chain(
        (1, 4, 4),
        2,
        conv=kernel,
        maps=lif((4, 4, 4)),
        pool=nir.SumPool2d(2, 2, 0),
        flat=nir.Flatten({"input": np.array([4, 2, 2])}, 0),
        fc=linear(rng.normal(0.05, 0.1, (2, 16))),
        cell=last(2),
    )


def recurrent(rng):
    return chain(
        16,
        5,
        wait=nir.Delay(np.arange(16) % 3.0),
        fc=linear(rng.normal(0.2, 0.4, (5, 16))),
        cell=cuba(5),
        aside={"late": nir.Delay(np.arange(5.0)), "back": linear(rng.normal(0, 0.5, (5, 5)))},
        edges=[("cell", "late"), ("late", "back"), ("back", "cell")],
    )


def halves(count=200):
    """The class is the half of the image that is brighter."""
    rng = np.random.default_rng(1)
    labels = rng.integers(0, 2, count)
    bright = (np.arange(16) < 8) == labels[:, None, None]
    return (rng.random((count, STEPS, 16)) < 0.1 + 0.3 * bright).astype(np.uint8), labels


@pytest.mark.slow
@settings(max_examples=6)
@given(
    st.integers(0, 99),
    st.sampled_from([convolutional, recurrent]),
    st.sampled_from(["zero", "zero-late", "subtract", "subtract-late"]),
)
def test_its_forward_pass_is_the_hosts(seed, make, reset):
    net = import_graph(checked(make(np.random.default_rng(seed))), 1.0, STEPS, Origin(reset=reset))
    raster = random_raster(16, STEPS, rate=0.4)
    events = encode(input_encoder(net), raster)
    spikes = spikes_and_voltages(net, events)[0]
    result = snnhw.simulate(on_device(net), *events.padded(), engine="grid-jax")
    for own, counts in zip(net.populations, result.counts, strict=True):
        np.testing.assert_array_equal(counts, spikes[own.name].raster(STEPS, own.size).sum(axis=1))


def test_where_no_spike_lies_between_it_has_the_true_gradient(x64):
    rng, raster = np.random.default_rng(0), random_raster(16, STEPS)
    kernel = nir.Conv2d((4, 4), rng.normal(size=(2, 1, 3, 3)), 2, 1, 1, 1, np.zeros(2))
    net = import_graph(checked(chain((1, 4, 4), 8, conv=kernel, cell=li((2, 2, 2)))), 1.0, STEPS)

    def loss(weights):
        (layer,) = net.layers
        own = replace(layer, projections=(replace(layer.projections[0], weights=weights),))
        return replace(net, layers=(own,))

    def on_host(weights):
        return (
            spikes_and_voltages(loss(weights), encode(input_encoder(net), raster))[1]["cell"] ** 2
        ).sum()

    def by_engine(weights):
        events = encode(input_encoder(net), raster).padded()
        return (snnhw.simulate(loss(weights), *events, engine="grid").voltage ** 2).sum()

    weights = net.layers[0].projections[0].weights
    gradient = jax.grad(by_engine)(weights)
    step = 1e-6 * rng.normal(size=weights.shape)
    difference = (on_host(weights + step) - on_host(weights - step)) / 2
    np.testing.assert_allclose(np.vdot(gradient, step), difference, 1e-5)


@pytest.mark.parametrize(
    ("last", "chip"),
    [
        pytest.param(lif, None, marks=pytest.mark.slow),
        pytest.param(li, {"target": "mismatch20", "weight_bits": 4}, marks=pytest.mark.slow),
        pytest.param(lif, {"chips": "many"}, marks=pytest.mark.slow),
    ],
)
def test_an_untrained_import_learns_and_keeps_its_kernel(last, chip):
    graph = checked(convolutional(np.random.default_rng(0), last))
    net = on_device(import_graph(graph, 1.0, STEPS, Origin(reset="subtract")))
    data, keys = snnhw.make_dataset(*halves()), {"epochs": 5, "learning_rate": 0.1}
    if chip is None:
        result = snnhw.train(net, data, progress=False, **keys)
    else:
        result = snnhw.finetune(net, data, progress=False, **keys, **chip)
    assert result.history[0]["validation_accuracy"] < 0.75
    assert (
        np.mean(
            snnhw.predict(getattr(result, "compiled", result.net), data.test) == data.test.labels
        )
        > 0.9
    )
    before, after = (x.populations[0].incoming[0].weights for x in (net, result.net))
    assert after.shape == (4, 1, 3, 3)
    assert not np.allclose(before, after)


@pytest.mark.slow
def test_every_matrix_learns_where_two_layers_feed_each_other():
    rng = np.random.default_rng(0)
    shapes = {"first": (8, 16), "second": (6, 8), "last": (2, 6), "back": (8, 6)}
    w = {name: linear(rng.normal(0.1, 0.3, shape)) for name, shape in shapes.items()}
    nodes = {"first": w["first"], "a": lif(8), "second": w["second"], "b": lif(6)}
    feedback = {"aside": {"back": w["back"]}, "edges": [("b", "back"), ("back", "a")]}
    graph = chain(16, 2, **nodes, last=w["last"], cell=li(2), **feedback)
    net, data = on_device(import_graph(checked(graph), 1.0, STEPS)), snnhw.make_dataset(*halves())
    trained = snnhw.train(net, data, epochs=5, learning_rate=0.1, progress=False).net
    before, after = ([p.weights for x in n.populations for p in x.incoming] for n in (net, trained))
    assert sorted(x.shape for x in after) == sorted(shapes.values())
    assert all(np.mean(x != y) > 0.5 for x, y in zip(before, after, strict=True))
    assert np.mean(snnhw.predict(trained, data.test) == data.test.labels) > 0.9


@pytest.mark.slow
def test_finetune_converts_an_import_for_stock_lif_and_says_how(cli, tmp_path):
    nir.write(tmp_path / "net.nir", convolutional(np.random.default_rng(0)))
    np.savez(tmp_path / "data.npz", **dict(zip("xy", halves(), strict=True)))
    options = "--dt", 1, "--reset", "subtract", "--target", "loihi1"
    refused = cli("compile", tmp_path / "net.nir", *options, "--out", tmp_path / "net.onnx")
    assert "snnhw finetune DATA" in refused.err
    files = tmp_path / "data.npz", "--model", tmp_path / "net.nir", "--out", tmp_path / "run"
    done = cli(
        "finetune", *files, *options, "--set", "finetune={learning_rate: 0.1, calibrate: false}"
    )
    assert done.status == 0, done.err
    assert "maps resets to zero" in done.out
    assert "left out" not in done.err
    assert "surrogate gradients" in (tmp_path / "run/report.html").read_text()
    report = json.loads((tmp_path / "run/report.json").read_text())
    assert report["finetune"]["engine"] == "surrogate"
    assert report["accuracy"]["after_finetune"] > 0.9
    tuned = tmp_path / "tuned.nir"
    assert cli("export", tmp_path / "run/finetuned.onnx", "--out", tuned).status == 0
    assert {own.model for own in snnhw.compile(tuned, "loihi1").populations} == {"lif"}
    assert np.mean(snnhw.predict(snnhw.compile(tuned), halves()[0]) == halves()[1]) > 0.9
