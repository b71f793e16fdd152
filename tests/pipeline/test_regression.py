"""Quantities and spike trains through every stage."""

import csv
import io
import json

import numpy as np
import onnxruntime
import pytest
from sklearn.metrics import r2_score
from support.data_inputs import csv_text
from support.pages import Page

import snnhw

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")]

X = np.random.default_rng(0).uniform(0, 1, (300, 3)).round(4)
PRICES = (1e6 + 40_000 * X[:, 0] - 25_000 * X[:, 1] ** 2).round(2)  # far from 0, for their spread


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prices")
    (folder / "a.csv").write_text(csv_text("a,b,c,price", np.column_stack([X, PRICES])))
    (folder / "a.yaml").write_text(
        "data: {path: a.csv}\ntrain: {epochs: 40}\nfinetune: {epochs: 4}\n"
        "verify: {backends: [onnxruntime], samples: 5}"
    )
    return folder, snnhw.run(folder / "a.yaml", folder, progress=False)


def test_every_stage_reports_r2(run):
    folder, report = run
    scores = report["r2"]
    assert min(scores["host"], scores["deployed"], scores["after_finetune"]) > 0.9
    assert scores["after_finetune"] > scores["before_finetune"]
    assert [check["passed"] for check in report["verify"].values()] == [True, True]
    assert 0 < report["deviation"][0] < 0.2 * PRICES.std()
    assert repr(report).startswith("learned     the network scores R² 0.9")
    assert "Predictions" in Page((folder / "report.html").read_text("utf-8")).texts("h2")


@pytest.mark.parametrize("name", ["model.onnx", "compiled.onnx"])
def test_predictions_are_in_the_users_units(cli, run, name):
    path, data = run[0] / name, run[0] / "a.csv"
    table = csv.DictReader(io.StringIO(cli("predict", path, data).out))
    expected = r2_score(PRICES, [float(row["prediction"]) for row in table])
    assert expected > 0.9
    found = json.loads(cli("evaluate", path, "--data", data, "--json").out)
    assert found["r2"] == pytest.approx(expected, abs=1e-4)


def test_plain_onnxruntime_gives_the_same_quantities(run):
    path = run[0] / "compiled.onnx"
    (found,) = onnxruntime.InferenceSession(path).run(["prediction"], {"samples": np.float32(X)})
    np.testing.assert_allclose(found.T, [snnhw.predict(snnhw.read_compiled(path), X)], rtol=1e-12)


def test_an_export_keeps_the_units(run, tmp_path):
    net = snnhw.load(run[0] / "model.onnx")
    for name in ("a.yaml", "a.nir"):
        snnhw.save(net, tmp_path / name)
        found = snnhw.predict(snnhw.load(tmp_path / name), X)
        np.testing.assert_allclose(found, snnhw.predict(net, X), rtol=1e-6)


def test_the_checks_for_ci_pass_and_fail(cli, run, tmp_path):
    check = "check", run[0] / "compiled.onnx", "--data", run[0] / "a.yaml"
    assert [cli(*check, "--min-r2", x).status for x in (0.9, 0.99999)] == [0, 1]
    refused = cli(*check, "--min-accuracy", 0.5)
    assert (refused.status, "--min-r2" in refused.err) == (2, True)
    snapshot = *check, "--snapshot", tmp_path / "spikes.json"
    assert [cli(*snapshot, "--update-snapshot").status, cli(*snapshot).status] == [0, 0]


def test_a_budget_counts_in_r2(cli, run, tmp_path):
    model, data, out = run[0] / "model.onnx", run[0] / "a.yaml", tmp_path / "small.onnx"
    assert cli("compile", model, "--data", data, "--budget", 3, "--out", out).status == 0
    validation = snnhw.load_data(data).validation
    host, small = snnhw.evaluate(snnhw.load(model), validation), snnhw.read_compiled(out)
    assert small.weight_bits < 8
    assert snnhw.evaluate(small, validation).r2 >= host.r2 - 0.03


def test_several_quantities_keep_their_own_scales():
    values = np.column_stack([PRICES, 1e-3 * X[:, 2]])
    data = snnhw.make_dataset(X, values)
    net = snnhw.train(snnhw.new_network(data), data, epochs=40, progress=False).net
    found = snnhw.predict(snnhw.compile(net, data=data.train), X)
    assert r2_score(values, found, multioutput="raw_values").min() > 0.9


def test_spike_trains_are_predicted_as_times_and_scored_by_their_loss(cli, tmp_path):
    targets = (1.3 + 0.5 * X[:, :2])[:, :, None]
    data = snnhw.make_dataset(X, targets=targets)
    first = snnhw.new_network(data)
    net = snnhw.train(first, data, progress=False).net
    assert snnhw.evaluate(net, data).loss < 0.1 * snnhw.evaluate(first, data).loss
    for network in (net, snnhw.compile(net, steps=128)):
        assert np.median(np.abs(snnhw.predict(network, X)[:, :, :1] - targets)) < 0.05

    snnhw.save(net, tmp_path / "model.onnx")
    np.save(tmp_path / "x.npy", X[:2])
    out = cli("predict", tmp_path / "model.onnx", tmp_path / "x.npy").out
    found = [float(row["time"]) for row in csv.DictReader(io.StringIO(out))]
    expected = snnhw.predict(net, X[:2])
    np.testing.assert_allclose(found, expected[np.isfinite(expected)], rtol=1e-5)
