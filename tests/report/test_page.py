import json
import os
import shlex
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread
from support.networks import random_events, random_model
from support.pages import CHIP, HISTORY, HOSTILE, TUNING, Page, hostile_run, svg_texts

from snnhw.compiler.compile import compile_model
from snnhw.data.dataset import Dataset
from snnhw.errors import SnnhwWarning
from snnhw.formats.compiled_file import write_compiled
from snnhw.formats.model_file import write_model
from snnhw.pipeline.experiment import load_experiment
from snnhw.pipeline.folder import write_report
from snnhw.pipeline.page import write_page
from snnhw.pipeline.run import run
from snnhw.report.page import render_page
from snnhw.report.record import Record
from snnhw.signals.samples import Split
from snnhw.yaml_text import parse_yaml

HEADINGS = [
    "Learning curves", "Fine-tuning", "Spike rasters", "Voltage traces", "Spike-time error",
    "Confusion matrix", "Core use", "Cost", "Repeat this run",
]  # fmt: skip
AGREED = {"passed": True, "verdict": "all match"}


def page_of(folder, dataset=None):
    return Page(write_page(folder, dataset).read_text("utf-8"))


def rendered(**report):
    return Page(render_page(Record.of({"settings": {}} | report, "report.json"), None, None))


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    report, dataset = hostile_run(folder)
    return folder, report, dataset, page_of(folder, dataset)


def assert_inert(page):
    allowed = "html head meta link title style body main header section article nav div h1 h2 h3 "
    allowed += "p a b span strong img table tr th td pre"
    assert {tag for tag, _ in page.tags} <= {*allowed.split(), "details", "summary"}
    for key, value in (item for _, attributes in page.tags for item in attributes.items()):
        assert not key.startswith("on")
        assert key not in ("src", "href") or value.startswith(("data:", "#"))
    assert page.texts("title") == [f"{HOSTILE[0]} · snnhw report"]
    assert page.texts("h1") == [HOSTILE[0]]
    assert HOSTILE[1] in page.text


def test_the_verdict_comes_first_and_the_rest_in_order(hostile):
    _, report, _, page = hostile
    deployed = report["accuracy"]["deployed"]
    assert page.texts("strong") == [
        "Not judged",
        "Yes",
        f"{100 - 100 * deployed:.2f} points",
        "Not checked",
        "No",
        "30.00 points",
    ]
    assert page.texts("h2") == HEADINGS
    assert page.text.index("Does it fit?") < page.text.index("Learning curves")
    assert f"{deployed:.2%} are right" in page.text
    assert "Every figure here comes from emulation" in page.text
    assert "There is no estimate of energy" in page.text


def test_labels_and_file_names_stay_text(hostile):
    _, report, _, page = hostile
    assert_inert(page)
    assert parse_yaml(page.texts("pre")[-1], "page") == report["settings"]
    figures = page.figures()
    assert len(figures) == 7
    assert not any(svg.findall(".//{*}script") for svg in figures)
    assert "$\\frac{$…7\\u202e" in svg_texts(figures[5])


def test_without_its_data_the_page_keeps_the_verdict_and_says_what_is_missing(
    hostile, tmp_path, cli
):
    folder = shutil.copytree(hostile[0], tmp_path / "run")
    outcome = cli("report", folder)
    assert outcome.status == 0
    assert "warning: report.html: The parts that need the network to run" in outcome.err
    page = Page((folder / "report.html").read_text("utf-8"))
    assert page.texts("h2") == ["Learning curves", "Fine-tuning", "Core use", "Repeat this run"]
    assert page.texts("strong") == hostile[3].texts("strong")
    assert_inert(page)


def test_data_that_changed_since_the_run_is_noticed(hostile, tmp_path):
    folder, dataset = shutil.copytree(hostile[0], tmp_path / "run"), hostile[2]
    relabelled = replace(dataset.test, labels=dataset.test.labels[::-1])
    with pytest.warns(SnnhwWarning, match="has changed since"):
        assert "has changed since" in page_of(folder, replace(dataset, test=relabelled)).text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot be read"),
        ("{", "damaged"),
        ('{"version": 99}', "newer snnhw"),
        ('{"version": 1, "settings": {}, "accuracy": {"host": "high"}}', "accuracy.host"),
    ],
)
def test_a_folder_with_no_sound_report_is_bad_input(cli, tmp_path, content, message):
    if content:
        (tmp_path / "report.json").write_text(content)
    outcome = cli("report", tmp_path)
    assert (outcome.status, message in outcome.err) == (2, True)
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("report", "card", "answer"),
    [
        ({}, 0, "Not compiled"),
        ({"compiled": CHIP}, 0, "Unknown"),
        ({"accuracy": {"host": 0.9}}, 1, "Not deployed"),
        ({"accuracy": {"host": 0.9, "deployed": 0.91}}, 1, "Nothing"),
        ({"loss": {"host": 0.25, "deployed": 0.75}}, 1, "0.5 in loss"),
        ({"verify": {"a": AGREED}}, 2, "Not checked"),
        ({"verify": {"model": AGREED}}, 2, "Yes"),
        ({"verify": {"model": AGREED}}, 3, "Not checked"),
        ({"verify": {"a": AGREED, "model": AGREED | {"passed": False}}}, 2, "No"),
        ({"skipped": {"lava": "not installed"}}, 3, "Not checked"),
        ({"verify": {"a": AGREED}}, 3, "Yes"),
        ({"verify": {"a": AGREED}, "skipped": {"lava": "not installed"}}, 3, "Those that ran"),
        ({"verify": {"a": AGREED, "b": AGREED | {"passed": False}}}, 3, "No"),
        ({}, 4, "Not run"),
        ({"loss": {"before_finetune": 3, "after_finetune": 1}}, 4, "2 in loss"),
        ({"accuracy": {"before_finetune": 0.8, "after_finetune": 0.7}}, 4, "Nothing"),
    ],
)
def test_the_verdict_claims_no_more_than_was_done(report, card, answer):
    tuning = {"finetune": TUNING | {"history": []}} if card == 4 and report else {}
    assert rendered(**report, **tuning).texts("strong")[1 + card] == answer


@pytest.mark.parametrize(
    "part", [{"finetune": TUNING | {"backend": "lab", "history": []}}, {"verify": {"lab": AGREED}}]
)
def test_another_packages_backend_is_not_said_to_be_emulated(part):
    text = rendered(**part).text
    assert "what they gave: lab." in text
    assert "Nothing ran on a physical chip" not in text


def test_the_command_and_the_settings_survive_copying():
    settings = {"name": "1e3", "words": ["off", "null", "010", "a: b", "two\nlines"], "rate": 1e-5}
    command, text = rendered(settings=settings, model="a b'; $(c).onnx").texts("pre")
    assert shlex.split(command)[3:5] == ["--model", "a b'; $(c).onnx"]
    assert parse_yaml(text, "page") == settings


def random_run(folder, model, split, classes=(), **report):
    names = ("finetuned", "finetuned-compiled") if "finetune" in report else ("model", "compiled")
    write_model(model, folder / f"{names[0]}.onnx")
    if report.keys() & {"finetune", "compiled"}:
        target = report.get("finetune", report.get("compiled"))["target"]
        write_compiled(compile_model(model, target), folder / f"{names[1]}.onnx")
    write_report(folder, {"version": 1, "settings": {}, "samples": {"test": len(split)}, **report})
    return page_of(folder, Dataset(split, split, split, classes))


@pytest.mark.slow
def test_a_recurrent_lif_network_with_target_spike_trains(tmp_path):
    model = random_model("lif", recurrent=True, delays=True)
    targets = np.tile([1.0, np.inf], (5, 4, 1))
    page = random_run(
        tmp_path,
        model,
        Split(5, random_events(model, 5).take, target_times=targets),
        loss={"host": 0.5, "deployed": 0.625},
        training={"epoch": 1, "history": [{"epoch": 1, "samples": 5, "loss": 1.0}]},
        compiled=CHIP | {"target": "loihi1"},
    )
    assert page.texts("h2") == [h for h in HEADINGS if h not in ("Fine-tuning", "Confusion matrix")]
    assert "target" in svg_texts(page.figures()[1])
    assert "Energy in nJ (an estimate)" in page.texts("td")


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["training", "finetune"])
def test_hundreds_of_classes_after_one_stage_alone(tmp_path, stage):
    model = random_model("theta", sizes=(6, 9, 400))
    split = Split(400, random_events(model, 400).take, np.arange(400))
    part = TUNING | {"target": "mismatch20", "history": HISTORY}
    classes = tuple(map(str, range(400)))
    page = random_run(tmp_path, model, split, classes, accuracy={}, **{stage: part})
    absent = {"Fine-tuning", "Spike-time error", "Core use", "Cost"}
    absent = absent if stage == "training" else {"Learning curves"}
    assert page.texts("h2") == [heading for heading in HEADINGS if heading not in absent]
    assert (tmp_path / "report.html").stat().st_size < 10**6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:fine-tuning found nothing better")
@pytest.mark.filterwarnings("error:report.html")
def test_the_page_of_a_real_run_can_be_made_again_and_repeats_it(tmp_path, cli):
    quick = {
        "train.epochs": 2,
        "finetune.epochs": 1,
        "finetune.calibrate": False,
        "data.train_limit": 500,
    }
    experiment = load_experiment("yinyang", quick | {"verify.backends": ["onnxruntime"]})
    run(experiment, tmp_path, progress=False)
    first = (tmp_path / "report.html").read_text("utf-8")
    (tmp_path / "report.html").unlink()
    outcome = cli("report", tmp_path, "--json")
    assert json.loads(outcome.out) == {"page": str(tmp_path / "report.html")}
    assert (tmp_path / "report.html").read_text("utf-8") == first
    assert Page(first).texts("h2") == [*HEADINGS[:6], "Recall", *HEADINGS[6:]]
    (tmp_path / "experiment.yaml").write_text(Page(first).texts("pre")[-1])
    assert load_experiment(tmp_path / "experiment.yaml") == experiment


@pytest.mark.slow
def test_chromium_draws_the_plots_and_runs_nothing(hostile, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("needs chromium on the PATH")
    quiet = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync "
    quiet += "--disable-background-networking --disable-component-update"
    flags = [*quiet.split(), f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1100,5000"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    flags += ["--dump-dom", f"--screenshot={tmp_path / 'page.png'}"]
    command = [browser, *flags, (hostile[0] / "report.html").as_uri()]
    page = Page(
        subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    )
    page.tags = [(tag, attributes) for tag, attributes in page.tags if tag != "tbody"]
    assert_inert(page)
    assert page.texts("h2") == HEADINGS
    pixels = np.rint(255 * imread(tmp_path / "page.png")[..., :3])
    # Only the plots have the chip's colour, so it shows that the browser decoded them.
    assert np.all(pixels == (0xE0, 0x70, 0x0B), axis=-1).sum() > 10_000
