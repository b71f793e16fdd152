"""Choosing a stepped LIF's scale: the summed input that takes it from reset to threshold."""

from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.integer.arithmetic import largest_integer
from snnhw.integer.scales import highest_exponent
from snnhw.integer.step import Site
from snnhw.neurons.lif.step import (
    ALIGN,
    COARSEST,
    MAX_BIAS_MANTISSA,
    MAX_THRESHOLD,
    SAFE_CURRENT,
    whole_decays,
)

_MAX_BIAS = MAX_BIAS_MANTISSA << 7
_USUAL, _FINEST = 2**12, 2**14  # the finest leaves 8 thresholds below the reset
_MOST_LOST = 0.01  # of the threshold, through decays that round toward zero
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The neurons as Lava's LIF has them, still in floating point: one value for each.

    Voltages count from the reset, in units of the way to the threshold, so that all neurons share
    one threshold. The decays are already whole 4096ths.
    """

    current_decay: Floats
    voltage_decay: Floats
    bias: Floats
    starting_inputs: Floats  # for steps 0 and 1, neurons × 2, since stock Lava starts from zero
    reset: Floats
    span: Floats  # from reset to threshold; 1 for neurons that never fire

    @classmethod
    def of(cls, site: Site) -> "Dynamics":
        neuron, ones = site.neuron, np.ones(len(site.v_init))
        reset = neuron.reset * ones * neuron.fires
        span = neuron.threshold - reset if neuron.fires else ones
        current, voltage = whole_decays(neuron.current_decay * ones, neuron.voltage_decay * ones)
        bias = (neuron.bias + voltage * (neuron.rest - reset)) / span
        # The voltage comes in through the current, and is then taken out of the current again.
        pulse = (site.v_init - reset) / span * (1 - voltage)
        inputs = pulse + site.i_init / span * (1 - current), -pulse * (1 - current)
        return cls(current, voltage, bias, np.stack(inputs, axis=1), reset, span)


@dataclass(frozen=True)
class Rounding:
    """Weights that fit the range at `fine_exponent` use it, and the others `exponent`."""

    unit: float
    exponent: int
    fine_exponent: int
    largest: int

    def error(self, weights: Floats) -> Floats:
        scaled = weights * self.unit
        small = np.abs(scaled) < (self.largest + 0.5) * 2**self.fine_exponent
        level = 2.0 ** np.where(small, self.fine_exponent, self.exponent)
        return np.asarray(np.rint(scaled / level) * level / self.unit - weights)


def choose_rounding(
    site: Site,
    dynamics: Dynamics,
    rows: Ints,
    weights: Floats,
    bits: int,
    current: Floats,
    highest: float,
    ceiling: float,
    largest_weight: float,
) -> Rounding | None:
    """The rounding for `weights`, in thresholds, into the neurons `rows`; None if none fits.

    `current` is the most that they can build up in each neuron. On data, a threshold above
    `highest` left the registers too little room, and one above `ceiling` lets the current wrap.
    """
    largest, accumulator = largest_integer(bits), site.widths.accumulator
    spiking = site.neuron.fires
    peak = float(np.abs(weights).max(initial=_TINY))
    most = min(
        ceiling,
        accumulator / max(2 * peak, np.abs(dynamics.starting_inputs).max()),
        (_MAX_BIAS >> ALIGN) / max(np.abs(dynamics.bias).max(), _TINY),
        largest_integer(bits) * 2.0 ** highest_exponent(largest_weight, bits) / peak,
    )
    safe = _overflow_free(dynamics, rows, weights, spiking, accumulator, site.steps)
    if spiking:
        # The worst case is far from the usual one, so precision comes first; overflow is counted.
        decays = np.r_[dynamics.current_decay, dynamics.voltage_decay]
        precise = max(
            COARSEST,
            min(4 * COARSEST, accumulator / (8 * peak)),  # while 8 of the largest weights fit
            2 / decays[decays > 0].min(),  # each decay drops a fraction of a register's last bit
        )
        most = min(most, _FINEST, (accumulator + 1) / 2)
        wanted = min(max(min(max(safe, precise), _USUAL), largest / peak), most)
        # But a current that overflows wraps round, so that gets all the room that precision leaves.
        start = np.abs(dynamics.starting_inputs).sum(axis=1)
        unwrapped = SAFE_CURRENT / (current + start).max(initial=_TINY)
        voltage_decay = np.maximum(dynamics.voltage_decay, 1 / site.steps)
        lost_bits = (1 / dynamics.current_decay + 1) / voltage_decay
        coarsest = max(COARSEST, largest / peak, lost_bits.max() / 2 ** (ALIGN + 1) / _MOST_LOST)
        most = min(most, max(min(unwrapped, highest), coarsest))
        wanted = min(wanted, most)
    else:
        wanted = most = min(most, safe, 2.0**60)  # here overflow would show as a spike
    exponent = int(np.log2(max(1.0, wanted * peak / largest)))
    unit = min(largest * 2**exponent / peak, most)
    if spiking:
        if unit < 1:
            return None
        unit = _exact_if_possible(int(unit), exponent, weights, dynamics.bias)
    # A few large weights should not cost all the others their precision.
    scales = [Rounding(unit, exponent, fine, largest) for fine in range(exponent + 1)[::-1][:8]]
    some = weights if len(weights) < 2**20 else weights[:: len(weights) // 2**19 | 1]
    errors = [float(np.linalg.norm(scale.error(some))) for scale in scales]
    worthwhile = errors[0] > max(2 * min(errors), 0.002 * float(np.linalg.norm(some)))
    return scales[int(np.argmin(errors)) if worthwhile else 0]


def _overflow_free(
    dynamics: Dynamics, rows: Ints, weights: Floats, spiking: bool, accumulator: int, steps: int
) -> float:
    """The largest scale at which no register fills, even if every source fires in every step."""

    def memory(decay: Floats) -> Floats:
        return 1 / np.maximum(decay, 1 / steps)

    limit = np.inf
    for sign in (1, -1):
        drive = np.bincount(rows, np.maximum(sign * weights, 0), len(dynamics.bias))
        start = np.abs(dynamics.starting_inputs).sum(axis=1)
        current = drive * memory(dynamics.current_decay) + start
        voltage = (current + np.abs(dynamics.bias)) * memory(dynamics.voltage_decay)
        state = current if spiking and sign > 0 else voltage
        limit = min(limit, accumulator / max((drive + start).max(), _TINY))
        limit = min(limit, MAX_THRESHOLD / max(state.max(), _TINY))
    return float(limit / 2)  # rounding can at most double a weight


def _exact_if_possible(unit: int, exponent: int, weights: Floats, bias: Floats) -> int:
    """Give up as much as a bit to hold simple weights exactly: a tie must stay below threshold."""
    values = np.r_[np.unique(weights[:4096]) / 2**exponent, np.unique(bias) * 2**ALIGN]
    if len(values) > 256:
        return unit
    candidates = np.arange(unit, unit // 2, -1)
    scaled = candidates[:, None] * values
    exact = (np.abs(scaled - np.rint(scaled)) <= 1e-7 * np.abs(scaled)).all(axis=1)
    chosen = int(candidates[np.argmax(exact)])
    everywhere = weights * chosen / 2**exponent
    return chosen if np.allclose(everywhere, np.rint(everywhere), rtol=1e-7, atol=0) else unit
