import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.blobs import blob_experiment

import snnhw
from snnhw.backends import registry
from snnhw.backends.emulator import Emulator
from snnhw.files import builtin_files
from snnhw.graph.spikes import Spikes
from snnhw.pipeline.experiment import load_experiment
from snnhw.pipeline.folder import read_report

FORMATS = Path(__file__).parents[1] / "data" / "formats"
BRIEF = ("--set", "train.epochs=8", "--set", "finetune.epochs=0")


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    return blob_experiment(tmp_path_factory.mktemp("blobs"))


@pytest.fixture(scope="module")
def finished(experiment):
    snnhw.run(experiment, experiment.parent / "run", progress=False)
    return experiment.parent / "run"


def test_a_run_writes_its_files_and_figures(finished):
    report = read_report(finished)
    assert {"model.onnx", "compiled.onnx", "finetuned.onnx", "report.html"} < {
        p.name for p in finished.iterdir()
    }
    assert report["accuracy"].keys() == {"host", "deployed", "before_finetune", "after_finetune"}
    assert (
        min(report["accuracy"]["host"], report["accuracy"]["deployed"], report["agreement"]) > 0.95
    )
    assert report["accuracy"]["after_finetune"] >= report["accuracy"]["before_finetune"]
    check = report["verify"]["onnxruntime"]
    assert (check["samples"], check["mismatched_spikes"]) == (5, 0)
    assert check["spikes"] > 0
    assert snnhw.load(finished / "model.onnx").readout.classes == ("a", "b", "c")


@pytest.mark.parametrize(
    ("file", "figure"),
    [("model", "host"), ("compiled", "deployed"), ("finetuned-compiled", "after_finetune")],
)
def test_each_file_gives_its_reported_accuracy(cli, experiment, finished, file, figure):
    done = cli("evaluate", finished / f"{file}.onnx", "--data", experiment, "--json")
    assert json.loads(done.out)["accuracy"] == read_report(finished)["accuracy"][figure]


@pytest.mark.slow
def test_train_then_finetune_is_the_same_as_run(cli, experiment, finished, tmp_path):
    assert cli("train", experiment, "--out", tmp_path).status == 0
    done = cli(
        "finetune", experiment, "--model", tmp_path / "model.onnx", "--out", tmp_path, "--json"
    )
    assert "training" in json.loads(done.out)
    for name in ("model.onnx", "finetuned.onnx", "finetuned-compiled.onnx"):
        assert (tmp_path / name).read_bytes() == (finished / name).read_bytes()


def test_files_of_an_earlier_run_are_set_aside(cli, experiment, finished, tmp_path):
    out = shutil.copytree(finished, tmp_path / "run")
    refused = cli("train", experiment, "--out", out, "--resume", "--set", "seed=5")
    assert (refused.status, "seed = 0, not 5" in refused.err) == (2, True)
    assert (out / "compiled.onnx").exists()
    assert cli("train", experiment, "--out", out, "--set", "train.epochs=1").status == 0
    assert not (out / "compiled.onnx").exists()
    assert (out / "previous/model.onnx").read_bytes() == (finished / "model.onnx").read_bytes()


def test_failed_reruns_leave_the_last_whole_run(cli, experiment, finished, tmp_path, monkeypatch):
    def full(*given):
        raise snnhw.InputError("the disk is full")

    out = shutil.copytree(finished, tmp_path / "run")
    (out / "previous").mkdir(exist_ok=True)
    (out / "previous/aware.onnx").write_text("of a run before that")
    monkeypatch.setattr("snnhw.pipeline.stages.write_compiled", full)
    for seed in 1, 2:
        assert cli("run", experiment, "--out", out, *BRIEF, "--set", f"seed={seed}").status == 2
    kept = {path.name: path.read_bytes() for path in (out / "previous").iterdir()}
    assert kept == {name: (finished / name).read_bytes() for name in kept}
    assert {"model.onnx", "compiled.onnx", "report.json"} <= kept.keys()
    assert (out / "unfinished/model.onnx").exists()


def test_resuming_with_more_epochs_fine_tunes_the_new_model(experiment, finished, tmp_path):
    out = shutil.copytree(finished, tmp_path / "run")
    longer = {"train.epochs": 16, "verify.backends": []}
    with pytest.warns(snnhw.SnnhwWarning) as caught:
        report = snnhw.run(experiment, out, longer, resume=True, progress=False, page=False)
    assert "cosine schedule stretches" in str(caught[0].message)
    assert report["training"]["history"][:-1] == read_report(finished)["training"]["history"]
    assert "after_finetune" in report["accuracy"]


@pytest.mark.slow
def test_data_may_be_a_built_in_experiment(cli, tmp_path):
    trained = cli("train", "yinyang", "--out", tmp_path, "--set", "train.epochs=0")
    assert "no output spike" in trained.out
    source = builtin_files("examples")["yinyang-delays"]
    by_name, by_path = (
        cli("evaluate", tmp_path / "model.onnx", "--data", data)
        for data in ("yinyang-delays", source)
    )
    assert "no such file" not in by_name.err
    assert (by_name.status, by_name.out) == (by_path.status, by_path.out)


@pytest.mark.slow
def test_resuming_keeps_the_earlier_recording(cli, experiment, finished, tmp_path):
    recording = tmp_path / "night.snnrec"
    job = ("finetune", experiment, "--model", finished / "model.onnx", "--out", tmp_path / "run")
    assert cli(*job, "--set", f"finetune.record={recording}").status == 0
    earlier = recording.read_bytes()
    refused = cli(*job, "--set", f"finetune.record={recording}", "--resume", "--set", "seed=5")
    assert (refused.status, recording.read_bytes()) == (2, earlier)
    resumed = cli(*job, "--set", f"finetune.record={recording}", "--resume")
    assert (resumed.status, "night-part1.snnrec" in resumed.err) == (0, True)
    assert (tmp_path / "night-part1.snnrec").read_bytes() == earlier
    assert 0 < recording.stat().st_size < len(earlier)


def test_fine_tuning_does_not_overwrite_its_input(cli, experiment, finished):
    done = cli("finetune", experiment, "--model", finished / "finetuned.onnx", "--out", finished)
    assert (done.status, "choose another folder" in done.err) == (2, True)


def test_quantisation_aware_training_wins_back_ternary_weights(experiment, tmp_path):
    settings = {"compile.weight_bits": 2, "finetune": None, "verify.backends": []}
    aware = {"compile.aware": {"epochs": 15, "batch_size": 40, "learning_rate": 0.02}}
    report = snnhw.run(experiment, tmp_path, settings | aware, progress=False, page=False)
    assert report["compiled"]["weight_bits"] == 2
    assert report["aware"]["history"][0]["validation_accuracy"] < 0.9
    assert report["accuracy"]["deployed"] > 0.95


def test_without_lava_its_check_is_skipped_unless_asked_for(cli, experiment, tmp_path, monkeypatch):
    monkeypatch.setattr("snnhw.backends.lava.install._exists", lambda module: False)
    done = cli("run", experiment, "--out", tmp_path, *BRIEF, "--set", "verify.backends=auto")
    assert done.status == 0
    assert "Lava check was skipped" in done.out
    assert "lava-nc==0.10.0" in done.out
    assert "lava" not in read_report(tmp_path)["verify"]
    asked = cli("run", experiment, "--out", tmp_path / "b", "--set", "verify.backends=[lava]")
    assert (asked.status, "lava-nc==0.10.0" in asked.err) == (2, True)
    assert not (tmp_path / "b").exists()
    found = json.loads(cli("doctor", "--json").out)["backends"]
    assert [found[name]["usable"] for name in ("emulator", "onnxruntime", "lava")] == [
        True,
        True,
        False,
    ]


class Deaf(Emulator):
    def run(self, inputs, **options):
        return super().run(
            Spikes(inputs.offsets * 0, inputs.steps[:0], inputs.neurons[:0]), **options
        )


def test_a_run_fails_when_a_backend_differs(cli, experiment, tmp_path, monkeypatch):
    find = registry._find_class
    monkeypatch.setattr(registry, "_find_class", lambda n: Deaf if n == "onnxruntime" else find(n))
    done = cli("run", experiment, "--out", tmp_path, *BRIEF)
    assert done.status == 1
    assert "first at sample 0" in done.out


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("train.epoch=3", "did you mean 'epochs'"),
        ("train.epochs=-1", "train.epochs"),
        ("train.epochs", "KEY=VALUE"),
        ("train.epochs.x=1", "has no keys"),
        ("train.optimizer=adamm", "train.optimizer"),
        ("train.learning_rate=.nan", "train.learning_rate"),
        (
            "network.neuron={model: izhikevich}",
            "lif, qif, resonator, stepped_lif",
        ),
        ("network.init.weight_scale=[1, 2, 3]", "each of 2 layers"),
        ("network.pseudo.kind=smooth", "no smooth pseudodynamics"),
        ("compile.target=loihi1", "no theta neurons"),
        ("compile.target=loihi3", "no such target"),
        ("finetune.backend=loihi", "Intel's extension"),
        ("data.path=absent.csv", "absent.csv"),
        ("version=2", "newer snnhw"),
    ],
)
def test_bad_settings_get_one_line_before_any_work(cli, experiment, tmp_path, override, cause):
    done = cli("run", experiment, "--out", tmp_path / "out", "--set", override)
    assert done.status == 2
    assert cause in done.err
    assert done.err.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", builtin_files("examples"))
def test_built_in_experiments_are_valid(name):
    assert load_experiment(name, {"data.path": "words"} if name == "wake-word" else {}).name == name


def test_a_version_1_run_resumes_and_its_report_opens(cli, tmp_path):
    stored = shutil.copytree(FORMATS / "run-v1", tmp_path / "run")
    before = read_report(stored)
    done = cli("run", stored / "experiment.yaml", "--out", stored, "--resume", "--json")
    assert "starting anew" not in done.err
    assert json.loads(done.out)["training"]["history"] == before["training"]["history"]
    old, new = (snnhw.load(folder / "model.onnx") for folder in (stored / "previous", stored))
    np.testing.assert_array_equal(old.layers[0].weights, new.layers[0].weights)
