import numpy as np
import pytest

from snnhw import InputError
from snnhw.engines.statistics import statistics

INF = np.inf
# Sample 0 is right. Sample 1 is right only by its pseudospikes. Sample 2 is wrong.
TIMES = np.array([[1.0, 1.5], [3.0, 2.5], [1.2, 0.8]])[..., None]
OUTPUT = np.where(TIMES <= 2, TIMES, INF)
HIDDEN = np.array([[0.5, 1.4, INF], [0.7, INF, INF], [0.9, INF, INF]])[..., None]
LABELS = np.array([0, 1, 0])


def test_counts_add_over_batches():
    first, second = (
        statistics(TIMES[part], (HIDDEN[part], OUTPUT[part]), LABELS[part])
        for part in (slice(1), slice(1, None))
    )
    total = first + second
    assert (total.accuracy(), total.accuracy(pseudospikes=True)) == (1 / 3, 2 / 3)
    assert (total.silent(), total.silent(early=True)) == (1 / 3, 2 / 3)
    assert (total.activity(), total.activity(early=True)) == pytest.approx((4 / 9, 2 / 9))


def test_no_spike_at_all_is_wrong_for_class_zero():
    silent = np.full((1, 2, 1), INF)
    assert statistics(silent, (silent,), [0]).accuracy(pseudospikes=True) == 0


def test_labels_must_fit():
    with pytest.raises(InputError, match="one label a sample"):
        statistics(TIMES, (OUTPUT,), [0])
