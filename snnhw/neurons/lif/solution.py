"""The LIF's equations solved over a span with no input, for any two time constants.

Time counts in τ, and `rate` is τ / τ_syn.
"""

from typing import Any

import numpy as np

from snnhw.arrays import Array, Floats

_PRECISION = 1e-10  # of a spike's time, in τ
_MOST_ROUNDS = 64  # enough even where each only halves the error, as when V grazes the threshold


def response(time: Any, rate: Any) -> Any:
    """The voltage that a current of 1 has built up after `time`."""
    gap = np.maximum(np.abs(1 - rate) * time, 1e-300)
    return time * np.exp(-np.minimum(rate, 1) * time) * -np.expm1(-gap) / gap


def advance(
    voltage: Floats, current: Floats, bias: Any, rate: Any, span: Any, most_spikes: int
) -> tuple[Floats, Floats, Floats]:
    """The voltage and the current after `span`, and the number of spikes in it."""
    shape = np.shape(voltage)
    state = np.stack(np.broadcast_arrays(voltage, current, bias, rate, span)).reshape(5, -1)
    voltage, current, bias, rate, left = state
    spikes, active = np.zeros_like(voltage), np.arange(len(voltage))
    for _ in range(most_spikes):
        fires, wait = _first_spikes(*state[:, active])
        active = active[fires]
        if not len(active):
            break
        voltage[active] = 0
        current[active] *= np.exp(-rate[active] * wait)
        left[active] -= wait
        spikes[active] += 1
    ends = _voltage(*state), current * np.exp(-rate * left)
    return ends[0].reshape(shape), ends[1].reshape(shape), spikes.reshape(shape)


def _voltage(voltage: Floats, current: Floats, bias: Floats, rate: Floats, time: Floats) -> Any:
    return bias + (voltage - bias) * np.exp(-time) + current * response(time, rate)


def _first_spikes(
    voltage: Floats, current: Floats, bias: Floats, rate: Floats, span: Floats
) -> tuple[Array, Floats]:
    """Which neurons fire within `span`, and when those do."""
    # V turns at most once, so up to its peak it crosses the threshold at most once.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ahead = (current + bias - voltage) / (rate * current)
        peak = np.where(rate == 1, ahead, np.log1p((1 - rate) * ahead) / (1 - rate))
    end = np.where((current > 0) & (peak > 0) & (peak < span), peak, span) * (voltage < 1)
    fires = (voltage >= 1) | (_voltage(voltage, current, bias, rate, end) >= 1)
    return fires, _crossing(*(x[fires] for x in (voltage, current, bias, rate, end)))


def _crossing(voltage: Floats, current: Floats, bias: Floats, rate: Floats, high: Floats) -> Floats:
    """Newton's method, which bisects where it would leave the bracket."""
    low = time = np.zeros_like(high)
    for _ in range(_MOST_ROUNDS if len(high) else 0):
        now = _voltage(voltage, current, bias, rate, time)
        low, high = np.where(now < 1, time, low), np.where(now < 1, high, time)
        with np.errstate(divide="ignore", invalid="ignore"):
            guess = time + (1 - now) / (current * np.exp(-rate * time) + bias - now)
        time, before = np.where((low <= guess) & (guess <= high), guess, (low + high) / 2), time
        if np.abs(time - before).max() < _PRECISION:
            break
    return time
