"""The verdict's statistics against SciPy's and scikit-learn's, and each of its states."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.special import softmax
from scipy.stats import beta, fisher_exact
from sklearn import datasets, metrics
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.class_weight import compute_sample_weight
from support.blobs import blob_experiment, blob_points
from support.pages import Page

import snnhw
from snnhw.scoring.answers import steps_as_samples
from snnhw.scoring.scored import Scored
from snnhw.training.judgement import Judge, Judgement, beside_the_host
from snnhw.training.objective import make_objective
from snnhw.training.settings import LossSettings

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")


def scored(labels, said, units=None):
    labels, said = np.array(labels), np.array(said)
    return Scored(
        steps_as_samples(said, labels), said, np.arange(len(said)) if units is None else units
    )


def test_scores_intervals_and_luck_are_the_textbooks():
    labels, said = [0] * 50 + [1] * 10, [0] * 40 + [1] * 16 + [0] * 4
    found = scored(labels, said)
    assert found.weighed(True).score == pytest.approx(metrics.balanced_accuracy_score(labels, said))
    assert [*found.recalls.values()] == pytest.approx(
        metrics.recall_score(labels, said, average=None)
    )
    assert found.interval == pytest.approx(beta(46.5, 14.5).interval(0.95))
    assert found.luck == pytest.approx(fisher_exact([[40, 10], [4, 6]], "greater")[1], abs=0.007)


@pytest.mark.parametrize("measure", ["balanced", "r2"])
def test_an_interval_holds_the_true_score_about_19_times_in_20(measure):
    rng, labels, held = np.random.default_rng(0), np.arange(200) % 10 // 9, 0
    for _ in range(60):
        values = rng.normal(size=(200, 1))
        said = np.where(rng.random(200) < np.where(labels, 0.6, 0.9), labels, 1 - labels)
        found = scored(labels, said).weighed(True)
        if measure == "r2":
            found = scored(values, values + rng.normal(0, 0.5, values.shape))
        held += found.interval[0] <= 0.75 <= found.interval[1]
        assert np.ptp(found.interval) < 0.27
    assert held >= 53


def test_a_few_long_runs_are_little_evidence():
    labels = np.arange(400) // 100 % 2
    assert scored(labels, labels).luck < 0.001
    assert scored(labels, labels, np.arange(400) // 100).luck == pytest.approx(1 / 6)


def judge_of(data):
    return Judge(snnhw.new_network(data, hidden=[2]), data, data.test)


@pytest.mark.parametrize(
    ("name", "model"), [("digits", LogisticRegression()), ("diabetes", RidgeCV())]
)
def test_the_baseline_is_what_scikit_learn_finds_on_the_raw_rows(name, model):
    data = snnhw.make_dataset(*getattr(datasets, f"load_{name}")(return_X_y=True))
    train, test = ((x.first(len(x)), x.targets.squeeze()) for x in (data.train, data.test))
    expected = make_pipeline(StandardScaler(), model).fit(*train).score(*test)
    assert judge_of(data).baselines.raw.score == pytest.approx(expected, abs=0.02)


def verdict(data, right):
    """Of answers that are right for so much of each class, and else name the next one."""
    labels, said = data.test.labels, data.test.labels.copy()
    for label, share in enumerate(right):
        members = np.flatnonzero(labels == label)
        said[members[round(share * len(members)) :]] = (label + 1) % len(right)
    return judge_of(data).judge(Scored.of(data.test, said))


def faults(shift=2.0, share=0.05):
    rng = np.random.default_rng(0)
    labels = np.arange(2000) < 2000 * share
    return rng.normal(size=(2000, 3)) + shift * labels[:, None] / 3**0.5, np.where(
        labels, "fault", "ok"
    )


def test_each_state():
    points, labels = blob_points(900)
    data = snnhw.make_dataset(points, labels)
    states = [verdict(data, [x] * 3).state for x in (0.36, 0.8, 0.99)]
    assert states == ["near_chance", "below_baseline", "learned"]
    assert "only 0% of the class '2'" in verdict(data, [1, 1, 0]).verdict
    assert verdict(snnhw.make_dataset(points[:15], labels[:15]), [1] * 3).state == "unsure"
    trained_on = verdict(snnhw.make_dataset(points, labels, test=(points, labels)), [1] * 3)
    assert (trained_on.state, "were trained on" in trained_on.verdict) == ("leaked", True)
    one = snnhw.make_dataset(points[:600], labels[:600], test=(points[600::3], labels[600::3]))
    assert "lacks the class '1', '2'" in verdict(one, [1] * 3).verdict
    assert verdict(one, [1] * 3).state == "unsure"


def test_a_rare_class_counts_as_much_as_a_common_one():
    data = snnhw.make_dataset(*faults())
    assert verdict(data, [0, 1]).state == "near_chance"  # though 95% are right
    assert verdict(data, [0.8, 0.85]).state == "learned"  # though always "ok" would do better


@pytest.mark.slow
def test_training_finds_more_of_a_rare_class():
    data = snnhw.make_dataset(*faults(1.5))
    net, keys = snnhw.new_network(data, hidden=[20], neuron="lif"), {"epochs": 8, "progress": False}
    weighed, plain = (snnhw.train(net, data, **keys, **x).net for x in ({}, {"balance": False}))
    found = [snnhw.evaluate(x, data).figures["balanced_accuracy"] for x in (weighed, plain)]
    assert found[0] > max(0.7, found[1] + 0.1)


@pytest.mark.parametrize(("deployed", "state"), [(0.5, "lost"), (0.9, "learned")])
def test_a_chip_is_held_against_the_host(deployed, state):
    split = steps_as_samples(np.zeros(120), np.arange(120) % 6)
    assert beside_the_host(Judgement("learned", ""), split, deployed, 0.94, "it").state == state


@pytest.mark.slow
def test_a_report_has_folds_intervals_and_where_the_score_went(cli, tmp_path):
    keys = "data.folds=3", "finetune.epochs=0", "compile.target=mismatch20", "verify.backends=[]"
    done = cli("run", blob_experiment(tmp_path), "--out", tmp_path, *(f"--set={x}" for x in keys))
    report = json.loads((tmp_path / "report.json").read_text())
    assert "\nfolds  " in done.out
    assert report["cross_validation"]["score"] == pytest.approx(
        np.mean(report["cross_validation"]["scores"]), abs=0.01
    )
    assert (
        report["balanced_accuracy"].keys() == report["accuracy"].keys() == report["recall"].keys()
    )
    low, high = report["intervals"]["accuracy"]["deployed"]
    assert low < report["accuracy"]["deployed"] <= high
    assert list(report["lost"]) == ["encoder", "network", "chip", "rounding"]
    assert report["baseline"]["raw"] - sum(report["lost"].values()) == pytest.approx(
        report["accuracy"]["deployed"]
    )
    assert "Recall" in Page((tmp_path / "report.html").read_text("utf-8")).texts("h2")


@pytest.mark.slow
def test_an_encoder_that_loses_what_is_there_is_named(cli, tmp_path):
    rng, time = np.random.default_rng(0), np.arange(1200) / 8000
    for n in range(150):
        tone = 0.3 * np.sin(2 * np.pi * (900, 1200, 1500)[n % 3] * time) + rng.normal(size=1200)
        (folder := tmp_path / f"tones/c{n % 3}").mkdir(parents=True, exist_ok=True)
        wavfile.write(folder / f"{n}.wav", 8000, (3000 * tone).astype(np.int16))
    (tmp_path / "a.yaml").write_text(
        "data: {path: tones}\nencoder: {kind: delta}\ntrain: {epochs: 2}"
    )
    first, second, *_ = cli("train", tmp_path / "a.yaml", "--out", tmp_path / "run").out.split("\n")
    assert not first.startswith("learned")
    assert "delta encoder loses what is there" in second
    assert second.endswith("set encoder.kind to audio.")


@pytest.mark.slow
def test_a_weak_signal_in_a_short_stream_is_learned_and_deployed():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=400).repeat(12)
    points = rng.normal(size=(4800, 4)) + labels[:, None] / 2
    test = [points[1200:]], [labels[1200:]]
    data = snnhw.make_dataset([points[:1200]], [labels[:1200]], rate=10, test=test)
    net = snnhw.train(snnhw.new_network(data), data, progress=False).net
    assert snnhw.evaluate(snnhw.compile(net, data=data), data) > 0.7  # one point tells 69%


def test_a_streams_loss_weighs_its_classes_as_scikit_learn_does():
    rng, labels = np.random.default_rng(0), (np.arange(800) % 100 < 10).astype(int)
    data = snnhw.make_dataset([rng.normal(size=(800, 2))], [labels], rate=50, validation=0, test=0)
    net, voltage = snnhw.new_network(data, neuron="lif", hidden=[4]), rng.normal(size=(1, 800, 2))
    objective = make_objective(LossSettings(temperature=1), data.train, net, balance=True)
    found = objective.loss(SimpleNamespace(voltage=voltage, counts=None), labels[None])
    weights = compute_sample_weight("balanced", labels)
    expected = metrics.log_loss(labels, softmax(voltage[0], axis=1), sample_weight=weights)
    assert found == pytest.approx(expected, rel=1e-5)
