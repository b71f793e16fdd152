"""`snnhw compile` and `snnhw inspect`, and the search within an accuracy budget."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.networks import random_model
from support.stepping import emulate, with_target

from snnhw.compiler.compile import compile_model
from snnhw.data.config import DataConfig
from snnhw.data.load import load_dataset
from snnhw.formats.compiled_file import read_compiled
from snnhw.formats.model_file import write_model
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.graph.target import Recipe
from snnhw.scoring.budget import search_budget
from snnhw.scoring.classify import predict
from snnhw.signals.encoders import Encoder, encode
from snnhw.signals.samples import Split

ENCODER = Encoder(
    kind="latency", features=4, feature=(0, 1, 2, 3), center=(0,) * 4, gain=(1,) * 4, span=1.5
)


def classifier(neuron="theta"):
    """Roughly, it names the earliest of the first three inputs."""
    model = random_model(neuron, 5, (4, 12, 3), initial_state=False)
    layers = tuple(
        replace(layer, weights=0.2 * layer.weights + 5 * np.eye(*layer.weights.shape))
        for layer in model.layers
    )
    return replace(
        model, layers=layers, encoder=ENCODER, readout=FirstSpike(classes=("0", "1", "2"))
    )


def self_labelled(model):
    """Samples with the labels that a fine compilation of the model gives them."""
    samples = np.random.default_rng(0).random((200, 4), np.float32)
    fine = compile_model(model, recipe=Recipe(steps=1024))
    labels = predict(fine, emulate(fine, encode(ENCODER, samples)))
    assert len(set(labels)) > 1
    return samples, labels


@pytest.fixture
def files(tmp_path):
    write_model(classifier(), tmp_path / "model.onnx")
    rows = np.column_stack(self_labelled(classifier()))
    layout = {"fmt": "%.8g", "delimiter": ",", "header": "a,b,c,d,label", "comments": ""}
    np.savetxt(tmp_path / "points.csv", rows, **layout)
    return tmp_path / "model.onnx", tmp_path / "compiled.onnx", tmp_path / "points.csv"


def test_compile_then_inspect(cli, files):
    model, out, data = files
    made = cli("compile", model, "--out", out, "--data", data, "--steps", 40, "--json")
    assert (made.status, json.loads(made.out)["steps"]) == (0, 40)
    compiled = read_compiled(out)
    assert [part.population for part in compiled.placement] == ["layer0", "layer1"]
    assert compiled.notes["layer1"].profiled_samples == 200

    shown = json.loads(cli("inspect", out, "--data", data, "--json").out)
    assert (shown["fits"], shown["latency_steps"], shown["total_steps"]) == (True, 2, 42)
    assert shown["cores"][0]["synaptic_bytes"] == 4 * 12
    whole, early = shown["usage"]["per_sample"], shown["usage"]["until_first_output"]
    assert whole["input_spikes"] == 4
    assert 0 < early["synaptic_operations"] < whole["synaptic_operations"]
    assert "energy" not in cli("inspect", out, "--data", data).out


def test_inspect_shows_a_model_on_any_target(cli, files):
    model, _, data = files
    misfit = cli("inspect", model, "--target", "loihi1")
    assert misfit.status == 0
    assert "DOES NOT FIT loihi1" in misfit.out
    assert "at least 4" in cli("inspect", model, "--steps", 2).out
    write_model(classifier("lif"), model)
    assert "(an estimate)" in cli("inspect", model, "--target", "loihi1", "--data", data).out


def test_a_nir_file_compiles_and_shows(cli, data_folder, tmp_path):
    source, out = data_folder("nir") / "lif_norse.nir", tmp_path / "lif.onnx"
    assert "--dt" in cli("compile", source, "--out", out).err
    assert cli("compile", source, "--out", out, "--dt", 1e-4, "--steps", 1000).status == 0
    assert "1,001 steps" in cli("inspect", out).out
    assert "65 steps" in cli("inspect", source, "--dt", 1e-4).out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--target", "loihi1"], "neuron model: theta"),
        (["--target", "loihi3"], "no such target"),
        (["--weight-bits", 9], "weight bits: 9 (limit: 8)"),
        (["--steps", 0], "steps"),
        (["--dt", 0.1], "only to NIR"),
        (["--budget", 1], "add --data"),
        (["--plot", "a.png"], "belong to --budget"),
    ],
)
def test_bad_options_write_nothing(cli, files, options, message):
    outcome = cli("compile", files[0], "--out", files[1], *options)
    assert outcome.status == 2
    assert message in outcome.err
    assert not files[1].exists()


def test_a_built_in_set_is_profiled_on_its_validation_split(cli, files, monkeypatch):
    seen = []

    def spy(*arguments, profile):
        seen.append(profile)
        return compile_model(*arguments)

    monkeypatch.setattr("snnhw.compiler.compile.compile_model", spy)
    monkeypatch.setattr("snnhw.compiler.compile.PROFILED_SAMPLES", 10**6)
    assert cli("compile", files[0], "--out", files[1], "--data", "yinyang").status == 0
    validation = load_dataset(DataConfig(name="yinyang")).validation
    expected = encode(ENCODER, validation.take(np.arange(len(validation))))
    np.testing.assert_array_equal(seen[0].times, expected.times)


@pytest.mark.filterwarnings("ignore:.*were clipped")
def test_the_budget_finds_the_cheapest_setting_that_keeps_it():
    model = classifier()
    samples, labels = self_labelled(model)
    split, target = Split(len(labels), samples.__getitem__, labels), with_target(weight_bits=6)
    tradeoff = search_budget(model, split, 3.0, target)
    chosen, events = tradeoff.chosen, encode(ENCODER, samples)

    def accuracy(compiled):
        return np.mean(predict(compiled, emulate(compiled, events)) == labels)

    assert tradeoff.reference == 1  # on the host; the finest compilation has 0.995
    assert chosen.accuracy == accuracy(tradeoff.compiled) >= tradeoff.reference - 0.03 - 1e-9
    price = chosen.steps * chosen.weight_bits
    cheaper = [p for p in tradeoff.points if p.steps * p.weight_bits < price]
    assert cheaper
    assert all(point.accuracy < tradeoff.required for point in cheaper)


def test_the_budget_command_plots_and_can_fail(cli, files):
    model, out, data = files
    command = "compile", model, "--out", out, "--data", data, "--json", "--budget"
    with data.open("a") as rows:  # no network gets both of these right
        rows.write("0.1,0.5,0.9,0.3,0\n0.1,0.5,0.9,0.3,1\n")
    missed = cli(*command, 0, "--host-accuracy", 1, "--weight-bits", 2)
    assert (missed.status, json.loads(missed.out)["budget"]["met"]) == (1, False)
    assert not out.exists()
    kept = json.loads(cli(*command, 10, "--weight-bits", 5).out)["budget"]
    assert read_compiled(out).steps == kept["chosen"]["steps"] < 256
    assert (out.parent / "compiled-tradeoff.png").read_bytes().startswith(b"\x89PNG")
