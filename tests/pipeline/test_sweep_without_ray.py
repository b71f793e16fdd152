import json
import sys

import numpy as np
import pytest
from support.blobs import blob_experiment

import snnhw

BRIEF = {"verify.backends": [], "finetune.calibrate": False, "finetune.epochs": 0}


@pytest.fixture(autouse=True)
def no_ray(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)


@pytest.mark.slow
def test_seeds_are_the_runs_that_each_would_be_alone(cli, tmp_path):
    experiment, out = blob_experiment(tmp_path), tmp_path / "out"
    brief = BRIEF | {"train.epochs": 9}  # so few that the seeds differ
    options = [x for key, value in brief.items() for x in ("--set", f"{key}={json.dumps(value)}")]
    done = cli("sweep", experiment, "--out", out, "--vary", "seed=0,1,2", *options)
    assert "sweep 3/3: done" in done.err

    reports = [
        snnhw.run(experiment, tmp_path / str(seed), brief | {"seed": seed}, page=False)
        for seed in range(3)
    ]
    scores = [report["accuracy"]["deployed"] for report in reports]
    expected = {"count": 3, "mean": np.mean(scores), "median": np.median(scores)}
    expected["std"] = np.std(scores, ddof=1)
    assert expected["mean"] != expected["median"]
    row = ["all", "test_deployed", *(f"{x:.4g}" for x in expected.values())]
    assert row in map(str.split, done.out.splitlines())

    written = {path: path.stat().st_mtime_ns for path in out.glob("trials/*/*")}
    result = snnhw.sweep(experiment, out, {"seed": np.arange(3)}, brief)
    assert result["summary"]["all"]["test_deployed"] == pytest.approx(expected)
    assert repr(result) in done.out
    assert written == {path: path.stat().st_mtime_ns for path in out.glob("trials/*/*")}


@pytest.mark.slow
def test_a_failed_trial_is_named_and_the_others_share_a_training(tmp_path, capsys):
    vary = {"compile.target": ["loihi1", "loihi2"], "finetune.chip_seed": [0, 1]}
    with pytest.warns(snnhw.SnnhwWarning, match="loihi1, finetune.chip_seed=. failed: .*no theta"):
        result = snnhw.sweep(
            blob_experiment(tmp_path), tmp_path / "out", vary, BRIEF | {"finetune.epochs": 1}
        )
    assert [bool(trial["error"]) for trial in result["trials"]] == [True, True, False, False]
    assert result["summary"]["compile.target=loihi2"]["test_after_finetune"]["count"] == 2
    assert capsys.readouterr().err.count(": done") == 3


def test_a_crash_ends_only_its_trial(cli, tmp_path, monkeypatch):
    def crash(*arguments, **keys):
        raise MemoryError("too large")

    monkeypatch.setattr("snnhw.pipeline.run.run", crash)
    done = cli("sweep", "yinyang", "--out", tmp_path / "out", "--vary", "seed=0,1")
    assert (done.status, done.out.count("MemoryError: too large")) == (1, 2)


def test_a_cluster_needs_ray(cli, tmp_path):
    done = cli("sweep", "yinyang", "--out", tmp_path / "out", "--address", "127.0.0.1:1")
    assert (done.status, "pip install ray" in done.err) == (2, True)


@pytest.mark.parametrize("vary", [[0, 1], {"seed": 3}, {"seed": "012"}, {"seed": []}])
def test_values_that_are_no_list_are_refused(tmp_path, vary):
    with pytest.raises(snnhw.InputError, match=r"vary: .*\[0, 1, 2\]"):
        snnhw.sweep("yinyang", tmp_path / "out", vary)
