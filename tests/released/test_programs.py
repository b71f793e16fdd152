"""Programs as they were written against the first release. Never adapt them."""

import copy
import dataclasses
import json
import math
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import onnxruntime
import optax
import pytest
from support.blobs import LOSS, QUICK, blob_experiment, blob_network, blobs

import snnhw
from snnhw.backends.registry import backend_status

NIR_FILE = "tests/data/nir/rate-coded.nir"


def by_hand():
    layers = (
        snnhw.Layer(jnp.array([[1.0, 0.5], [0.2, -0.3], [0.7, 0.9]]), jnp.full(3, 0.5)),
        snnhw.Layer(
            weights=jnp.ones((2, 3)), v_init=jnp.array([0.5, 0.0]), delays=jnp.full(3, 0.2)
        ),
    )
    return snnhw.Network(layers, snnhw.Theta(1.0, 1.25), 2.0, snnhw.Pseudo("rate", 2.0), 4)


def first_times(net):
    return snnhw.simulate(net, [0.1, 0.3], [0, 1]).times[:, 0]


def test_a_network_is_built_read_and_replaced():
    net = by_hand()
    assert (net.neuron.model, net.neuron.tau, net.neuron.drive) == ("theta", 1.0, 1.25)
    assert (net.duration, net.pseudo.kind, net.max_spikes, net.readout) == (2.0, "rate", 4, None)
    assert net.layers[0].weights.shape == (3, 2)
    assert net.layers[0].recurrent is net.layers[0].i_init is None
    silent = [dataclasses.replace(layer, weights=0 * layer.weights) for layer in net.layers]
    slow = dataclasses.replace(net.neuron, tau=2.0)
    free = dataclasses.replace(net, layers=tuple(silent), neuron=slow, duration=4.0)
    assert first_times(free)[0] == pytest.approx(math.pi, rel=1e-5)
    assert copy.deepcopy(net) == net
    assert not bool(free == net)
    with pytest.raises(dataclasses.FrozenInstanceError):
        net.duration = 3.0


def test_a_network_is_a_pytree_of_its_parameters(tmp_path):
    net = by_hand()
    paths = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(net)]
    names = ["0].weights", "0].v_init", "1].weights", "1].v_init", "1].delays"]
    assert paths == [f".layers[{name}" for name in names]
    changed = eqx.tree_at(lambda net: net.layers[1].weights, net, jnp.zeros((2, 3)))
    assert not changed.layers[1].weights.any()
    swapped = eqx.tree_at(lambda net: net.layers[1], net, changed.layers[1])
    assert eqx.tree_equal(swapped, changed)
    eqx.tree_serialise_leaves(tmp_path / "leaves.eqx", changed)
    assert eqx.tree_equal(eqx.tree_deserialise_leaves(tmp_path / "leaves.eqx", net), changed)

    optimiser = optax.sgd(0.05)
    gradient = jax.jit(jax.grad(lambda net: first_times(net).sum()))(net)
    updates, _ = optimiser.update(gradient, optimiser.init(net), net)
    assert isinstance(gradient, snnhw.Network)
    assert first_times(optax.apply_updates(net, updates)).sum() < first_times(net).sum()


def test_a_network_is_a_mask():
    data = blobs()
    net = blob_network(data)
    mask = jax.tree.map(lambda leaf: leaf.ndim == 2, net)
    last = snnhw.Layer(jnp.zeros((3, 12)), jnp.ones(3))
    mask = dataclasses.replace(mask, layers=(mask.layers[0], last))
    trained = snnhw.train(net, data, epochs=1, mask=mask, loss=LOSS, keep="last", **QUICK).net
    moved = [
        [bool(np.any(getattr(a, key) != getattr(b, key))) for key in ("weights", "v_init")]
        for a, b in zip(net.layers, trained.layers, strict=True)
    ]
    assert moved == [[True, False], [False, True]]
    assert trained.readout.classes == data.classes


def test_train_save_compile_predict_and_tune(tmp_path):
    data = blobs()
    net = snnhw.train(blob_network(data), data, epochs=15, loss=LOSS, **QUICK).net
    snnhw.save(net, tmp_path / "model.onnx")
    compiled = snnhw.compile(snnhw.load(tmp_path / "model.onnx"), "loihi2", data=data.train)
    assert [p.name for p in compiled.populations] == ["layer0", "layer1"]
    assert (compiled.readout.kind, compiled.readout.classes) == ("first_spike", data.classes)
    predictions = snnhw.predict(compiled, data.test)
    assert np.mean(predictions == data.test.labels) > 0.9
    assert np.mean(predictions == snnhw.predict(net, data.test)) > 0.9
    with snnhw.open_backend(compiled) as chip:
        measured = chip.run(snnhw.encode(compiled, data.test))
    np.testing.assert_array_equal(snnhw.predict(compiled, measured), predictions)

    snnhw.write_compiled(compiled, tmp_path / "compiled.onnx")
    samples = data.test.take(np.arange(len(data.test))).astype(np.float32)
    (plain,) = onnxruntime.InferenceSession(tmp_path / "compiled.onnx").run(
        None, {"samples": samples}
    )
    np.testing.assert_array_equal(plain, predictions)

    tuned = snnhw.finetune(net, data, epochs=1, readout="spikes", loss=LOSS, **QUICK)
    assert tuned.samples > tuned.calibration.samples > 0
    assert tuned.compiled.target.name == "mismatch20"


def test_an_import_gives_its_output_spikes_first(request, tmp_path):
    compiled = snnhw.compile(request.config.rootpath / NIR_FILE, dt=1.0, steps=5)
    snnhw.write_compiled(compiled, tmp_path / "compiled.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "compiled.onnx")
    raster = np.eye(5, 2, dtype=np.int32)[None]
    np.testing.assert_array_equal(session.run(None, {"input_spikes": raster})[0], raster)
    assert session.get_outputs()[0].name == "output_spikes"


@pytest.mark.slow
def test_json_results_keep_their_keys(cli, tmp_path):
    overrides = "train.epochs=2", "finetune.epochs=1", "finetune.readout=spikes"
    options = [word for override in overrides for word in ("--set", override)]
    out = tmp_path / "run"
    report = json.loads(cli("run", blob_experiment(tmp_path), "--out", out, "--json", *options).out)
    assert report["settings"]["finetune"]["readout"] == "spikes"
    assert report["settings"]["network"]["neuron"].keys() == {"model", "tau", "drive"}
    assert report["settings"]["network"]["pseudo"] == {"kind": "rate", "d": 2.0}
    assert report["finetune"]["calibration_samples"] > 0
    assert report["cost"].keys() >= {"per_sample", "until_first_output"}
    assert report["verify"]["onnxruntime"].keys() >= {"spikes", "mismatched_spikes", "first"}
    layer = json.loads(cli("inspect", out / "compiled.onnx", "--json").out)["layers"][0]
    assert (layer["name"], layer["model"], layer["calibration_samples"]) == ("layer0", "theta", 260)
    model = json.loads(cli("inspect", out / "model.onnx", "--json").out)["model"]
    assert (model["neuron"]["model"], model["inputs"]) == ("theta", 5)
    assert model["layers"][0].items() >= {"neurons": 12, "weights": 60, "recurrent": False}.items()


@pytest.mark.skipif(bool(backend_status()["lava"]), reason="needs Lava")
def test_lavas_process_is_found_under_its_first_name(request):
    program = """
import sys, snnhw
graph = snnhw.lava_graph(snnhw.read_compiled(sys.argv[1]), chip_seed=0)
from snnhw.backends.lava.qif import QIF
((process, neurons),) = graph.layers["layer1"]
assert isinstance(process, QIF) and process.overshoot_out.shape == neurons.shape
"""
    path = request.config.rootpath / "tests/checks/frozen/theta.onnx"
    subprocess.run([sys.executable, "-c", program, path], check=True, timeout=120)
