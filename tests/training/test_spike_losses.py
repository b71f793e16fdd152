import jax
import numpy as np
import pytest
from support.simulation import quick

from snnhw import InputError
from snnhw.training.spike_losses import (
    first_spike_cross_entropy,
    pretraining_loss,
    spike_time_error,
)

INF = np.inf


def test_cross_entropy_takes_a_missing_spike_as_the_end():
    def loss(times):
        return first_spike_cross_entropy(times, np.array([0]), 2.0, temperature=0.5, early=0.1)

    value, gradient = quick(jax.value_and_grad(loss))(np.float32([[[1.0], [INF]]]))
    assert value == pytest.approx(np.log1p(np.exp(-2)) + 0.1 * np.expm1(0.5), rel=1e-5)
    assert gradient[0, 0] > 0
    assert gradient[0, 1] == 0


def test_only_the_first_superfluous_spike_is_pushed_out():
    times = np.float32([[[1.5, 6.0, 8.0], [2.0, 5.0, 12.0]]])
    targets = [[1.0, INF], [2.0, 4.0]]
    value, gradient = quick(jax.value_and_grad(lambda t: spike_time_error(t, targets, 10.0)))(times)
    assert value == pytest.approx((0.25 + 25 + 1) / 2)
    np.testing.assert_allclose(gradient, [[[0.5, -5, 0], [0, 1, 0]]])
    weighted = quick(lambda t: spike_time_error(t, targets, 10.0, weighting=2.0))(times)
    assert weighted == pytest.approx((0.25 / 9 + 25 / 169 + 1 / 36) / 2)


def test_a_superfluous_spike_that_never_comes_costs_nothing():
    assert quick(lambda t: spike_time_error(t, [[1.0]], 10.0))(np.float32([[[1.0, INF]]])) == 0


def test_pretraining_counts_only_late_spikes():
    assert quick(lambda t: pretraining_loss(t, None, 2.0))(np.float32([[[1.0], [5.0]]])) == 4.5


def test_shapes_must_fit():
    with pytest.raises(InputError, match="n_spikes"):
        spike_time_error(np.ones((1, 1, 1), np.float32), np.ones((1, 1, 2)), 2.0)
    with pytest.raises(InputError, match="labels has the shape"):
        first_spike_cross_entropy(np.ones((2, 3, 1), np.float32), np.array([0]), 2.0)
