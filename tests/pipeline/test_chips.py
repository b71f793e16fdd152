"""On an imperfect target, no chip is favoured, and each figure names its chip."""

import copy
import json

import numpy as np
import pytest
from support.blobs import blob_experiment

import snnhw
from snnhw.backends.emulator import Emulator
from snnhw.files import builtin_files
from snnhw.pipeline.folder import write_report
from snnhw.pipeline.sweep_table import write_results
from snnhw.pipeline.verdict import describe

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    experiment, asked, original = (
        blob_experiment(tmp_path_factory.mktemp("chips")),
        [],
        Emulator.run,
    )

    def noting(self, inputs, **options):
        if options.get("read_state"):  # only training asks for it
            asked.append(self._chip_seed)
        return original(self, inputs, **options)

    # So small a network is at chance on every chip if their time constants differ as well.
    text = builtin_files("targets")["mismatch30"].read_text().replace("tau_mismatch: 0.3", "")
    (target := experiment.parent / "chip.yaml").write_text(text)
    keys = {"compile.target": target, "compile.aware.epochs": 2, "finetune.epochs": 0}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Emulator, "run", noting)
        report = snnhw.run(experiment, experiment.parent / "run", keys, progress=False)
    return experiment, report, asked


def test_quantisation_aware_training_meets_many_chips_and_none_that_is_reported(run):
    _, report, asked = run
    assert len(set(asked)) > 3
    assert not set(asked) & {chip["chip_seed"] for chip in report["chips"]["deployed"]}


def test_the_spread_is_that_of_the_files_chips(run, cli):
    experiment, report, _ = run
    path, test = experiment.parent / "run/compiled.onnx", snnhw.load_data(experiment).test
    compiled = snnhw.read_compiled(path)
    scores = [np.mean(snnhw.predict(compiled, test, chip_seed=n) == test.labels) for n in range(5)]
    assert len(set(scores)) > 1
    assert [chip["accuracy"] for chip in report["chips"]["deployed"]] == scores
    assert report["accuracy"]["deployed"] == scores[0]
    spread = f"chips 0 to 4 give {min(scores):.2%} to {max(scores):.2%}"
    page = (experiment.parent / "run/report.html").read_text()
    evaluated = cli("evaluate", path, "--data", experiment).out
    checked = cli("check", path, "--data", experiment, "--min-accuracy", 0.01).out
    for text in (describe(report), page, evaluated, checked):
        assert "chip 0" in text
        assert spread in text
    other = cli("evaluate", path, "--data", experiment, "--chip-seed", 3, "--json").out
    assert json.loads(other)["chips"][0] == {"chip_seed": 3, "accuracy": scores[3]}


def test_the_compiled_file_is_held_against_the_network_that_it_was_made_from(run, cli):
    folder = run[0].parent / "run"
    assert run[1]["verify"]["model"]["passed"]
    assert cli("verify", folder / "compiled.onnx", "--source", folder / "aware.onnx").status == 0


def test_a_sweeps_row_has_each_chip_and_says_which_comparison_failed(run, tmp_path):
    report = copy.deepcopy(run[1])
    report["verify"]["model"]["passed"] = False
    write_report(tmp_path, report)
    (row,) = write_results(tmp_path, [({}, tmp_path, None)])["trials"]
    assert row["figures"]["test_deployed_chip4"] == report["chips"]["deployed"][4]["accuracy"]
    assert row["error"] == "the compiled network is not the trained one"
