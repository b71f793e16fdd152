import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from support.data_files import write

from snnhw.compiler.compile import compile_model
from snnhw.data.load import load_dataset
from snnhw.data.tables.predictions import no_spike_marker, table_csv
from snnhw.formats.compiled_file import write_compiled
from snnhw.formats.model_file import write_model
from snnhw.graph.network import Layer, Network
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.neurons.theta.settings import Theta
from snnhw.pipeline.experiment import load_experiment
from snnhw.signals.encoders import Encoder


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blobs(header="id,length,width,note,kind"):
    rng = np.random.default_rng(0)
    rows = [
        f"{n},{rng.normal(4 * (n % 2)):.3f},{rng.normal(50):.3f},text {n},{('low', 'high')[n % 2]}"
        for n in range(100)
    ]
    return "\n".join([header, *rows]) + "\n"


def rhythms():
    """Two channels fire in one order or the other."""
    rng = np.random.default_rng(0)
    rows = [
        f"{n},{rng.uniform(0, 20) + 40 * ((n + channel) % 2):.2f},{channel},{n % 2}"
        for n in range(100)
        for channel in (0, 0, 1, 1)
    ]
    return "\n".join(["sample,time_ms,channel,label", *rows]) + "\n"


@pytest.mark.parametrize("content", [blobs(), rhythms()], ids=["features", "events"])
@pytest.mark.slow
def test_what_init_writes_trains_as_it_stands(cli, tmp_path, content):
    write(tmp_path / "data.csv", content)
    assert cli("init", "data.csv", "--out", "plans/first.yaml").status == 0
    trained = cli("train", "plans/first.yaml", "--out", "run", "--set", "train.epochs=40")
    assert trained.status == 0, trained.err
    scored = cli("evaluate", "run/model.onnx", "--data", "plans/first.yaml", "--json")
    assert json.loads(scored.out)["accuracy"] >= 0.9


def test_init_keeps_odd_names_as_text_and_says_what_it_leaves_out(cli, tmp_path):
    label = 'kind: "é" # \\x'
    quoted = '"' + label.replace('"', '""') + '"'
    write(tmp_path / "a #1.csv", blobs(f",length,width,null,{quoted}").encode("cp1252"))
    result = cli("init", "a #1.csv", "--label", label, "--set", "data.encoding=cp1252")
    assert "since they hold free text or ids: 'null'" in result.err
    data = load_experiment("experiment.yaml").data
    assert (data.label, data.ignore) == (label, ("", "null"))
    assert load_dataset(data).feature_names == ("length", "width")


def test_init_replaces_nothing_unasked(cli, tmp_path):
    write(tmp_path / "data.csv", blobs())
    mine = write(tmp_path / "experiment.yaml", "mine")
    assert cli("init", "data.csv").status == 2
    assert cli("init", "data.csv", "--out", "data.csv", "--force").status == 2
    assert mine.read_text() == "mine"
    assert cli("init", "data.csv", "--force").status == 0


@pytest.fixture
def model():
    """Output `n` fires if feature `n` is above 1/2."""
    encoder = Encoder(
        kind="threshold",
        features=2,
        feature_names=("a", "b"),
        feature=(0, 1),
        center=(0.5, 0.5),
        gain=(-1, -1),
        cutoff=0,
    )
    layer = Layer(3 * np.eye(2), np.full(2, 0.5))
    return Network(
        (layer,), Theta(tau=2), 2.0, encoder=encoder, readout=FirstSpike(classes=("Größe", "=1+1"))
    )


@pytest.mark.parametrize("compiled", [False, True])
def test_predict_writes_names_and_marks_silence(cli, tmp_path, model, compiled):
    if compiled:
        write_compiled(compile_model(model), "net.onnx")
    else:
        write_model(model, "net.onnx")
    write(tmp_path / "new.csv", "ID;B;A\np;0;1\nq;0,9;0\nr;0;0\n")
    result = cli("predict", "net.onnx", "new.csv", "--out", "out.csv", "--json")
    assert json.loads(result.out)["predictions"] == ["Größe", "=1+1", None]
    assert "1 of 3 samples had no output spike" in result.err
    table = "sample,prediction\np,Größe\nq,'=1+1\nr,(no spike)\n"
    assert (tmp_path / "out.csv").read_text("utf-8-sig") == table
    assert cli("predict", "net.onnx", "new.csv").out == table
    assert cli("predict", "net.onnx", "new.csv", "--out", "new.csv").status == 2


def test_predict_needs_an_encoder(cli, model):
    write_model(replace(model, encoder=None), "net.onnx")
    result = cli("predict", "net.onnx", "yinyang")
    assert result.status == 2
    assert "no encoder" in result.err


def test_a_network_with_no_encoder_predicts_from_spike_events(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network = (
        "{neuron: {model: qif}, duration: 4, inputs: 2, layers: [{weights: [[9, 0], [0, 9]]}]}"
    )
    (tmp_path / "net.yaml").write_text(network)
    (tmp_path / "spikes.csv").write_text("sample,time,channel\na,0.5,1\nb,0.2,0\n")
    assert cli("compile", "net.yaml", "--out", "chip.onnx").status == 0
    for file in ("net.yaml", "chip.onnx"):
        assert cli("predict", file, "spikes.csv").out == "sample,prediction\na,1\nb,0\n"


def test_no_cell_of_the_table_is_a_formula():
    names = ["=A1", "@x", "-2+3", "-1", "a;=b", 'say "x", y']
    text = table_csv(["sample", "prediction"], zip(names, names, strict=True))
    expected = ["'=A1", "'@x", "'-2+3", "-1", "a;=b", 'say "x", y']
    assert list(csv.reader(text.splitlines()))[1:] == [[cell, cell] for cell in expected]
    assert '"a;=b"' in text
    assert no_spike_marker(["(no spike)"]) == "((no spike))"
