"""Rounding keeps the answers, or says that it does not."""

import json
import warnings

import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.streams import TRAINING, order_network, orders

import snnhw
from snnhw.integer.compensation import compensated

pytestmark = pytest.mark.filterwarnings("ignore:.*(clipped|levels|trained on|second spike)")


@given(st.integers(0, 10_000), st.integers(1, 40), st.integers(1, 30))
def test_each_weight_gets_a_neighbour_and_zeros_stay(seed, sources, samples):
    rng = np.random.default_rng(seed)
    levels = rng.normal(0, 3, (3, sources)) * (rng.random((3, sources)) < 0.7)
    found = compensated(levels, rng.poisson(1.0, (samples, sources)).astype(float), 4)
    assert np.all((found == np.floor(levels)) | (found == np.ceil(levels)))
    np.testing.assert_array_equal(abs(found) > 4, abs(np.rint(levels)) > 4)


@pytest.mark.parametrize("sources", [100, 1100])
def test_errors_cancel_on_samples_that_it_did_not_see(sources):
    rng = np.random.default_rng(0)
    activity = rng.poisson(rng.gamma(2, 1, (600, 8)) @ rng.gamma(1, 1, (8, sources))).astype(float)
    levels = rng.normal(0, 1.5, (5, sources))
    nearest, found = (
        np.linalg.norm(activity[300:] @ (x - levels).T)
        for x in (np.rint(levels), compensated(levels, activity[:300], 127))
    )
    assert found < 0.5 * nearest


@pytest.fixture(scope="module")
def data():
    return orders()


@pytest.fixture(scope="module")
def net(data):
    return snnhw.train(order_network(data), data, **TRAINING).net


# Each input names its class. A silent neuron's large weight coarsens the outputs' scale.
FRAGILE = snnhw.Network(
    (
        snnhw.Layer(6 * np.eye(5, 4), np.zeros(5)),
        snnhw.Layer(
            np.c_[np.eye(4), np.full(4, 60)], np.zeros(4), neuron=snnhw.LIF.integrator(4.0, 20)
        ),
    ),
    snnhw.LIF(),
    duration=4.0,
    steps=20,
)
CLASSES = np.arange(40) % 4


def test_a_sound_network_compiles_in_silence_and_has_no_drop(net, data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        chip = snnhw.EmulatedChip(snnhw.compile(net, data=data), data)
    assert chip.assert_drop(net, 0.01).figures["host"] == snnhw.evaluate(net, data).accuracy
    chip.assert_follows_source(net)


def test_the_warning_names_the_layer_and_a_remedy_that_works():
    events = snnhw.Events.from_padded(np.full((40, 1), 0.4), CLASSES[:, None])
    words = "changes 75.0% of the predictions.*'layer1' alone.*with weight_bits 8, it changes 0.0%"
    with pytest.warns(snnhw.SnnhwWarning, match=words):
        coarse = snnhw.compile(FRAGILE, data=events, weight_bits=3)
    assert np.mean(snnhw.predict(coarse, events) == CLASSES) == 0.25
    assert np.all(snnhw.predict(snnhw.compile(FRAGILE, data=events), events) == CLASSES)


def test_too_few_steps_are_named_and_a_chips_flaws_are_not(net, data):
    with pytest.warns(snnhw.SnnhwWarning, match="compiling changes.*with steps 44, it changes"):
        snnhw.compile(net, data=data.train, steps=4)
    flaws = snnhw.compile(net, "mismatch20").target
    flaws = flaws.model_copy(
        update={"imperfections": flaws.imperfections.model_copy(update={"dropped_spikes": 0.95})}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        compiled = snnhw.compile(net, flaws, data=data.train)
    assert not snnhw.EmulatedChip(compiled, data).check_drop(net, 0.05).passed


def test_the_commands_count_from_the_host(cli, tmp_path):
    lines = [f"{sample},0.4,{label},{label}" for sample, label in enumerate(CLASSES)]
    (table := tmp_path / "events.csv").write_text("\n".join(["sample,time,channel,label", *lines]))
    snnhw.save(FRAGILE, model := tmp_path / "model.onnx")
    make = "compile", model, "--data", table, "--out", (out := tmp_path / "chip.onnx"), "--json"
    check = "check", out, "--data", table, "--source", model, "--max-drop"

    budget = cli(*make, "--weight-bits", 3, "--budget", 1)
    assert budget.status == 1
    assert json.loads(budget.out)["budget"]["reference"] == 1
    assert json.loads(cli(*make, "--weight-bits", 3).out)["rounding"]["changed"] == 0.75
    failed = cli(*check, 0.01)
    assert (failed.status, "FAILED drop" in failed.out) == (1, True)
    assert "passed drop" in cli(*check, 0.9).out
    assert "as in 0.01 for one point" in cli(*check, 1).err
    assert "belongs to --source" in cli("check", out, "--fits", "--max-drop", 0.01).err


def test_a_drop_needs_labels_and_the_right_source(net, data):
    compiled = snnhw.compile(net)
    with pytest.raises(snnhw.InputError, match="labels"):
        snnhw.EmulatedChip(compiled, data.test.first(5)).check_drop(net, 0.01)
    other = snnhw.Network((snnhw.Layer(np.eye(2), np.zeros(2)),), snnhw.LIF(), 4.0)
    with pytest.raises(snnhw.InputError, match="other inputs or classes"):
        snnhw.EmulatedChip(compiled, data).check_drop(other, 0.01)


@pytest.mark.slow
def test_braille_with_a_plain_cross_entropy_keeps_its_answers(data_folder):
    def plain(result, labels):
        return optax.softmax_cross_entropy_with_integer_labels(result.voltage / 0.25, labels).mean()

    data = snnhw.load_data(data_folder(".") / "braille.npz")
    net = snnhw.new_network(data, {"kind": "delta", "sensors": 12})
    net = snnhw.train(net, data, loss=plain, epochs=25, progress=False).net
    compiled = snnhw.compile(net, data=data.validation)
    assert np.mean(snnhw.predict(compiled, data.train) != snnhw.predict(net, data.train)) < 0.02
    assert snnhw.EmulatedChip(compiled, data).check_follows_source(net).passed
