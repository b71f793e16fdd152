"""Any split into chunks gives the spikes of one long trial, on every backend."""

import warnings
from dataclasses import replace
from itertools import pairwise

import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.endless import STORED, OnlyTrials, cut, heard, motion, motion_chip, motion_net

import snnhw
from snnhw.backends import chunks
from snnhw.emulator.traces import emulated_traces
from snnhw.graph.chunks import in_turn, steps_of
from snnhw.verification.probes import random_inputs, random_model

POINTS = motion(300, 99)[0]
pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")


def in_chunks(backend, inputs, borders, trial):
    state, parts = None, []
    for first, last in pairwise(borders):
        measured, state = backend.run_chunk(
            steps_of(inputs, first, last), last - first, state, trial
        )
        parts.append((first, measured))
    return {name: in_turn([(at, x.spikes[name]) for at, x in parts]) for name in measured.spikes}


@pytest.mark.parametrize("backend", ["emulator", "onnxruntime"])
@pytest.mark.parametrize(
    ("neuron", "target"),
    [("lif", "loihi1"), ("lif", "noisy20"), ("theta", "loihi2"), ("custom", "loihi2")],
)
def test_chunks_give_the_spikes_of_a_trial(backend, neuron, target):
    compiled = snnhw.compile(random_model(neuron, recurrent=True, delays=True), target, steps=48)
    inputs = random_inputs(compiled, 1, 3)
    with snnhw.open_backend(compiled) as emulator:
        expected = emulator.run(inputs, first_trial=5).spikes
    assert all(len(x.steps) for x in expected.values())

    @given(st.sets(st.integers(1, compiled.steps - 1), max_size=8))
    def check(cuts):
        for name, spikes in in_chunks(chip, inputs, [0, *sorted(cuts), compiled.steps], 5).items():
            assert np.array_equal(spikes.steps, expected[name].steps)
            assert np.array_equal(spikes.neurons, expected[name].neurons)

    with snnhw.open_backend(compiled, backend) as chip:
        check()


def test_the_scores_are_those_of_the_registers_in_one_long_trial():
    compiled = motion_chip()
    inputs = snnhw.encode(compiled, [POINTS], rate=50)
    voltage = emulated_traces(replace(compiled, steps=len(POINTS)), inputs)[-1].voltage[0]
    odds = np.exp(voltage)
    np.testing.assert_allclose(heard(compiled, [POINTS])[0], odds / odds.sum(1, keepdims=True))


@pytest.mark.parametrize("backend", ["emulator", "onnxruntime", OnlyTrials()])
def test_a_stream_gives_the_same_in_any_chunks(backend):
    expected = heard(motion_chip(), [POINTS])[0]
    found = heard(motion_chip(), [[], *cut(POINTS, [0, 0.004, 0.007, 0.1, 0.1, 0.7])], backend)[0]
    assert np.array_equal(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["loihi2", "noisy20"])
@pytest.mark.parametrize("backend", ["lava", "lava-batched"])
def test_lava_gives_the_emulators_stream(backend, target):
    pytest.importorskip("lava")
    compiled, points = motion_chip(target), POINTS[:100]
    found = snnhw.verify(compiled, snnhw.encode(compiled, [points]), backend)
    assert found.passed, found.describe()
    if target == "loihi2":
        scores = heard(compiled, cut(points, [0.01, 0.02, 0.5]), backend)[0]
        assert np.array_equal(scores, heard(compiled, [points])[0])


def test_the_file_runs_chunk_by_chunk_in_onnxruntime_alone(tmp_path):
    snnhw.write_compiled(compiled := motion_chip(), tmp_path / "net.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "net.onnx")
    raster = snnhw.encode(compiled, [POINTS, POINTS[::-1]]).raster(len(POINTS), compiled.inputs)
    state, parts = np.zeros((2, session.get_inputs()[1].shape[1]), np.int32), []
    for chunk in np.split(raster, [1, 2, 100], axis=1):
        scores, state = session.run(None, {"input_spikes": chunk, "state": state})
        parts.append(scores)
    for found, points in zip(np.hstack(parts), (POINTS, POINTS[::-1]), strict=True):
        np.testing.assert_allclose(found, heard(compiled, [points])[0], atol=1e-12)


def test_a_refused_chunk_leaves_the_stream_as_it_was():
    with snnhw.open_stream(motion_chip()) as stream:
        first = stream.feed(POINTS[:100])
        with pytest.raises(
            snnhw.InputError, match=r"point 101 \(at 2.02 s\) holds nan for sensor 2"
        ):
            stream.feed([[0, 0, 0], [0, 0, np.nan]])
        with pytest.raises(snnhw.InputError, match="has 2 sensors, and the network takes 3"):
            stream.feed(POINTS[:5, :2])
        second = stream.feed(POINTS[100:])
    assert np.array_equal(
        np.vstack([first.scores, second.scores]), heard(motion_chip(), [POINTS])[0]
    )
    assert second.times[0] == pytest.approx(101 / 50)
    with pytest.raises(snnhw.InputError, match="is closed"):
        stream.feed(POINTS)


def test_a_backend_without_chunks_says_where_it_starts_anew(monkeypatch):
    monkeypatch.setattr(chunks, "MAX_STEPS", 200)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scores = heard(motion_chip(), [POINTS], OnlyTrials())[0]
    assert "starts from rest" in str(caught[0].message)
    assert np.array_equal(scores[:200], heard(motion_chip(), [POINTS[:200]])[0])


def test_verify_and_conformance_catch_a_backend_that_forgets_its_state():
    class Forgetful(OnlyTrials):
        def run_chunk(self, inputs, steps, state=None, trial=0):
            return self.inner.run_chunk(inputs, steps, None, trial)

    (chip := Forgetful()).load(compiled := motion_chip())
    assert not snnhw.verify(compiled, snnhw.encode(compiled, [POINTS]), chip).passed
    failures = snnhw.check_conformance(Forgetful, target="loihi1").failures
    assert [x.check for x in failures] == ["carries_its_state_between_chunks"]


def test_what_cannot_stream_is_refused():
    with pytest.raises(snnhw.InputError, match="once for each sample"):
        snnhw.open_stream(snnhw.compile(random_model("lif")))
    with pytest.raises(snnhw.InputError, match="keeps the step"):
        snnhw.compile(motion_net(), steps=32)
    with pytest.raises(snnhw.InputError, match=r'encoder\["graded"\]: false|no adlif|custom'):
        snnhw.compile(motion_net(), "loihi1")
    with pytest.raises(snnhw.InputError, match="state: is not one"):
        snnhw.open_backend(motion_chip()).run_chunk(
            snnhw.encode(motion_chip(), [POINTS[:9]]), 9, {"state": np.zeros(3, int)}
        )


@pytest.mark.parametrize("name", ["sensors", "detector"])
def test_stored_files_still_give_their_answers(name):
    stored = np.load(STORED / f"{name}.npz")
    scores, _ = heard(snnhw.read_compiled(STORED / f"{name}-compiled.onnx"), [stored["points"]])
    np.testing.assert_allclose(scores, stored["scores"], atol=1e-12)
    said = snnhw.predict(snnhw.load(STORED / f"{name}-model.onnx"), [stored["points"]])[0]
    assert np.mean(said == stored["host"]) > 0.98
    assert len(set(said)) > 1
