"""Files of version 3 must open for ever. Never write these again."""

from pathlib import Path

import numpy as np
import pytest
from support.series import waves

import snnhw

FOLDER = Path(__file__).parents[1] / "data" / "formats"
NAMES = ["network-v3.yaml", "trained-model-v2.onnx"]


def test_the_text_and_the_model_hold_one_network():
    text, model = (snnhw.load(FOLDER / name) for name in NAMES)
    assert text.training.settings == model.training.settings
    for written, stored in zip(text.layers, model.layers, strict=True):
        np.testing.assert_array_equal(written.weights, stored.weights)


@pytest.mark.parametrize("name", NAMES)
def test_the_settings_of_its_training_come_back(name):
    net = snnhw.load(FOLDER / name)
    settings = net.training.settings
    assert (settings["learning_rate"], settings["sparsity"]) == (0.003, 0.5)
    assert np.mean(np.concatenate([x.weights.ravel() for x in net.layers]) == 0) >= 0.45


def test_stored_filters_give_their_answers_and_know_their_bounds():
    series, labels = waves(9, seed=5)
    model = snnhw.load(FOLDER / "filters-model-v3.onnx")
    for net in (model, snnhw.read_compiled(FOLDER / "filters-compiled-v3.onnx")):
        assert snnhw.predict(net, series).tolist() == labels.tolist()
        with pytest.warns(snnhw.SnnhwWarning, match="unlike the training data"):
            snnhw.encode(net, series[:1] / 100)


@pytest.mark.parametrize(("delay", "fullest"), [(0, 1000), (8, 1000), (9, 512), (59, 128)])
def test_a_core_of_loihi_1_holds_fewer_neurons_the_longer_their_delays(delay, fullest):
    layer = snnhw.Layer(np.ones((1000, 2)), np.zeros(1000), delays=np.array([0, delay / 16]))
    net = snnhw.Network((layer,), snnhw.LIF(), 4.0, steps=64)
    for target in "loihi1", FOLDER / "target-v3.yaml":
        compiled = snnhw.compile(net, target)
        delays = compiled.projections[0].delays
        assert (0 if delays is None else delays.max()) == delay
        assert max(x.count for x in compiled.placement if x.population == "layer0") == fullest
