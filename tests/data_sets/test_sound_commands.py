"""From WAV files to classes, through the stored encoder."""

import json
from dataclasses import replace

import numpy as np
import onnx
import pytest
from support.data_files import everything, write
from support.sound_files import word, write_wav, write_words

import snnhw
from snnhw.data.encoder_fit import fit_encoder
from snnhw.formats.compiled_file import read_compiled, write_compiled
from snnhw.formats.model_file import read_model
from snnhw.graph.network import Layer, Network
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.neurons.lif.settings import LIF
from snnhw.nir.export import _to_nir
from snnhw.signals.config import EncoderConfig


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`down` starts in the higher of two bands, and `up` in the lower."""
    folder = tmp_path_factory.mktemp("sound")
    data = snnhw.load_data(write_words(folder / "words"))
    encoder = fit_encoder(EncoderConfig(kind="audio", bands=4, decibels=20), data, 0.4)
    weights = np.array([[-1.0, -1, 2, 2], [2, 0, -2, -2]]) / 2
    ends = {"encoder": encoder, "readout": FirstSpike(classes=data.classes)}
    net = Network((Layer(weights, np.zeros(2)),), LIF(tau=0.05), 0.4, **ends)
    snnhw.save(net, folder / "model.onnx")
    snnhw.save(replace(net, encoder=None), folder / "plain.onnx")
    compiled = snnhw.compile(net, "loihi1", steps=50, data=folder / "words")
    write_compiled(compiled, folder / "chip.onnx")
    late = np.r_[np.zeros(20000), word(44100)] / 10
    write_wav(folder / "new" / "word.wav", np.c_[late, late], 44100, 3)
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_predict_and_evaluate(cli):
    for data in ("new/word.wav", "new"):
        assert cli("predict", "chip.onnx", data).out == "sample,prediction\nword.wav,up\n"
    assert "\ndown/5.wav,down\nup/0.wav,up\n" in cli("predict", "chip.onnx", "words").out
    assert (
        json.loads(cli("evaluate", "chip.onnx", "--data", "words", "--json").out)["accuracy"] == 1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        "compile model.onnx --steps 50 --data words --out other.onnx",
        "evaluate model.onnx --data words",
        "verify chip.onnx --data words --backend onnxruntime --source model.onnx",
        "check chip.onnx --data words --min-accuracy 0.9",
        "inspect chip.onnx --data new/word.wav",
    ],
)
def test_other_commands(cli, arguments):
    result = cli(*arguments.split())
    assert result.status == 0, result.err + result.out


def test_from_python(folder):
    compiled = read_compiled("chip.onnx")
    assert list(snnhw.predict(compiled, folder / "new" / "word.wav")) == [1]
    assert list(snnhw.predict(compiled, [word(16000, False), word(16000)], rate=16000)) == [0, 1]
    test = snnhw.load_data("words").test
    assert list(snnhw.predict(compiled, everything(test))) == list(test.labels)
    assert len(snnhw.encode(compiled, "new").steps) > 10
    with pytest.raises(snnhw.InputError, match="rate="):
        snnhw.predict(compiled, [word()])


def test_the_files_have_the_oldest_version_that_holds_them_and_the_graph_takes_spikes(folder):
    for name, version in (("plain", "1"), ("model", "2"), ("chip", "3")):  # for loihi1's keys
        proto = onnx.load(f"{name}.onnx")
        assert {x.key: x.value for x in proto.metadata_props}["snnhw.version"] == version
    assert [x.name for x in proto.graph.input] == ["input_spikes"]
    net = read_model("model.onnx")
    snnhw.save(net, "model.yaml")
    assert net.encoder == read_model("model.yaml").encoder == read_compiled("chip.onnx").encoder
    assert json.loads(_to_nir(net, 1.0).metadata["snnhw"])["version"] == 2


def test_sound_and_other_data_are_not_mixed_up(cli, folder):
    write(folder / "spikes.csv", "sample,time,channel\na,0.1,1\n")
    write(folder / "camera.bin", bytes(5))
    for file, data, message in (
        (
            "plain.onnx",
            "new/word.wav",
            "holds sound or sampled signals, but the network takes spike",
        ),
        ("chip.onnx", "spikes.csv", "is not sound"),
        ("chip.onnx", "camera.bin", "holds spike events, but the network takes sound"),
        ("chip.onnx", "yinyang", "holds rows of values, but the network takes sound"),
    ):
        result = cli("predict", file, data)
        assert result.status == 2
        assert message in " ".join(result.err.split())
