"""An import against its source: right ones pass, wrong ones fail, and every backend agrees."""

import json

import nir
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.model_files import refusal
from support.nir_graphs import (
    chain,
    checked,
    cuba,
    emulate,
    imported,
    integrate_and_fire,
    li,
    lif,
    linear,
    random_raster,
)

import snnhw
from snnhw.backends.registry import backend_status
from snnhw.formats.compiled_file import read_compiled, write_compiled
from snnhw.graph.spikes import Spikes
from snnhw.nir.comparison import compare_with_source
from snnhw.verification.backends import verify

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")

# File, step length, and the chance that a channel fires in a step.
PUBLISHED = {
    "norse": ("lif_norse.nir", 1e-4, 0.2),
    "rockpool": ("lif_rockpool.nir", 1e-4, 0.2),
    "recurrent": ("braille_noDelay_bias_zero.nir", 1e-4, 0.05),
    "convolutional": ("cnn_sinabs.nir", 1.0, 0.02),
}


def network(fault=None):
    """Convolution, a recurrent layer with a bias, and a read-out that does not spike."""
    rng = np.random.default_rng(0)
    kernel, bias = rng.normal(0.1, 0.2, (2, 1, 3, 3)), rng.uniform(0, 0.1, 8)
    back, last = rng.normal(0, 0.3, (8, 8)), rng.normal(size=(3, 8))
    kernel = kernel.swapaxes(2, 3) if fault == "transposed kernel" else kernel
    return chain(
        (1, 5, 5),
        3,
        conv=nir.Conv2d((5, 5), kernel, 1, 0, 1, 1, np.zeros(2)),
        first=lif((2, 3, 3), tau=10, r=10)
        if fault == "leaky IF"
        else integrate_and_fire((2, 3, 3)),
        flat=nir.Flatten(np.array([2, 3, 3]), 0),
        fc=nir.Affine(rng.normal(0.02, 0.2, (8, 18)), bias * (fault != "dropped bias")),
        second=cuba(8),
        out=linear(last * (1.2 if fault == "wrong read-out" else 1)),
        third=li(3),
        aside={
            "late": nir.Delay(np.full(8, 2.0 * (fault == "late recurrence"))),
            "back": linear(back.T if fault == "transposed recurrence" else back),
        },
        edges=[("second", "late"), ("late", "back"), ("back", "second")],
    )


def compared(graph, source, raster):
    compiled = imported(graph, steps=raster.shape[1])
    return compare_with_source(compiled, checked(source), *emulate(compiled, raster))


@pytest.mark.parametrize(
    ("fault", "layer"),
    [
        ("leaky IF", "first"),
        ("transposed kernel", "first"),
        ("dropped bias", "second"),
        ("transposed recurrence", "second"),
        ("late recurrence", "second"),
        ("wrong read-out", "third"),
    ],
)
def test_wrong_import_fails_at_its_layer(fault, layer):
    raster = random_raster(25, 64)
    assert compared(network(fault), network(fault), raster).passed
    comparison = compared(network(fault), network(), raster)
    assert [x.name for x in comparison.layers if not x.passed][:1] == [layer]
    assert json.loads(json.dumps(comparison.as_dict()))["first"]["layer"] == layer
    assert f"diverges from its source in layer {layer!r}" in comparison.describe()


def test_first_diverging_step_is_named():
    raster = np.zeros((3, 20, 1), int)
    raster[2, [3, 11]] = 1
    source = chain(1, 2, fc=linear([[0.1], [0.7]]), cell=integrate_and_fire(2))
    leaky = chain(1, 2, fc=linear([[0.1], [0.7]]), cell=lif(2))
    first = compared(leaky, source, raster).as_dict()["first"]
    assert first == {"layer": "cell", "step": 11, "sample": 2, "neuron": 1}


def test_silence_and_another_network_prove_nothing():
    graph, raster = chain(1, 1, cell=lif(1)), np.zeros((1, 8, 1), int)
    assert not compared(graph, graph, raster).passed
    assert "not the source" in refusal(compared, graph, chain(1, 1, other=lif(1)), raster)


@given(st.integers(0, 2**16))
def test_random_graphs_follow_their_source(seed):
    rng = np.random.default_rng(seed)

    def cell(size):
        own = {"v_threshold": rng.uniform(0.5, 2, size), "v_reset": rng.uniform(-0.5, 0.3, size)}
        rest, tau = rng.uniform(-0.5, 0.4, size), rng.uniform(1, 30, size)
        return [
            integrate_and_fire(size, r=rng.uniform(0.5, 2, size), **own),
            lif(size, tau=tau, r=tau, v_leak=rest, **own),
            cuba(size, tau_mem=tau, r=tau / 3, tau_syn=rng.uniform(1, 9, size), v_leak=rest, **own),
        ][rng.integers(3)]

    def affine(outputs, inputs):
        return nir.Affine(rng.normal(0.1, 0.4, (outputs, inputs)), rng.normal(0, 0.05, outputs))

    graph = chain(
        6,
        4,
        fc1=affine(8, 6),
        first=cell(8),
        wait=nir.Delay(rng.integers(0, 4, 8).astype(float)),
        fc2=affine(4, 8),
        second=cell(4),
        aside={"back": linear(rng.normal(-0.1, 0.2, (8, 8))), "skip": affine(4, 6)},
        edges=[("wait", "back"), ("back", "first"), ("input", "skip"), ("skip", "second")],
    )
    comparison = compared(graph, graph, random_raster(6, 64, seed=seed))
    assert comparison.passed, comparison.describe()


@pytest.mark.parametrize("file", ["lif_norse.nir", "lif_rockpool.nir"])
def test_single_neuron_fires_with_the_exact_solution(data_folder, file):
    exact = np.loadtxt(data_folder("nir") / "lif_exact.csv", delimiter=",")
    compiled = snnhw.compile(data_folder("nir") / file, dt=1e-4, steps=len(exact))
    _, measurement = emulate(compiled, exact[None, :, :1].astype(int))
    assert (
        measurement.spikes[compiled.output].steps.tolist() == np.flatnonzero(exact[:, 2]).tolist()
    )


def published(data_folder, name, steps):
    file, dt, rate = PUBLISHED[name]
    path = data_folder("nir") / file
    compiled = snnhw.compile(path, dt=dt, steps=steps)
    return path, compiled, random_raster(compiled.inputs, steps, 2, rate)


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_network_follows_its_source(data_folder, tmp_path, name):
    path, compiled, raster = published(data_folder, name, 48)
    write_compiled(compiled, tmp_path / "compiled.onnx")
    compiled = read_compiled(tmp_path / "compiled.onnx")
    inputs, measurement = emulate(compiled, raster)
    comparison = compare_with_source(compiled, path, inputs, measurement)
    assert comparison.passed, comparison.describe()
    assert all(layer.compiled_spikes for layer in comparison.layers)
    assert verify(compiled, inputs, "onnxruntime").passed


def assert_stock_lava_agrees(compiled, raster):
    if reason := backend_status()["lava"]:
        pytest.skip(reason)
    assert not any(p.parameters[r].any() for p in compiled.populations for r in ("u0", "v0"))
    comparison = verify(compiled, Spikes.from_raster(raster), "lava")
    assert comparison.passed, comparison.describe("lava", "emulator")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["norse", "recurrent", "convolutional"])
def test_published_network_on_stock_lava(data_folder, name):
    assert_stock_lava_agrees(*published(data_folder, name, 24)[1:])


@pytest.mark.slow
def test_every_kind_of_layer_on_stock_lava():
    assert_stock_lava_agrees(
        imported(network("late recurrence"), steps=24), random_raster(25, 24, 2)
    )
