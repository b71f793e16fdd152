"""No run fails in silence, and each remedy works."""

import json
import re
import shutil
import warnings

import numpy as np
import pytest
from support.blobs import blob_points, blobs
from support.data_inputs import INPUTS
from support.pages import Page

import snnhw
from snnhw.pipeline.sweep_table import write_results
from snnhw.training.remedies import for_a_chip, for_training
from snnhw.training.settings import TrainSettings

pytestmark = pytest.mark.filterwarnings("ignore:.*fitted range")


def trained_with_warnings(data, encoder=None, network=(), **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", snnhw.SnnhwWarning)
        net = snnhw.new_network(data, encoder, **dict(network))
        trained = snnhw.train(net, data, progress=False, **settings)
    return trained, " ".join(str(w.message) for w in caught if "fitted range" not in str(w.message))


@pytest.fixture
def flowers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(INPUTS / "flowers.csv", tmp_path)
    (tmp_path / "a.yaml").write_text("data: {path: flowers.csv}\nverify: {backends: []}")
    return tmp_path


@pytest.mark.slow
def test_a_run_at_chance_says_so_first_everywhere(cli, flowers):
    done = cli("run", "a.yaml", "--out", "run", "--set", "train.learning_rate=1e-9")
    assert done.out.split("\n")[0].startswith(("AT CHANCE", "FAILED"))
    assert done.out.split("\n")[1].startswith("remedy      Let snnhw choose")
    assert json.loads((flowers / "run/report.json").read_text())["learning"]["passed"] is False
    first, _, lost, *_ = Page((flowers / "run/report.html").read_text("utf-8")).texts("strong")
    assert (first[:2], lost) == ("No", "Cannot tell")
    with pytest.warns(snnhw.SnnhwWarning, match="seed=3: the network .* Let snnhw choose"):
        write_results(flowers, [({"seed": 3}, flowers / "run", None)])

    mended = cli("run", "a.yaml", "--out", "run")
    assert (mended.status, mended.out.split()[0]) == (0, "learned")
    assert Page((flowers / "run/report.html").read_text("utf-8")).texts("strong")[0] == "Yes"


def test_a_silent_network_stops_early_and_fails(cli, flowers):
    silent = "network.pseudo.kind=off", "network.init.weight_mean=-9", "train.epochs=500"
    done = cli("train", "a.yaml", "--out", "run", "--json", *(f"--set={key}" for key in silent))
    report = json.loads(done.out)
    assert (done.status, report["learning"]["state"]) == (1, "stalled")
    assert len(report["training"]["history"]) < 20
    assert re.search("no neuron of layer. fires", report["learning"]["verdict"])


def test_shuffled_labels_are_suspected():
    points, labels = blob_points()
    data = snnhw.make_dataset(points, np.random.default_rng(0).permutation(labels))
    _, said = trained_with_warnings(data, epochs=2)
    assert "near chance" in said
    assert "check that make_dataset's labels" in said


@pytest.mark.slow
def test_training_for_as_long_as_advised_works():
    _, said = trained_with_warnings(blobs(), epochs=1, batch_size=240)
    epochs = int(re.search(r"set train's epochs to (\d+)", said)[1])
    trained, said = trained_with_warnings(blobs(), epochs=epochs, batch_size=240)
    assert (said, snnhw.evaluate(trained.net, blobs()) > 0.95) == ("", True)


@pytest.mark.slow
def test_a_longer_tau_for_distant_events_as_advised_works():
    """The class is whether an early and a late burst agree, which no linear model sees."""
    early, labels = np.random.default_rng(0).integers(0, 2, (2, 400))
    channels = np.c_[early, 2 + (early ^ labels)].repeat(6, axis=1)
    times = np.r_[5:8:0.5, 90:93:0.5] + np.random.default_rng(1).uniform(-0.1, 0, (400, 12))
    data = snnhw.make_dataset(snnhw.Events.from_padded(times, channels), labels)
    _, said = trained_with_warnings(data, epochs=80, keep="last")
    neuron = {"model": "lif", "tau": float(re.search(r'neuron\["tau"\] to (\S+)\.', said)[1])}
    trained, said = trained_with_warnings(data, network={"neuron": neuron}, epochs=80)
    assert (said, snnhw.evaluate(trained.net, data) > 0.95) == ("", True)


def test_spike_trains_that_are_only_right_on_average_are_near_chance():
    points, _ = blob_points(120)
    targets = np.random.default_rng(1).uniform(1.3, 1.8, (120, 2, 1))
    data = snnhw.make_dataset(points, targets=targets)
    trained, said = trained_with_warnings(data, network={"hidden": [10]}, epochs=20)
    assert trained.history[-1]["loss"] < 0.1 * trained.history[1]["loss"]
    chance = float(re.search(r"near chance.*mean spike times has ([.\d]+\d)", said)[1])
    assert chance == pytest.approx(0.5**2 / 12, rel=0.3)


@pytest.mark.slow
def test_more_samples_as_advised_work():
    rng, labels = np.random.default_rng(0), np.arange(500) % 2
    channels = np.c_[rng.integers(0, 64, (500, 100)), labels[:, None].repeat(4, axis=1)]
    events = snnhw.Events.from_padded(rng.uniform(0, 100, channels.shape), channels)
    few = snnhw.make_dataset(events, labels, validation=0.2, test=0.788)
    more = snnhw.make_dataset(events, labels)
    before, after = trained_with_warnings(few)[0].net, trained_with_warnings(more, epochs=40)[0].net
    remedy = for_training(before, few, TrainSettings(), stalled=False, nothing_to_find=False)
    assert f"Only {len(few.train)} samples train it" in remedy
    assert 1 - snnhw.evaluate(after, more) < (1 - snnhw.evaluate(before, few)) / 2


def vibrations(folder, count=120):
    rng, t = np.random.default_rng(0), np.arange(100) / 200
    rows = ["recording,time,x,label"]
    for n in range(count):
        x = np.sin(2 * np.pi * ((8 + 3 * (n % 6)) * t + rng.random())) + rng.normal(0, 0.05, 100)
        rows += [f"{n},{time},{value:.3f},c{n % 6}" for time, value in zip(t, x, strict=True)]
    (folder / "a.csv").write_text("\n".join(rows))
    return rows


@pytest.mark.slow
def test_a_loss_on_the_chip_is_said_first_and_few_levels_alone_are_none(cli, flowers):
    vibrations(flowers)
    (flowers / "b.yaml").write_text(
        "data: {path: a.csv}\nencoder: {kind: delta}\n"
        "network: {duration: 0.6, steps: 120, neuron: {model: lif, tau: 0.025}, "
        "taps: [0, 0.02, 0.04, 0.06]}\ntrain: {augment: {time_shift: 0.025}}"
    )
    run = "run", "b.yaml", "--out", "run", "--set=verify.backends=[]", "--set=verify.samples=1"
    lost = cli(*run, "--set=compile.steps=12", "--set=network.steps=112")
    assert re.match("(LOST|WEAK|AT CHANCE) +the deployed network", lost.out)
    assert "with steps 112, it changes" in lost.err
    long = cli(*run, "--set=network.steps=1000", "--set=network.duration=5")
    assert long.out.startswith("learned")
    assert "its weights have only the levels -1 to 1" in long.err
    files = snnhw.load("run/model.onnx"), snnhw.read_compiled("run/compiled.onnx")
    assert "shorten network.duration" in for_a_chip(*files, None)


@pytest.mark.filterwarnings("ignore:.*read as time series")
def test_a_recording_of_another_length_is_no_sample_in_silence(cli, flowers):
    rows = vibrations(flowers, 12)
    snnhw.save(snnhw.new_network(snnhw.load_data("a.csv")), "a.onnx")
    (flowers / "b.csv").write_text("\n".join(row.rpartition(",")[0] for row in rows[:51]))
    assert "has 50 points, but training had 100 to 100" in cli("predict", "a.onnx", "b.csv").err
    (flowers / "labels.csv").write_text("sample,label\n0,c1\n")
    done = cli("evaluate", "a.onnx", "--data", "b.csv", "--set", "data.labels=labels.csv")
    assert (done.status, "on 1 sample" in done.out) == (0, True)
