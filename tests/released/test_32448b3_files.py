"""Files that the release 32448b3 wrote, with what it made of them. Never write these again.

The networks come from `new_network` and a few epochs of `train` on made-up data, or from the
snnTorch files in `SOURCES`. Each was compiled for loihi2. `spikes.npz` has the emulator's answers,
and `host.npz` the samples and the host's answers. The targets, the recipe and the experiment were
written by hand, and read by that release. `sweep/` and `build.json` come from the commands below.
"""

import json
import shutil
import sys

import jax
import numpy as np
import onnxruntime
import pytest
from support.cores import WITH_TOOLS
from support.released import DATA, assert_fires_as_stored

import snnhw

STORED = DATA / "released/32448b3"
SPIKES = STORED / "spikes.npz"
TRAINED = ["theta", "qif", "taps", "recurrent", "convolution", "regression"]
SOURCES = {"subtracting": ("snntorch-leaky.nir", None), "graded": ("snntorch-analogue.nir", "zero")}
NETWORKS = [*TRAINED, *SOURCES]

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")


def model(name):
    return snnhw.load(STORED / f"{name}.onnx")


def compiled(name):
    return snnhw.read_compiled(STORED / f"{name}.compiled.onnx")


def host(name):
    with np.load(STORED / "host.npz") as stored:
        return {key.split("/")[1]: stored[key] for key in stored if key.startswith(f"{name}/")}


def assert_fires_as_released(name, own, backend="emulator", **options):
    graded = snnhw.encode(own, host(name)["samples"][:6]) if name == "graded" else None
    assert_fires_as_stored(SPIKES, name, own, backend, graded, **options)


def keys_of(value, prefix=""):
    """The path of each key in nested dictionaries and lists."""
    if isinstance(value, list):
        return {key for entry in value for key in keys_of(entry, prefix)}
    if isinstance(value, dict):
        paths = {f"{prefix}/{key}": entry for key, entry in value.items()}
        return set(paths).union(*(keys_of(entry, path) for path, entry in paths.items()))
    return set()


@pytest.mark.parametrize("backend", ["emulator", "onnxruntime"])
@pytest.mark.parametrize("name", NETWORKS)
def test_a_compiled_file_gives_the_same_spikes(name, backend):
    assert_fires_as_released(name, compiled(name), backend)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_compiled_file_gives_the_same_answers_when_written_again(name, tmp_path):
    expected = host(name)
    snnhw.write_compiled(compiled(name), tmp_path / "again.onnx")
    for own in compiled(name), snnhw.read_compiled(tmp_path / "again.onnx"):
        np.testing.assert_allclose(snnhw.predict(own, expected["samples"]), expected["deployed"])


@pytest.mark.parametrize("name", ["theta", "taps", "regression"])
def test_a_new_file_is_called_in_plain_onnxruntime_as_before(name, tmp_path):
    expected = host(name)
    snnhw.write_compiled(compiled(name), tmp_path / "again.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "again.onnx")
    found = session.run(None, {"samples": expected["samples"]})[0]
    np.testing.assert_allclose(found.squeeze(), expected["deployed"].squeeze())


@pytest.mark.parametrize("name", NETWORKS)
def test_compiling_a_model_again_gives_the_same_spikes(name):
    data = host(name)["samples"] if name == "graded" else None
    assert_fires_as_released(name, snnhw.compile(model(name), data=data))


@pytest.mark.parametrize("name", SOURCES)
def test_importing_again_gives_the_same_spikes(name):
    (file, reset), data = SOURCES[name], host(name)["samples"]
    own = snnhw.compile(DATA / "nir/exports" / file, tool="snntorch", reset=reset, data=data)
    assert_fires_as_released(name, own)


def test_an_export_to_nir_keeps_its_reset_and_its_steps():
    assert_fires_as_released("subtracting", snnhw.compile(STORED / "subtracting.nir"))


@pytest.mark.parametrize("file", ["taps.yaml", "convolution.json"])
def test_a_network_as_text_is_the_model(file):
    name, net = file.split(".")[0], snnhw.load(STORED / file)
    for ours, theirs in zip(*map(jax.tree.leaves, (net, model(name))), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    expected = host(name)
    found = snnhw.predict(snnhw.compile(net), expected["samples"])
    np.testing.assert_array_equal(found, expected["deployed"])


@pytest.mark.parametrize("name", NETWORKS)
def test_a_model_is_the_same_when_saved_again(name, tmp_path):
    snnhw.save(model(name), tmp_path / "again.onnx")
    assert snnhw.load(tmp_path / "again.onnx") == model(name)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_host_gives_the_same_answers(name):
    net, expected = model(name), host(name)
    samples, one = expected["samples"], 1.01 / len(expected["samples"])
    same = np.isclose(snnhw.predict(net, samples), expected["predictions"], rtol=1e-4, atol=1e-4)
    assert same.mean() > 1 - one  # rounding may move a spike to the next step
    labels = expected["labels"]
    if name != "regression" and net.readout.classes:
        labels = np.array(net.readout.classes)[labels]
    score = snnhw.evaluate(net, samples, labels)
    assert score == pytest.approx(expected["score"], abs=0.01 if name == "regression" else one)


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        ("theta", "kernel"),
        ("theta", "jax"),
        pytest.param("qif", "jax", marks=pytest.mark.slow),
        pytest.param("taps", "jax", marks=pytest.mark.slow),
    ],
)
def test_the_exact_simulation_gives_the_same_times(name, engine):
    net, expected = model(name), host(name)
    result = snnhw.simulate(net, *snnhw.encode(net, expected["samples"]).padded(), engine=engine)
    np.testing.assert_allclose(result.times, expected["times"], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(result.spikes[0][..., 0], expected["hidden"], rtol=1e-3, atol=1e-3)
    if "voltage" in expected:
        np.testing.assert_allclose(result.voltage, expected["voltage"], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("afresh", [False, True])
def test_a_target_and_a_recipe_give_the_same_imperfect_chip(afresh):
    own = compiled("imperfect")
    if afresh:
        own = snnhw.compile(model("theta"), STORED / "target.yaml", STORED / "recipe.yaml")
    assert (own.target.name, own.target.trimmable_tau) == ("bench-chip", True)
    assert (own.steps, own.weight_bits) == (48, 5)
    assert_fires_as_released("imperfect", own, chip_seed=3)


@pytest.mark.parametrize("afresh", [False, True])
def test_a_recording_with_graded_input_still_replays(afresh):
    samples = host("graded")["samples"]
    own = snnhw.compile(model("graded"), data=samples) if afresh else compiled("graded")
    with snnhw.open_backend(own, replay=STORED / "graded.snnrec") as replay:
        measured = replay.run(snnhw.encode(own, samples[:2]))
    with np.load(SPIKES) as expected:
        assert len(measured.spikes) == 2
        for layer, spikes in measured.spikes.items():
            raster = spikes.raster(own.steps, own.sizes[layer])
            np.testing.assert_array_equal(raster, expected[f"graded/spikes/{layer}"][:2])


@pytest.mark.parametrize("name", ["theta", "taps"], ids=["version 1", "version 2"])
def test_a_snapshot_still_passes_and_still_sees_a_change(name):
    samples, path = host(name)["samples"], STORED / f"{name}.snapshot.json"
    assert snnhw.EmulatedChip(compiled(name), samples).check_snapshot(path, samples=4).passed
    coarse = snnhw.compile(model(name), weight_bits=4)
    assert not snnhw.EmulatedChip(coarse, samples).check_snapshot(path, samples=4).passed


def test_a_finished_sweep_runs_no_trial_again(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)  # a trial that is not found would need it
    out = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    (out / "sweep.json").unlink()
    done = cli("sweep", STORED / "experiment.yaml", "--out", out, "--vary", "seed=0,1")
    assert done.status == 0, done.err
    stored, now = (json.loads((own / "sweep.json").read_text()) for own in (STORED / "sweep", out))
    assert keys_of(stored) <= keys_of(now)
    for before, trial in zip(stored["trials"], now["trials"], strict=True):
        assert trial["folder"] == before["folder"]
        assert trial["figures"].items() >= before["figures"].items()


@pytest.mark.slow
def test_a_report_still_gives_its_page(cli, tmp_path):
    trial = json.loads((STORED / "sweep/sweep.json").read_text())["trials"][0]
    folder = shutil.copytree(STORED / "sweep" / trial["folder"], tmp_path / "run")
    done = cli("report", folder)
    assert (done.status, "warning" in done.err.lower()) == (0, False), done.err
    assert f"{100 * trial['figures']['test_deployed']:.1f}" in (folder / "report.html").read_text()


@pytest.mark.slow
def test_an_experiment_still_runs_and_its_report_keeps_its_keys(tmp_path):
    trial = json.loads((STORED / "sweep/sweep.json").read_text())["trials"][0]
    stored = json.loads((STORED / "sweep" / trial["folder"] / "report.json").read_text())
    snnhw.run(STORED / "experiment.yaml", tmp_path, progress=False, page=False)
    report = json.loads((tmp_path / "report.json").read_text())
    assert not keys_of(stored) - keys_of(report)
    assert report["samples"] == stored["samples"]
    assert report["accuracy"] == pytest.approx(stored["accuracy"], abs=0.1)


class TestBuild:
    pytestmark = WITH_TOOLS

    def test_its_figures_keep_their_keys_and_the_core_its_identity(self, cli, tmp_path):
        """The driver recognises a board that is already programmed by that identity."""
        out = tmp_path / "my core"
        options = "--target", STORED / "core.yaml", "--board", "ulx3s-85f", "--out", out
        assert (done := cli("fpga", "build", *options)).status == 0, done.err
        assert f"openFPGALoader -b ulx3s '{out}/core.bit'" in done.out
        assert {"synthesising", "placing", "routing"} <= set(done.err.split())
        assert b"LFE5U-85F" in (out / "core.bit").read_bytes()[:100]
        assert "module snnhw_core(" in (out / "core.v").read_text()
        stored, now = (json.loads((folder / "build.json").read_text()) for folder in (STORED, out))
        assert now["fmax_mhz"] > now["clock_mhz"] == 25
        assert (500 < now["luts"] < 5000, now["multipliers"]) == (True, 5)  # one for graded input
        assert keys_of(stored) <= keys_of(now)
        same = "target", "board", "identity", "seed", "passed", "clock_mhz", "baud", "available"
        assert [now[key] for key in same] == [stored[key] for key in same]
