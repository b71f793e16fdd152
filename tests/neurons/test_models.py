"""Each model's closed forms against numerical integration, and their singular points."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support.simulation import MODELS, integrate, quick

from snnhw import InputError
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.pair_flow import angle_left
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.registry import flow_of
from snnhw.neurons.theta.settings import Theta

QIF_FLOW = flow_of(QIF())


@functools.cache
def free_run(model):
    neuron = flow_of(MODELS[model])

    def run(voltage, current, dt):
        start = neuron.start(voltage, current)
        end, count = neuron.advance(start, dt, 100)
        skips = jnp.arange(3, dtype=jnp.int32)
        times = neuron.spike_time(tuple(jnp.full(3, x) for x in start), skips)
        return times, count, neuron.read(end)[0]

    return quick(run)


@pytest.mark.parametrize("model", MODELS)
@given(voltage=st.floats(-6, 6), current=st.floats(-30, 120), dt=st.floats(0.01, 4))
@example(voltage=1.5, current=0.0, dt=3.0)
@example(voltage=5.5, current=-12.0, dt=3.0)
@example(voltage=-2.0, current=110.0, dt=3.0)
def test_flow_matches_integration(model, voltage, current, dt, x64):
    voltage = min(voltage, 0.95) if model == "lif" else voltage
    spikes, end, _ = integrate(MODELS[model], dt, [], [], voltage, current)
    times, count, found = free_run(model)(*map(np.float64, (voltage, current, dt)))
    assert count == len(spikes)
    np.testing.assert_allclose(times[times < dt], spikes[:3], atol=1e-7)
    assert np.arctan(found) == pytest.approx(np.arctan(end), abs=1e-7)


def test_qif_gradient_passes_through_zero_current(x64):
    def outputs(current):
        state = QIF_FLOW.start(jnp.full_like(current, 2.0), current)
        return jnp.stack([QIF_FLOW.wait(state), QIF_FLOW.read(QIF_FLOW.advance(state, 0.5)[0])[0]])

    # Zero, its surroundings, and both sides of the places where a series gives way to a formula.
    currents = np.array([0, 1e-300, -1e-12, 0.686, 0.687, -0.686, -0.687, 15.9, 16.0])
    run = quick(lambda x: (outputs(x), jax.jacrev(lambda x: outputs(x).sum(axis=1))(x)))
    differences = (run(currents + 1e-6)[0] - run(currents - 1e-6)[0]) / 2e-6
    np.testing.assert_allclose(run(currents)[1], differences, rtol=1e-6)


def test_qif_on_its_separatrix_stays_finite():
    def run(voltage, current):
        return QIF_FLOW.read(QIF_FLOW.advance(QIF_FLOW.start(voltage, current), 3.0)[0])[0]

    voltage = quick(run)(np.float32(32), np.float32(-1024))
    assert voltage == pytest.approx(32 * np.exp(-3), rel=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_angle_is_exact_to_rounding(dtype, x64):
    angles = np.linspace(0, np.pi, 10_001)
    x, y = np.cos(angles).astype(dtype), np.sin(angles).astype(dtype)
    expected = np.arctan2(y, x, dtype=np.float64)
    np.testing.assert_allclose(quick(angle_left)(x, y), expected, rtol=4 * np.finfo(dtype).eps)


@pytest.mark.parametrize(
    ("model", "field", "value"),
    [(Theta, "drive", 0.25), (QIF, "alpha", 0), (LIF, "tau", -1), (QIF, "tau", np.nan)],
)
def test_bad_constant_is_named(model, field, value):
    with pytest.raises(InputError, match=field):
        model(**{field: value})
