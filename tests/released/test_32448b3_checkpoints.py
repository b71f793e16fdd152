"""Runs that were broken off in the release 32448b3 must resume. Never write these files again.

That release made the calls below, and an exception stopped each in its third epoch of four.
`NAME.start.onnx` is the network that went in, and `NAME.halfway.onnx` the one after two epochs.
`NAME.finished.onnx` is the result of an unbroken run. `sent.npz` has the weights that each chip
would have run next. The run folders were stopped in the same way.
"""

import json
import shutil
from dataclasses import replace

import jax
import numpy as np
import pytest
from support.blobs import LOSS, QUICK, blobs
from support.released import DATA

import snnhw
from snnhw.backends.kit import CLOCK

STORED = DATA / "released/32448b3/checkpoints"
slow = pytest.mark.slow

CODE, SMALL = {"range": [0, 1], "span": 1.0, "bias_times": [0.0]}, {"hidden": [6], "max_spikes": 4}
NETWORKS = {
    "kernel": lambda data: snnhw.new_network(data, CODE, **SMALL, initial_delay=0.1),
    "grid": lambda data: snnhw.new_network(data, neuron="lif", hidden=[6], recurrent=True),
    "grid-jax": lambda data: snnhw.new_network(data, CODE, **SMALL, neuron="qif", steps=24),
}
TRAINING = {
    "kernel": {"engine": "kernel", "loss": LOSS, **QUICK, "batch_size": 10},
    "grid": {"engine": "grid", "batch_size": 40, "progress": False},
    "grid-jax": {"engine": "grid-jax", "loss": LOSS, **QUICK},
}
TUNING = {
    "loop": {"loss": LOSS, **QUICK},
    "loop-grid": {"batch_size": 40, "progress": False},
    "surrogate": {"batch_size": 40, "progress": False},
    "budget": {"chip_samples": 2000, "model_epochs": 2, "loss": LOSS, **QUICK},
}

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")


def all_weights(compiled):
    parts = []
    for own in sorted(compiled.projections, key=lambda own: (own.target, own.source)):
        if own.source != CLOCK:
            dense = np.zeros((compiled.sizes[own.target], compiled.sizes[own.source]), int)
            entries = own.entries()
            dense[entries.rows, entries.columns] = entries.values
            parts.append(dense.ravel())
    return np.concatenate(parts)


class Watched(snnhw.Backend):
    """An emulated chip that counts its samples, and keeps the weights of its first run."""

    def __init__(self):
        super().__init__(chip_seed=3)
        self.samples, self.first_weights = 0, None

    def load(self, compiled):
        self.compiled = compiled

    def run(self, inputs, **options):
        if self.first_weights is None:
            self.first_weights = all_weights(self.compiled)
        self.samples += len(inputs)
        with snnhw.open_backend(self.compiled, chip_seed=3) as chip:
            return chip.run(inputs, **options)


def rasters():
    rng, labels = np.random.default_rng(0), np.arange(200) % 2
    rates = np.where((np.arange(8) < 4) == labels[:, None, None], 0.4, 0.2)
    return snnhw.make_dataset(rng.random((200, 20, 8)) < rates, labels, validation=0.2, test=0.2)


def tune(name, chip, **keys):
    net, data = snnhw.load(STORED / f"{name}.start.onnx"), blobs()
    data = rasters() if name == "surrogate" else data
    return snnhw.finetune(net, data, "mismatch20", backend=chip, epochs=4, **TUNING[name] | keys)


def header(path):
    with np.load(path) as archive:
        return json.loads(archive["header"].tobytes())


def copied(name, folder):
    for path in STORED.glob(f"{name}.checkpoint.npz*"):
        shutil.copy(path, folder)
    return folder / f"{name}.checkpoint.npz"


def distance(one, other):
    pairs = zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True)
    return np.sqrt(sum(np.sum((np.asarray(a) - np.asarray(b)) ** 2) for a, b in pairs))


def assert_goes_on(history, stored):
    """The stored entries stay, to their last bit, and the other epochs follow."""
    assert [entry["epoch"] for entry in history] == [0, 1, 2, 3, 4]
    assert len(stored) == 3
    for entry, before in zip(history, stored, strict=False):
        assert entry.items() >= before.items()


@pytest.mark.parametrize("name", ["kernel", "grid", pytest.param("grid-jax", marks=slow)])
def test_the_program_that_wrote_a_checkpoint_resumes_it_twice(name, tmp_path):
    """Although today's defaults would make another network from the same call."""
    data, path = blobs(), copied(name, tmp_path)
    finished, stored = snnhw.load(STORED / f"{name}.finished.onnx"), header(path)["history"]
    for _ in range(2):
        trained = snnhw.train(
            NETWORKS[name](data), data, epochs=4, checkpoint=path, **TRAINING[name]
        )
        assert_goes_on(trained.history, stored)
        assert replace(trained.net, layers=()) == replace(finished, layers=())


@pytest.mark.parametrize("name", ["kernel", "grid", pytest.param("grid-jax", marks=slow)])
def test_training_goes_on_from_the_stored_epoch_and_weights(name, tmp_path):
    start, halfway, finished = (
        snnhw.load(STORED / f"{name}.{stage}.onnx") for stage in ("start", "halfway", "finished")
    )
    path, nets = copied(name, tmp_path), {}
    stored = header(path)["history"]
    trained = snnhw.train(
        start, blobs(), epochs=4, checkpoint=path, on_epoch=nets.__setitem__, **TRAINING[name]
    )
    assert list(nets) == [3, 4]
    assert_goes_on(trained.history, stored)
    assert distance(nets[3], halfway) < 0.5 * distance(nets[3], start)
    assert distance(nets[4], finished) < 0.5 * distance(halfway, finished)
    assert trained.net.steps == finished.steps


def test_first_weights_that_were_fitted_otherwise_do_not_stop_an_old_checkpoint(tmp_path):
    start, path = snnhw.load(STORED / "grid.start.onnx"), copied("grid", tmp_path)
    first = replace(start.layers[0], weights=start.layers[0].weights * 1.01)
    other = replace(start, layers=(first, *start.layers[1:]))
    keys = {"epochs": 4, "checkpoint": path, **TRAINING["grid"]}
    with pytest.warns(snnhw.SnnhwWarning, match="resumes all the same"):
        assert len(snnhw.train(other, blobs(), **keys).history) == 5
    with pytest.raises(snnhw.InputError, match="digest"):  # now this release wrote it
        snnhw.train(start, blobs(), **keys)


@pytest.mark.parametrize("name", [pytest.param(x, marks=slow) for x in TUNING])
def test_tuning_goes_on_from_the_stored_epoch_and_weights(name, tmp_path):
    path, chip = copied(name, tmp_path), Watched()
    stored, ledger = header(path), path.with_suffix(".npz.spent")
    spent = json.loads(ledger.read_text())["samples"] if name == "budget" else stored["samples"]
    tuned = tune(name, chip, checkpoint=path)
    assert_goes_on(tuned.history, stored["history"])
    assert tuned.samples == spent + chip.samples
    assert 0 < chip.samples <= spent  # two epochs, and one more validation of an earlier best
    with np.load(STORED / "sent.npz") as sent:
        assert np.mean(chip.first_weights == sent[name]) > 0.95  # a few may round otherwise
    assert tuned.history[4]["loss"] < tuned.history[2]["loss"]
    if name == "budget":
        assert stored["samples"] < spent < tuned.samples <= 2000
        assert json.loads(ledger.read_text())["samples"] == tuned.samples


@slow
def test_stored_measurements_spare_the_probes_of_the_synapses(tmp_path):
    keys = {"chip_samples": 1000, "model_epochs": 1}
    afresh = tune("budget", Watched(), **keys)
    tuned = tune("budget", Watched(), measurements=STORED / "chip.json", **keys)
    assert tuned.on_model["probes"] < afresh.on_model["probes"]
    tuned.measurements.save(tmp_path / "chip.json")
    stored, now = (json.loads((own / "chip.json").read_text()) for own in (STORED, tmp_path))
    for before, layer in zip(stored["layers"], now["layers"], strict=True):
        changes = np.divide(layer["synapses"][0], np.ravel(before["synapses"])) - 1
        assert np.median(np.abs(changes)) < 0.05


@slow
@pytest.mark.parametrize(("stage", "key"), [("train", "training"), ("finetune", "finetune")])
def test_a_run_folder_resumes(cli, tmp_path, stage, key):
    """A mark in the stored history would be lost if the stage began again."""
    out = shutil.copytree(STORED / f"run-{stage}", tmp_path / "run")
    stored = header(path := out / f"{stage}.checkpoint.npz")
    stored["history"][1]["loss"] += 0.125
    with np.load(path) as archive:
        arrays = {**archive, "header": np.frombuffer(json.dumps(stored).encode(), np.uint8)}
    np.savez(path, **arrays)
    done = cli("run", STORED / "experiment.yaml", "--out", out, "--resume", "--json")
    assert done.status == 0, done.err
    report, unbroken = json.loads(done.out), json.loads((STORED / "report.json").read_text())
    assert_goes_on(report[key]["history"], stored["history"])
    assert report[key]["history"][3]["loss"] == pytest.approx(
        unbroken[key]["history"][3]["loss"], rel=0.15
    )
    assert report["accuracy"] == pytest.approx(unbroken["accuracy"], abs=0.1)
    if stage == "finetune":
        assert snnhw.load(out / "model.onnx") == snnhw.load(STORED / "run-finetune/model.onnx")
