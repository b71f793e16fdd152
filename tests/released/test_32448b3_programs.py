"""Programs as they were written against the release 32448b3. Never adapt them."""

import csv
import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support.blobs import LOSS, QUICK, blob_experiment, blob_network, blob_points, blobs
from support.released import DATA

import snnhw

STORED = DATA / "released/32448b3"
EXPORT = DATA / "nir/exports/snntorch-leaky"
slow = pytest.mark.slow

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")


@slow
def test_a_graph_is_built_by_hand(tmp_path):
    kernel = jnp.array([[[[1.0, 0.5], [0.5, 1.0]]]])
    image = {"kind": "convolution", "image": [1, 2, 3]}
    skip = {"kind": "sparse", "shape": [2, 6], "rows": [0, 1], "columns": [0, 2]}
    maps = snnhw.Layer(
        None,
        jnp.zeros(2),
        projections=(snnhw.Projection("input", kernel, None, image),),
        name="maps",
    )
    total = snnhw.Layer(
        0.2 * jnp.eye(2),
        jnp.zeros(2),
        projections=(snnhw.Projection("input", jnp.full(2, 2.0), connectivity=skip),),
        neuron=snnhw.LIF(2.0, bias=0.1, fires=False),
        name="sum",
    )
    snnhw.save(snnhw.Network((maps, total), snnhw.Theta(), 4.0), tmp_path / "graph.yaml")
    net = snnhw.load(tmp_path / "graph.yaml")
    events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [2]])
    result = snnhw.simulate(net, *events.padded())
    assert (result.voltage.argmax(axis=1).tolist(), result.counts) == ([0, 1], None)
    compiled = snnhw.compile(net)
    assert (compiled.readout.kind, compiled.output) == ("voltage", "sum")
    assert snnhw.predict(net, events).tolist() == snnhw.predict(compiled, events).tolist() == [0, 1]


def test_a_score_is_a_number_with_its_details():
    data, net = blobs(), snnhw.load(STORED / "taps.onnx")
    for own in net, snnhw.compile(net, "loihi2", data=data.validation):
        score = snnhw.evaluate(own, data)
        assert score == score.accuracy == np.mean(score.predictions == data.test.labels) > 0.9
        assert (score.samples, score.no_spike) == (80, 0)


def test_a_compiled_network_is_checked():
    data, net = blobs(), snnhw.load(STORED / "theta.onnx")
    compiled = snnhw.compile(net, steps=96, weight_bits=8)
    inputs = snnhw.encode(compiled, data.test.take(np.arange(5)))
    comparison = snnhw.verify(compiled, inputs, "onnxruntime")
    assert (comparison.passed, comparison.mismatched_spikes, comparison.first) == (True, 0, None)
    assert snnhw.compare_with_source(compiled, net, inputs).passed
    other = dataclasses.replace(net, layers=jax.tree.map(lambda x: 0.5 * x, net.layers))
    assert not snnhw.compare_with_source(compiled, other, inputs).passed
    assert snnhw.violations(compiled, "loihi1")
    assert not snnhw.violations(compiled, "loihi2")
    chip = snnhw.EmulatedChip(compiled, *blob_points(30))
    chip.assert_accuracy(0.7)
    with pytest.raises(snnhw.CheckFailed):
        chip.assert_operations(1)


def test_an_import_is_compared_with_its_tool():
    """`predict` runs an import on the engine `stepped`."""
    source = EXPORT.with_suffix(".nir")
    with np.load(EXPORT.with_suffix(".npz")) as saved:
        x, y = saved["input"], saved["output"]
    compiled = snnhw.compile(source, "loihi2", tool="snntorch", data=x)
    wrong = snnhw.compile(source, "loihi2", tool="snntorch", reset="zero", data=x)
    right, wrong = (snnhw.compare_with_tool(own, x, y) for own in (compiled, wrong))
    assert (right.passed, wrong.passed, right.distance < wrong.distance) == (True, False, True)
    net = snnhw.load(source, tool="snntorch", steps=60)
    np.testing.assert_array_equal(snnhw.predict(net, x), y.sum(axis=1).argmax(axis=1))
    with pytest.raises(snnhw.InputError, match="subtract"):
        snnhw.compile(net, "loihi1")


@slow
@pytest.mark.parametrize("engine", ["auto", "kernel", "jax", "grid", "grid-jax"])
def test_each_engine_trains_under_its_name(cli, tmp_path, engine):
    options = "--set", f"train.engine={engine}", "--set", "train.epochs=8", "--json"
    done = cli("train", blob_experiment(tmp_path), "--out", tmp_path / "run", *options)
    assert done.status == 0, done.err
    report = json.loads(done.out)
    assert report["settings"]["train"]["engine"] == engine
    assert report["training"]["engine"] == engine.replace("auto", "kernel")
    assert report["accuracy"]["host"] > 0.8


@slow
@pytest.mark.parametrize("engine", ["auto", "kernel", "jax", "grid", "grid-jax"])
def test_each_engine_tunes_in_the_loop(engine):
    data, net = blobs(), snnhw.load(STORED / "theta.onnx")
    untuned = snnhw.compile(net, "mismatch20")
    with snnhw.open_backend(untuned, chip_seed=3) as chip:
        keys = {"engine": engine, "epochs": 3, "loss": LOSS, **QUICK}
        tuned = snnhw.finetune(net, data, "mismatch20", backend=chip, **keys)
    assert tuned.engine == engine.replace("auto", "grid")
    assert tuned.history[-1]["loss"] < tuned.history[1]["loss"]
    before, after = (snnhw.evaluate(own, data, chip_seed=3) for own in (untuned, tuned.compiled))
    assert after > before + 0.15


@slow
def test_an_import_is_converted_and_tuned_by_the_engine_surrogate(cli, tmp_path):
    rng, labels = np.random.default_rng(0), np.arange(200) % 2
    rates = np.where((np.arange(8) < 4) == labels[:, None, None], 0.4, 0.2)
    np.savez(tmp_path / "data.npz", x=rng.random((200, 20, 8)) < rates, y=labels)
    options = "--model", STORED / "checkpoints/surrogate.start.onnx", "--target", "loihi1"
    options += "--out", tmp_path / "run", "--set", "finetune.epochs=2", "--json"
    done = cli("finetune", tmp_path / "data.npz", *options)
    assert done.status == 0, done.err
    report = json.loads(done.out)
    assert report["finetune"]["engine"] == "surrogate"
    assert report["finetune"]["converted"]
    assert report["accuracy"]["after_finetune"] > 0.8
    assert snnhw.read_compiled(tmp_path / "run/finetuned-compiled.onnx").target.name == "loihi1"


@slow
def test_a_loss_of_ones_own_reads_voltages_and_counts_on_the_grid():
    def loss(result, labels):
        wrong = optax.softmax_cross_entropy_with_integer_labels(4 * result.voltage, labels)
        return wrong.mean() + 0.01 * (result.counts[0].mean() - 2) ** 2

    data = blobs()
    net = snnhw.new_network(data, neuron=snnhw.LIF(tau=0.4), hidden=[12], readout="voltage")
    matrices = jax.tree.map(lambda leaf: leaf.ndim == 2, net)
    keys = {"loss": loss, "optimizer": optax.adam(0.02), "mask": matrices, "progress": False}
    trained = snnhw.train(net, data, epochs=10, batch_size=40, **keys)
    assert (trained.stalled, trained.net.steps) == (None, 30)
    assert snnhw.evaluate(trained.net, data) > 0.9
    np.testing.assert_array_equal(trained.net.layers[0].v_init, net.layers[0].v_init)


@slow
def test_a_quantity_is_learned_in_its_own_units():
    points, _ = blob_points()
    data = snnhw.make_dataset(points, 1000 + 500 * points[:, 0] - 300 * points[:, 1])
    net = snnhw.train(snnhw.new_network(data, hidden=[16]), data, epochs=15, progress=False).net
    compiled = snnhw.compile(net, data=data.train)
    assert snnhw.evaluate(compiled, data).r2 > 0.7
    assert np.mean(snnhw.predict(compiled, data.test)) == pytest.approx(
        np.mean(data.test.values), rel=0.05
    )


def test_wrong_arguments_are_input_errors():
    data = blobs()
    with pytest.raises(snnhw.InputError, match="engine"):
        snnhw.train(blob_network(data), data, engine="no-such-engine")
    with pytest.raises(ValueError, match="epochs"):
        snnhw.train(blob_network(data), data, epoch=1)


@slow
def test_the_commands_take_a_table_to_a_chip(cli, tmp_path, monkeypatch):
    def succeeds(line):
        done = cli(*line.split())
        assert done.status == 0, done.err
        return done.out

    blob_experiment(tmp_path)
    monkeypatch.chdir(tmp_path)
    succeeds("init blobs.csv --label label --neuron lif --out own.yaml")
    report = json.loads(succeeds("train own.yaml --out run --set train.epochs=10 --json"))
    assert (report["training"]["engine"], report["training"]["grid_steps"]) == ("grid", 30)
    succeeds("export run/model.onnx --out net.json")
    succeeds("compile net.json --target loihi2 --data blobs.csv --weight-bits 6 --out chip.onnx")
    assert snnhw.read_compiled("chip.onnx").weight_bits == 6
    succeeds("verify chip.onnx --backend onnxruntime --source net.json --data blobs.csv")
    accuracy = json.loads(succeeds("evaluate chip.onnx --data blobs.csv --json"))["accuracy"]
    succeeds("predict chip.onnx blobs.csv --out answers.csv")
    rows = list(csv.DictReader((tmp_path / "answers.csv").read_text().splitlines()))
    assert list(rows[0]) == ["sample", "prediction"]
    right = [row["prediction"] == "abc"[n % 3] for n, row in enumerate(rows)]
    assert np.mean(right) == pytest.approx(accuracy)
    assert accuracy > 0.9

    checks = "--data", "blobs.csv", "--fits", "--min-accuracy", 0.9, "--max-operations", 1, "--json"
    done = cli("check", "chip.onnx", *checks)
    passed = {check["name"]: check["passed"] for check in json.loads(done.out)["checks"]}
    assert (done.status, passed) == (1, {"fits": True, "accuracy": True, "operations": False})
    assert cli("inspect", "missing.onnx").status == 2
