"""Files written at version 2 of each format must open for ever. Never write these again."""

from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from support.graphs import mixed_graph
from support.model_files import assert_identical, random_model
from support.streams import tones

import snnhw
from snnhw.formats.model_file import read_model
from snnhw.formats.onnx_file import read_onnx
from snnhw.graph.ends import with_readout

FOLDER = Path(__file__).parents[1] / "data" / "formats"
EVENTS = FOLDER.parent / "nir" / "events.csv"


@pytest.mark.parametrize("name", ["model-v2.onnx", "network-v2.yaml"])
def test_a_graph_opens_whole(name):
    assert_identical(read_model(FOLDER / name), mixed_graph())


def test_an_export_keeps_its_read_out():
    expected = with_readout(read_model(FOLDER / "model-v1.onnx"), "count")
    assert_identical(read_model(FOLDER / "export-v2.nir"), expected)


def test_a_compiled_file_still_means_what_its_own_graph_computes():
    compiled = snnhw.read_compiled(path := FOLDER / "compiled-v2.onnx")
    raster = (np.random.default_rng(0).random((40, 20, compiled.inputs)) < 0.3).astype(np.int32)
    (stored,) = onnxruntime.InferenceSession(path).run(["prediction"], {"input_spikes": raster})
    assert len(set(stored)) > 1
    measured = snnhw.open_backend(compiled).run(snnhw.Spikes.from_raster(raster))
    np.testing.assert_array_equal(snnhw.predict(compiled, measured), stored)


def test_a_snapshot_with_voltages_still_passes():
    chip = snnhw.EmulatedChip(FOLDER / "compiled-v2.onnx", EVENTS)
    chip.assert_snapshot(FOLDER / "snapshot-v2.json", samples=4)


@pytest.mark.parametrize(("kind", "version"), [(None, 1), ("count", 2)])
def test_it_is_written_only_where_version_1_will_not_do(kind, version, tmp_path):
    net = with_readout(random_model("theta", classifier=True), kind)
    snnhw.save(net, tmp_path / "model.onnx")
    target = snnhw.compile(net).target.model_copy(update={"neuron_models": ("theta", "lif")})
    snnhw.write_compiled(snnhw.compile(net, target), tmp_path / "compiled.onnx")
    assert [read_onnx(path).version for path in tmp_path.iterdir()] == [version, version]


def test_a_network_for_sound_keeps_its_front_end_its_grid_and_its_answers():
    net = snnhw.load(FOLDER / "sound-model-v2.onnx")
    compiled = snnhw.read_compiled(FOLDER / "sound-compiled-v2.onnx")
    assert (net.steps, net.neuron.tau_syn, len(net.layers[0].parameters["tau"])) == (40, 0.01, 6)
    sounds, labels = tones()
    for stored in (net, compiled):
        found = snnhw.predict(stored, sounds, rate=8000)
        assert [net.readout.classes[index] for index in found] == labels
    assert snnhw.compare_with_source(
        compiled, net, snnhw.encode(compiled, sounds, rate=8000)
    ).passed


def test_an_import_keeps_its_resets_its_graded_input_and_how_it_was_read():
    source = FOLDER.parent / "nir/exports/snntorch-analogue.nir"
    x, path = np.load(source.with_suffix(".npz"))["input"], FOLDER / "import-compiled-v2.onnx"
    compiled = snnhw.read_compiled(path)
    assert [own.model for own in compiled.populations] == ["subtracting_lif", "lif"]
    inputs = snnhw.encode(compiled, x)
    for name in (source, FOLDER / "import-model-v2.onnx"):
        assert snnhw.compare_with_source(compiled, name, inputs).passed
    feed = {"input_spikes": inputs.raster(60, compiled.inputs)}
    (stored,) = onnxruntime.InferenceSession(path).run(["prediction"], feed)
    np.testing.assert_array_equal(snnhw.predict(compiled, x), stored)
    model, export = (snnhw.load(FOLDER / x) for x in ("import-model-v2.onnx", "import-v2.nir"))
    np.testing.assert_array_equal(snnhw.predict(export, x), snnhw.predict(model, x))


def test_a_regression_keeps_its_units_its_categories_and_its_open_settings(tmp_path):
    (rows := tmp_path / "homes.csv").write_text("town,area\nBath,50\nYork,50\nYork,120\n")
    net = snnhw.load(FOLDER / "regression-model-v2.onnx")
    assert (net.suggested, net.readout.quantities[0].name) == (True, "price")
    for stored in (net, snnhw.read_compiled(FOLDER / "regression-compiled-v2.onnx")):
        np.testing.assert_allclose(snnhw.predict(stored, rows), [200e3, 100e3, 240e3], rtol=0.15)


def test_a_network_for_spike_trains_keeps_giving_times():
    samples, targets = np.array([[0.2], [0.8]]), [[[1.3]], [[1.6]]]
    compiled = snnhw.read_compiled(FOLDER / "times-compiled-v2.onnx")
    for stored in (snnhw.load(FOLDER / "times-model-v2.onnx"), compiled):
        np.testing.assert_allclose(snnhw.predict(stored, samples)[..., :1], targets, atol=0.05)
