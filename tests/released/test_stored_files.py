"""Files that the first release wrote, with what it made of them. Never write these again."""

import shutil

import jax
import numpy as np
import pytest
from support.blobs import LOSS, QUICK, blob_network, blobs
from support.released import DATA, assert_fires_as_stored

import snnhw

STORED = DATA / "released"
SOURCES = {
    "graph": ("released/graph.nir", 1.0),
    "rate-coded": ("nir/rate-coded.nir", 1.0),
    "integrator": ("nir/integrator.nir", 1.0),
    "plain": ("released/plain.yaml", None),
    "export": ("formats/export-v1.nir", None),
    "model": ("formats/model-v1.onnx", None),
}

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")


def assert_fires_as_released(name, compiled, backend="emulator"):
    assert_fires_as_stored(STORED / "spikes.npz", name, compiled, backend)


@pytest.mark.parametrize("backend", ["emulator", "onnxruntime"])
@pytest.mark.parametrize("name", ["graph", "rate-coded", "integrator", "plain"])
def test_a_compiled_file_gives_the_same_spikes(name, backend):
    assert_fires_as_released(name, snnhw.read_compiled(STORED / f"{name}.compiled.onnx"), backend)


@pytest.mark.parametrize("name", SOURCES)
def test_compiling_again_gives_the_same_spikes(name):
    path, dt = SOURCES[name]
    assert_fires_as_released(name, snnhw.compile(DATA / path, steps=20, dt=dt))


def test_the_snapshot_of_an_import_still_passes():
    chip = snnhw.EmulatedChip(STORED / "rate-coded.compiled.onnx", DATA / "nir/events.csv")
    assert chip.check_snapshot(STORED / "rate-coded.snapshot.json", samples=4)


@pytest.mark.parametrize("afresh", [False, True])
def test_the_recording_of_an_import_still_replays(afresh):
    compiled = snnhw.read_compiled(STORED / "graph.compiled.onnx")
    if afresh:
        compiled = snnhw.compile(STORED / "graph.nir", steps=20, dt=1.0)
    with (
        np.load(STORED / "spikes.npz") as expected,
        snnhw.open_backend(compiled, replay=STORED / "graph.snnrec") as replay,
    ):
        spikes = replay.run(snnhw.Spikes.from_raster(expected["graph/input"][:1])).spikes["third"]
        np.testing.assert_array_equal(spikes.raster(20, 3), expected["graph/spikes/third"][:1])


QIF = {"neuron": {"model": "qif", "tau": 0.6}, "max_spikes": 8}  # a new run would take the grid


@pytest.mark.parametrize(
    ("prefix", "network"),
    [("", {"initial_delay": 0.1}), pytest.param("qif-", QIF, marks=pytest.mark.slow)],
    ids=["theta", "qif"],
)
def test_a_checkpoint_from_halfway_resumes_to_the_same_weights(tmp_path, prefix, network):
    data, epochs = blobs(), []
    trained = snnhw.train(
        blob_network(data, hidden=[4], **network),
        data,
        epochs=3,
        loss=LOSS,
        checkpoint=shutil.copy(STORED / f"{prefix}halfway.checkpoint.npz", tmp_path),
        on_epoch=lambda epoch, _: epochs.append(epoch),
        **QUICK,
    )
    assert epochs == [2, 3]
    assert trained.net.steps is None
    finished = snnhw.load(STORED / f"{prefix}finished.onnx")
    for ours, theirs in zip(*map(jax.tree.leaves, (trained.net, finished)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)  # another processor rounds otherwise


def test_a_model_is_written_again_byte_for_byte(tmp_path):
    snnhw.save(snnhw.load(STORED / "finished.onnx"), tmp_path / "again.onnx")
    assert (tmp_path / "again.onnx").read_bytes() == (STORED / "finished.onnx").read_bytes()
