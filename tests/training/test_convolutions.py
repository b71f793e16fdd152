"""Convolution and pooling layers in experiments."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import correlate
from support.in_steps import wavy

import snnhw
from snnhw.backends.emulator import Emulator
from snnhw.engines.pytree import on_device
from snnhw.engines.simulator import events_for
from snnhw.engines.stepped.in_jax import JAX
from snnhw.engines.stepped.kernel.plan import Plan
from snnhw.engines.stepped.layout import Task, grid_of
from snnhw.graph.network import in_numpy
from snnhw.trace.llvm import LANES
from snnhw.training.architecture import chain
from snnhw.training.host import Host
from snnhw.training.objective import make_objective
from snnhw.training.settings import LossSettings, NetworkSettings

FIRST = {"maps": 8, "kernel": 3}


def bars(count=600, colours=()):
    """A short bar, anywhere in the image: level, upright or slanting."""
    rng, labels = np.random.default_rng(0), np.arange(count) % 3
    images = np.zeros((count, 8, 8, *colours), np.uint8)
    for image, label, (y, x) in zip(images, labels, rng.integers(0, 6, (count, 2)), strict=True):
        along = np.arange(3)
        image[y + along * (label > 0), x + along * (label != 1)] = rng.integers(150, 256)
    return snnhw.make_dataset(images, labels, validation=0.2, test=0.2)


@pytest.fixture(scope="module")
def data():
    return bars()


@settings(max_examples=25)
@given(
    st.integers(1, 3), st.integers(1, 2), st.integers(0, 1), st.integers(1, 2), st.integers(0, 9)
)
def test_a_pooled_convolution_is_scipys(kernel, stride, padding, pool, seed):
    keys = {"maps": 2, "kernel": kernel, "stride": stride, "padding": padding}
    hidden = NetworkSettings(hidden=[{"pool": pool}, keys]).hidden
    link, rng = chain(hidden, 3 * 8 * 6, (8, 6), 2)[0], np.random.default_rng(seed)
    image, weights = rng.normal(size=(3, 8, 6)), rng.normal(size=link.weights)
    pooled = image.reshape(3, 8 // pool, pool, 6 // pool, pool).sum(axis=(2, 4))
    padded = np.pad(pooled, ((0, 0), (padding, padding), (padding, padding)))
    expected = [correlate(padded, own, "valid")[0, ::stride, ::stride] for own in weights]
    np.testing.assert_allclose(
        link.connectivity.matrix(weights) @ image.ravel(), np.ravel(expected)
    )


def test_the_gradient_of_the_layers_lanes_needs_no_wide_padding(data):
    """With AVX-512, XLA's code for one reads far outside its array, and crashes now and then."""
    net = snnhw.new_network(data, hidden=[FIRST, FIRST])
    plan = Plan(JAX, net, Task(grid_of(net), False, (0, 0, 1)))
    lanes = np.zeros((2, sum(plan.outputs.values())), np.float32)
    gradient = jax.jit(jax.grad(lambda x: wavy(plan.unpack(JAX, x))))
    widths = re.findall(r"(?:low|high) = \[[\d, ]*?(\d+)\]", gradient.lower(lanes).as_text())
    assert 0 < max(map(int, widths)) < LANES


def unrolled(net):
    """With each connectivity as the dense matrix that it stands for."""

    def dense(p):
        return replace(p, weights=p.connectivity.matrix(p.weights).toarray(), connectivity="dense")

    layers = (
        replace(x, projections=tuple(map(dense, x.projections))) for x in in_numpy(net).layers
    )
    return on_device(replace(net, layers=tuple(layers)))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["grid", "grid-jax"])
def test_vectors_of_maps_give_the_spikes_and_gradients_of_dense_matrices(data, engine):
    hidden = [{"maps": 20, "kernel": 3}, {"pool": 2}, {"maps": 3, "kernel": 2}, {"pool": 2}, 9]
    net = snnhw.new_network(data, neuron="lif", hidden=hidden)
    plain, samples = unrolled(net), np.arange(32)
    objective = make_objective(LossSettings(spikes=1), data.train, net)
    task = events_for(net, data.train.take(samples)), data.train.labels[samples], objective
    spikes = (
        Host(x, own).run(x, task[0], 1, True).spikes for x, own in ((net, engine), (plain, "grid"))
    )
    for ours, expected in zip(*spikes, strict=True):
        np.testing.assert_array_equal(ours, expected)
    (loss, ours), (expected_loss, expected) = (
        Host(net, engine).gradients(net, *task),
        Host(plain).gradients(plain, *task),
    )
    assert loss == pytest.approx(expected_loss, rel=1e-4)
    for own, full in zip(ours.populations, expected.populations, strict=True):
        shared = own.incoming[0]
        rows, columns, taps = shared.connectivity.entries(shared.weights.shape)
        summed = np.bincount(taps, np.asarray(full.incoming[0].weights)[rows, columns])
        for found, wanted in ((shared.weights.ravel(), summed), (own.v_init, full.v_init)):
            assert np.any(wanted)
            np.testing.assert_allclose(found, wanted, 0, 1e-3 * np.abs(wanted).max())


@pytest.mark.slow
@pytest.mark.parametrize("neuron", [{}, {"neuron": "qif"}])
def test_a_convolution_learns_with_the_settings_from_the_data(data, neuron, tmp_path):
    net = snnhw.new_network(data, hidden=[FIRST, {"pool": 2}], **neuron)
    net = snnhw.train(net, data, progress=False).net
    snnhw.save(net, tmp_path / "model.onnx")
    compiled = snnhw.compile(snnhw.load(tmp_path / "model.onnx"), data=data)
    assert snnhw.evaluate(compiled, data).accuracy > 0.9


@pytest.mark.slow
def test_a_convolution_is_fine_tuned_in_the_loop(data):
    net = snnhw.train(snnhw.new_network(data, hidden=[FIRST]), data, progress=False).net
    settings = {"epochs": 2, "chip_samples": 1200, "model_epochs": 8, "progress": False}
    tuned = snnhw.finetune(net, data, "mismatch30", backend=Emulator(1), **settings)
    maps = tuned.on_model["layers"]["layer0"]
    assert maps["explained"] > maps["nominal"] + 0.1
    assert tuned.history[-1]["validation_accuracy"] > 0.95
    assert tuned.samples <= 1200
    assert jax.tree.structure(tuned.net) == jax.tree.structure(net)


@pytest.mark.parametrize(("encoder", "each"), [({}, 1), ({"kind": "population", "neurons": 2}, 2)])
def test_each_colour_becomes_an_image_of_its_own(encoder, each):
    coloured = bars(30, (3,))
    keys = {"kind": "latency", "range": [0, 255]} | encoder
    net = snnhw.new_network(coloured, keys, hidden=[FIRST])
    planes = np.reshape(net.encoder.feature, (3, each, 64))
    np.testing.assert_array_equal(planes[:, -1], np.arange(192).reshape(64, 3).T)
    assert net.layers[0].projections[0].connectivity.image == (3 * each, 8, 8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hidden": [{"maps": 4}]}, r"hidden\.0\.kernel: is missing"),
        ({"hidden": [{"maps": 4, "kernal": 3}]}, "did you mean 'kernel'"),
        (
            {"hidden": [{"maps": 4, "kernel": 9}]},
            r'hidden\[0\]\["kernel"\]: is larger than its image',
        ),
        ({"hidden": [FIRST, {"pool": 7}]}, r'\[1\]\["pool"\]: is larger than its image of 6 × 6'),
        ({"hidden": [10, FIRST]}, "follows a dense layer"),
        ({"hidden": [{"pool": 2}, {"pool": 2}]}, "follows another pooling"),
        ({"hidden": [FIRST], "recurrent": True}, "recurrent: is for dense layers"),
        ({"hidden": [FIRST], "encoder": {"bias_times": [0]}}, "no place in an image"),
    ],
)
def test_what_cannot_be_built_is_refused_by_its_key(data, keys, message):
    with pytest.raises(snnhw.InputError, match=message):
        snnhw.new_network(data, **keys)


def test_a_table_is_no_image():
    table = snnhw.make_dataset(np.random.default_rng(0).random((30, 16)), np.arange(30) % 2)
    with pytest.raises(snnhw.InputError, match="set load_data's image_shape"):
        snnhw.new_network(table, hidden=[FIRST])


@pytest.mark.slow
def test_overflow_is_measured_again_after_training_on_rounded_weights(data):
    net = snnhw.new_network(data, hidden=[FIRST, {"pool": 2}])
    net = snnhw.train(net, data, progress=False).net
    tuned = snnhw.finetune(net, data, "loihi2", epochs=1, progress=False)
    assert {notes.profiled_samples for notes in tuned.compiled.notes.values()} == {len(data.train)}
