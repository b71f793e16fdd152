"""Files written at version 1 of each format must open for ever. Never write these again."""

from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from support.model_files import assert_identical
from support.stepping import run_plainly

from snnhw.formats.compiled_file import read_compiled
from snnhw.formats.model_file import read_model
from snnhw.graph.inputs import to_spikes
from snnhw.scoring.classify import predict
from snnhw.signals.encoders import encode

FOLDER = Path(__file__).parents[1] / "data" / "formats"


@pytest.mark.parametrize("name", ["network-v1.yaml", "export-v1.nir"])
def test_model_is_the_same_in_every_format(name):
    model = read_model(FOLDER / "model-v1.onnx")
    assert (model.neuron.model, model.neuron.tau, model.duration) == ("lif", 1.1, 2.1)
    assert model.layers[1].weights[1, 2] == 3.451371760023962
    assert_identical(read_model(FOLDER / name), model)


def test_compiled_file_still_means_what_its_own_graph_computes():
    path = FOLDER / "compiled-v1.onnx"
    compiled = read_compiled(path)
    samples = (np.arange(1200).reshape(200, 6) ** 2 % 97 / 97).astype(np.float32)
    stored = onnxruntime.InferenceSession(path).run(None, {"samples": samples})[0]
    assert np.bincount(stored).tolist() == [6, 8, 184, 2]
    inputs = to_spikes(compiled, encode(compiled.encoder, samples))
    assert_identical(predict(compiled, run_plainly(compiled, inputs)), stored)
