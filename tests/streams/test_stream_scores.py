"""Scores and losses of streams, against plain loops and other libraries."""

import jax
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import accuracy_score, balanced_accuracy_score
from support.endless import STATES, cut, motion, motion_chip

import snnhw
from snnhw.graph.readouts.detector import Detector, Trigger
from snnhw.scoring.detection import Hearing
from snnhw.scoring.neurobench import neurobench_measures
from snnhw.signals.tracks import Intervals
from snnhw.training import stream_losses


def events(starts, length=1.0):
    starts = np.array(starts, float)
    return Intervals(starts, starts + length, np.zeros(len(starts), int))


def hearing(peaks, starts, seconds=3600):
    voltage = np.full((10 * seconds, 1), -5.0)
    for time, height in peaks.items():
        voltage[round(10 * time) - 1] = height
    return Hearing(Detector(false_alarms=1), 0.1, [events(starts)], [voltage])


@given(st.integers(0, 1000), st.lists(st.floats(0, 1), max_size=5))
def test_an_event_is_a_rise_past_the_threshold_after_a_pause(seed, cuts):
    voltage = np.random.default_rng(seed).normal(size=(200, 2))
    expected, last = [], [-99, -99]
    for step in range(200):
        for n in (0, 1):
            rises = voltage[step, n] >= 1 and (step == 0 or voltage[step - 1, n] < 1)
            if rises and step - last[n] >= 7:
                expected.append([step, n])
                last[n] = step
    trigger = Trigger(1, 7, 2)
    assert np.vstack([trigger.feed(x) for x in cut(voltage, cuts)]).tolist() == expected


def test_an_event_is_hit_once_and_all_else_is_a_false_alarm():
    # Early, a hit and its double, a hit just in time, too late, and a weak one.
    peaks = {9.5: 3, 20.2: 3, 21.5: 3, 31.7: 3, 41.9: 3, 50.5: -1}
    figures = hearing(peaks, [10, 20, 30, 40, 50]).figures()
    assert (figures["missed"], figures["false_alarms"]) == (0.6, 3)
    assert figures["false_alarms_per_hour"] == pytest.approx(3)
    assert figures["median_delay"] == pytest.approx((-0.8 + 0.7) / 2)
    assert [x["missed"] for x in figures["curve"]][:2] == [0.6, 0.4]


def test_the_score_is_the_most_that_is_found_within_the_allowed_alarms():
    peaks = {10.5: 5, 20.5: 3, 30.5: 1, 40.5: -2, 100: 4, 200: 2}
    assert hearing(peaks, [10, 20, 30, 40]).detected() == 0.5


def test_a_threshold_from_ten_minutes_holds_for_a_day():
    def noise(seconds, seed):
        voltage = np.random.default_rng(seed).laplace(-8, 1, (10 * seconds, 1))
        voltage[105] = -20
        return Hearing(Detector(), 0.1, [events([10])], [voltage])

    day = noise(86400, 0)
    rates = [day.tally(noise(600, seed).tuned().level).an_hour for seed in range(1, 10)]
    assert 2.5 < np.median(rates) < 10


def test_a_threshold_from_a_few_seconds_still_finds_the_events():
    voltage = np.random.default_rng(0).laplace(-8, 1, (200, 1))
    voltage[105] = voltage.max() + 0.5
    brief = Hearing(Detector(), 0.1, [events([10])], [voltage])
    found = brief.tally(brief.tuned().level)
    assert (found.missed, found.false_alarms) == (0, 0)


def test_accuracy_counts_only_the_labelled_steps():
    points, labels = motion(900, 50)
    said = snnhw.predict(motion_chip(), [points], rate=50)[0]
    said, names = np.array(motion_chip().readout.classes)[said], STATES[labels].astype(object)
    names[100:400] = None
    found, kept = snnhw.evaluate(motion_chip(), [points], [names]), np.r_[:100, 400:900]
    assert found.accuracy == pytest.approx(accuracy_score(names[kept], said[kept]))
    assert found > 0.8
    expected = balanced_accuracy_score(names[kept].astype(str), said[kept])
    assert (found.figures["balanced_accuracy"], found.samples) == (pytest.approx(expected), 600)


def test_unlabelled_steps_have_no_loss_and_no_gradient():
    rng = np.random.default_rng(0)
    logits, labels = rng.normal(size=(2, 9, 4)), rng.integers(-1, 4, (2, 9))
    expected = optax.softmax_cross_entropy_with_integer_labels(
        logits[labels >= 0], labels[labels >= 0]
    )
    np.testing.assert_allclose(stream_losses.cross_entropy(logits, labels), expected.mean(), 1e-5)
    wanted = np.where(labels[..., None] < 0, np.nan, 1.0 + 0 * logits)
    value, gradient = jax.value_and_grad(stream_losses.squared_error)(logits, wanted)
    assert float(value) == pytest.approx(np.nanmean((logits - wanted) ** 2), rel=1e-5)
    assert np.array_equal(gradient == 0, np.isnan(wanted))


def test_a_detector_learns_from_each_events_peak_and_the_highest_elsewhere():
    times = np.arange(1, 101) / 10
    targets = stream_losses.event_targets(events([2, 6, 9.8]), times, 0.8, 1)[None]
    assert np.flatnonzero(targets == 1).tolist() == list(range(27, 34))
    assert set(targets[0, 98:, 0]) == {-1}  # the last one ends in the next chunk
    logits = np.random.default_rng(0).normal(size=(1, 100, 1))
    peaks = [logits[targets == n].max() for n in range(3)]
    expected = np.logaddexp(0, peaks[0]) + np.logaddexp(0, -np.array(peaks[1:])).mean()
    value, gradient = jax.value_and_grad(stream_losses.detection_loss)(logits, targets)
    assert float(value) == pytest.approx(expected, rel=1e-5)
    assert np.count_nonzero(gradient) == 3


def test_effective_operations_are_pairs_that_are_not_zero():
    compiled = motion_chip()
    inputs = snnhw.encode(compiled, [motion(compiled.steps, 7)[0]])
    with snnhw.open_backend(compiled) as chip:
        sent = {"input": inputs, **chip.run(inputs).spikes}
    active = {k: x.raster(compiled.steps, compiled.sizes[k])[0] != 0 for k, x in sent.items()}
    pairs = [(1 * active[p.source] @ (p.weights != 0).T).sum() for p in compiled.projections]
    found = neurobench_measures(compiled, inputs)
    assert found["effective_macs"] * compiled.steps == pytest.approx(pairs[0])
    assert found["effective_acs"] * compiled.steps == pytest.approx(sum(pairs[1:]))
    assert found["activation_sparsity"] == pytest.approx(1 - active["layer0"].mean())
