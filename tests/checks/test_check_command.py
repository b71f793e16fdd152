import json
import shutil
from xml.etree import ElementTree

import pytest
from support.downstream import POINTS, PROJECT, compiled_for, python

from snnhw.formats.compiled_file import write_compiled

NAMES = ["fits", "accuracy", "backends", "snapshot", "chips", "operations"]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    path = tmp_path_factory.mktemp("check") / "compiled.onnx"
    write_compiled(compiled_for(), path)
    return path


def all_checks(snapshot, data=POINTS):
    return [
        *("--data", data, "--fits", "--min-accuracy", 0.9, "--agree", "--snapshot", snapshot),
        *("--min-chip-accuracy", 0.2, "--chips", 2, "--mismatch", "noisy20"),
        *("--max-operations", 1000),
    ]


def test_one_failure_sets_the_status_and_the_other_checks_still_run(cli, network, tmp_path):
    options = ["check", network, *all_checks(tmp_path / "s.json"), "--junit", tmp_path / "j.xml"]
    failed = cli(*options, "--json")
    summary = json.loads(failed.out)
    assert (failed.status, summary["passed"]) == (1, False)
    assert [(c["name"], c["passed"]) for c in summary["checks"]] == [
        (name, name != "snapshot") for name in NAMES
    ]
    suite = ElementTree.parse(tmp_path / "j.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["6", "1", "0"]
    assert "does not exist" in suite.find("testcase[@name='snapshot']/failure").get("message")

    assert cli(*options, "--update-snapshot").status == 0
    passed = cli(*options)
    assert (passed.status, passed.out.splitlines()[-1]) == (0, "6 of 6 passed, in emulation")
    assert ElementTree.parse(tmp_path / "j.xml").find(".//failure") is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "no check was asked for"),
        (["--data", POINTS], "no check was asked for"),
        (["--fits", "--chips", 3], "--chips: belongs to --min-chip-accuracy"),
        (["--fits", "--update-snapshot"], "--update-snapshot: belongs to --snapshot"),
        (["--fits", "--min-accuracy", 0.9], "needs samples"),
        (["--data", POINTS, "--min-accuracy", 0], "above 0"),
        (["--data", "gone.csv", "--fits"], "no such file"),
    ],
)
def test_bad_input_is_no_pass_in_any_output(cli, network, tmp_path, options, message):
    outcome = cli("check", network, *options, "--junit", tmp_path / "j.xml")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert message in ElementTree.parse(tmp_path / "j.xml").find(".//error").text


def test_a_model_is_not_a_compiled_network(cli):
    outcome = cli("check", PROJECT / "model.onnx", "--fits")
    assert outcome.status == 2
    assert "snnhw compile" in outcome.err


def test_file_names_stay_text_in_junit(cli, network, tmp_path):
    named = shutil.copy(network, tmp_path / "<a b='&\">]]>\x1b.onnx")
    assert cli("check", named, "--target", "loihi1", "--junit", tmp_path / "j.xml").status == 1
    (case,) = ElementTree.parse(tmp_path / "j.xml").iter("testcase")
    assert case.get("classname").endswith("<a b='&\">]]>\\x1b.onnx")


@pytest.mark.slow
def test_results_are_the_same_on_any_number_of_threads(cli, network, tmp_path, monkeypatch):
    header, *rows = POINTS.read_text().splitlines()
    (tmp_path / "many.csv").write_text("\n".join([header, *rows * 6]))  # several chunks and batches
    outputs = set()
    for threads in ("1", "2", "7"):
        monkeypatch.setenv("SNNHW_THREADS", threads)
        options = all_checks(tmp_path / "s.json", tmp_path / "many.csv")
        more = ["--update-snapshot", "--snapshot-samples", 600, "--json"]
        outcome = cli("check", network, *options, *more)
        assert outcome.status == 0
        outputs.add((outcome.out, (tmp_path / "s.json").read_bytes()))
        (tmp_path / "s.json").unlink()
    assert len(outputs) == 1


def test_the_command_loads_neither_jax_nor_lava(network, tmp_path):
    options = [*all_checks(tmp_path / "s.json"), "--update-snapshot"]
    done = python("-X", "importtime", "-m", "snnhw", "check", network, *options)
    assert done.returncode == 0, done.stdout
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "numba" in imported
    assert not imported & {"jax", "jaxlib", "lava", "matplotlib"}
