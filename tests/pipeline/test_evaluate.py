"""`snnhw.evaluate`, on a network whose answers are known: the one active input's output fires."""

from dataclasses import replace

import numpy as np
import pytest

import snnhw
from snnhw.graph.readouts.first_spike import FirstSpike

LAYER = snnhw.Layer(6 * np.eye(2), np.zeros(2))
NET = snnhw.Network((LAYER,), snnhw.LIF(), 4.0, readout=FirstSpike(classes=("b", "a")))
EVENTS = snnhw.Events.from_padded([[0.1], [0.1], [0.1], [np.inf]], [[0], [1], [1], [0]])


@pytest.mark.parametrize("make", [replace, snnhw.compile])
def test_labels_go_by_name_and_silence_counts_as_wrong(make):
    found = snnhw.evaluate(make(NET), EVENTS, ["b", "a", "b", "b"])
    assert (found, found.accuracy, found.samples, found.no_spike) == (0.5, 0.5, 4, 1)
    assert found.predictions.tolist() == [0, 1, 1, -1]
    assert repr(found).startswith("Evaluation(accuracy 50.00% on 4 samples, ")
    assert not hasattr(found, "r2")


@pytest.mark.parametrize(
    ("labels", "cause"), [(None, "add labels"), (["a"], "1 for 4"), (list("abcb"), "'c'")]
)
def test_missing_or_foreign_labels_are_refused(labels, cause):
    with pytest.raises(snnhw.InputError, match=cause):
        snnhw.evaluate(snnhw.compile(NET), EVENTS, labels)


def test_a_score_at_chance_comes_with_a_warning():
    events = snnhw.Events.from_padded([[0.1]] * 40, [[0]] * 40)
    with pytest.warns(snnhw.SnnhwWarning, match="50.00% is near chance"):
        snnhw.evaluate(snnhw.compile(NET), events, ["a", "b"] * 20)
