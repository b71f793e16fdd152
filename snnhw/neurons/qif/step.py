"""The QIF neuron with exponential synapses in integers: the pair `(x, y)` and a current `i`."""

from typing import Any, ClassVar

import numpy as np

from snnhw.arrays import Floats
from snnhw.errors import InputError
from snnhw.graph.compiled import Population
from snnhw.integer.arithmetic import (
    LIFTS,
    MAX_LIFT,
    MAX_SHIFT,
    PRODUCT_SHIFT,
    SHIFTS,
    Ops,
    Value,
    Widths,
    coefficient,
    coefficient_value,
    round_shift,
    saturate,
    times,
)
from snnhw.integer.step import Drive, Outcome, Parameters, Site, Values
from snnhw.neurons.pair_step import JOLT_BITS, PairStep, drift, end_ratio, follows, initial_pair
from snnhw.neurons.qif.settings import QIF

FASTEST = 4.0  # from this current × (dt / tau)², the neuron asks for a spike in every step
FASTEST_DECAY = 2.0  # dt / tau_syn; a spike's charge is too large by the cosh of half of that


class QIFStep(PairStep):
    name = QIF.model
    registers = ("x", "y", "i")
    constants: ClassVar = {
        "gain": "short",
        "gain_shift": SHIFTS,
        "kick_shift": SHIFTS,
        "leak": "short",
        "leak_shift": SHIFTS,
        "pull": "short",
        "pull_shift": SHIFTS,
        "decay": "short",
        "decay_shift": SHIFTS,
        "input_lift": LIFTS,
        "fastest": "state",
    }

    def update(
        self, op: Ops, r: Values, p: Values, total: Value, widths: Widths, jolt: Value | None
    ) -> Outcome:
        limit = op.minimum(widths.accumulator, widths.state >> p["input_lift"])
        total, clipped = saturate(op, total, limit)
        arrived = total << p["input_lift"]
        i, full = saturate(op, r["i"] + arrived, widths.state)
        mean = (r["i"] + i) >> 1  # what arrives now acts for half of this step
        narrow_y = times(op, p, "gain", r["y"])
        kick = round_shift(op.product(narrow_y, mean), p["kick_shift"])
        x = r["x"] + kick - times(op, p, "leak", r["y"])
        outcome = drift(op, x, r["y"], p, widths, jolt, clipped | full | (mean > p["fastest"]))
        outcome.registers["i"] = i - times(op, p, "decay", i)
        return outcome

    def grid(self, neuron: QIF, duration: float, steps: int) -> tuple[int, float]:
        tau_syn = float(np.min(neuron.synaptic_time))
        needed = np.ceil(duration / tau_syn / FASTEST_DECAY + 0.5)
        if steps < needed and not neuron.usual_synapse:  # whose limit is that of tau
            raise InputError(
                f"{steps} steps are too few to follow a {neuron.model} neuron with tau_syn "
                f"{tau_syn:g} for {duration:g}; set the recipe's steps to at least {needed:.0f}"
            )
        return super().grid(neuron, duration, steps)

    def rate(self, neuron: QIF) -> Any:
        return np.sqrt(np.maximum(1, 0.25 - neuron.bias)) / neuron.tau

    def lower(self, site: Site, unit: Floats) -> Parameters:
        h, widths = np.full(len(unit), site.dt / site.neuron.tau), site.widths
        g = np.full(len(unit), site.dt / site.neuron.synaptic_time)
        gain = np.sinh(g / 2) * (h / (g / 2))  # in this order, exactly sinh(h) if g = 2 h
        leak = h * (0.25 - site.neuron.bias)
        # The fewer the synapses, the more of the current's register is left for its fraction.
        room = int(np.clip(np.ceil(np.log2(max(site.fan_in, 1))) + 9, 12, 15))
        lift = np.full(len(unit), max(int(widths.state).bit_length() - room, 0))
        # A kick has to fit its 8 guard bits, which can leave less room than that.
        strongest = 2**PRODUCT_SHIFT * unit * gain / _narrowing(widths)
        lift = np.maximum(lift, np.frexp(strongest)[1] + 1)
        if lift.max() > MAX_LIFT:
            raise InputError("its weights are too large for so long a step; use more steps")
        ampere, current = np.ldexp(unit, -lift), site.i_init
        if np.any(np.abs(current) > widths.state * ampere):
            raise InputError(
                "i_init is too large beside its weights for the current's register; lower it, or "
                "compile with a larger weight_range"
            )
        angle = np.arctan(site.v_init - 0.5)
        y = np.cos(angle)
        # `x` starts half a kick back, so that the first step gives it only the other half.
        x = np.sin(angle) - y * (current * gain * (0.5 + g / 8) - leak / 2)
        return {
            **_gain(ampere * gain, widths),
            **coefficient("leak", leak, widths),
            **coefficient("pull", h / 2, widths),
            **coefficient("decay", -np.expm1(-g), widths),
            "input_lift": lift.astype(np.int32),
            "fastest": np.minimum(FASTEST / h**2 / ampere, widths.state).astype(np.int32),
            **initial_pair(x, y, widths),
            "i0": np.rint(current / ampere).astype(np.int32),
        }

    def initial_limits(self, population: Population, widths: Widths) -> tuple[float, float]:
        return np.inf, float(0.999 * widths.state * _ampere(population).min())

    def cannot_saturate(
        self, p: Values, up: Drive, down: Drive, widths: Widths, steps: int
    ) -> bool:
        def most_current(drive: Drive) -> Floats:
            lifted = 2.0 ** p["input_lift"]
            steady = (drive.step * lifted + 1) / np.maximum(coefficient_value(p, "decay"), 1e-30)
            return np.asarray(np.abs(p["i0"]) + np.minimum(drive.trial * lifted, steady))

        fits = np.maximum(up.step, down.step) <= widths.accumulator
        fits &= (most_current(up) <= p["fastest"]) & (most_current(down) <= widths.state)
        return bool(fits.all()) and follows(p, most_current(up) * _gain_value(p))

    def end_state(self, population: Population, r: Values) -> tuple[Value, Value]:
        p = population.parameters
        half_a_step_back = 1 / np.sqrt(1 - coefficient_value(p, "decay"))
        return 0.5 + end_ratio(p, r), r["i"] * _ampere(population) * half_a_step_back

    def jolt_per_volt(self, population: Population) -> Floats:
        return np.full(population.size, 2.0**JOLT_BITS)

    def slowed(self, p: Values, factor: Floats, widths: Widths) -> Parameters:
        kept = (1 - coefficient_value(p, "decay")) ** (1 / factor)
        return {
            **_gain(_gain_value(p) / factor, widths),
            **coefficient("leak", coefficient_value(p, "leak") / factor, widths),
            **coefficient("pull", coefficient_value(p, "pull") / factor, widths),
            **coefficient("decay", 1 - kept, widths),
        }


def _ampere(population: Population) -> Floats:
    """The current that a 1 in its register stands for."""
    return np.asarray(np.ldexp(population.weight_unit, -population.parameters["input_lift"]))


def _narrowing(widths: Widths) -> float:
    """The largest factor that makes a state register fit the multiplier's narrow operand."""
    return float(min(1.0, widths.short / (widths.state + 1)))


def _gain(gain: Floats, widths: Widths) -> Parameters:
    """Split the factor of `y · i` into one that narrows `y` and a shift of the product."""
    most = _narrowing(widths)
    shift = np.clip(-np.frexp(gain / most)[1] - PRODUCT_SHIFT, 0, MAX_SHIFT)
    narrowing = np.minimum(np.ldexp(gain, shift + PRODUCT_SHIFT), most)
    return {**coefficient("gain", narrowing, widths), "kick_shift": shift.astype(np.int32)}


def _gain_value(p: Values) -> Floats:
    return np.asarray(np.ldexp(coefficient_value(p, "gain"), -p["kick_shift"] - PRODUCT_SHIFT))
