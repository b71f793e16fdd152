"""The theta neuron in integers: a rotation of `(x, y)`, which inputs shear."""

from typing import Any, ClassVar

import numpy as np

from snnhw.arrays import Floats
from snnhw.errors import InputError
from snnhw.graph.compiled import Population
from snnhw.integer.arithmetic import (
    LIFTS,
    MAX_SHIFT,
    NUMPY,
    PRODUCT_SHIFT,
    SHIFTS,
    Ops,
    Value,
    Widths,
    coefficient,
    coefficient_value,
    saturate,
    times,
)
from snnhw.integer.step import Drive, Outcome, Parameters, Site, Values
from snnhw.neurons.pair_step import JOLT_BITS, PairStep, drift, end_ratio, follows, initial_pair
from snnhw.neurons.theta.settings import Theta


class ThetaStep(PairStep):
    """`x` is stretched per neuron so that the input's gain is a power of two."""

    name = Theta.model
    registers = ("x", "y")
    constants: ClassVar = {
        "push": "short",
        "push_shift": SHIFTS,
        "pull": "short",
        "pull_shift": SHIFTS,
        "input_lift": LIFTS,
        "input_shift": SHIFTS,
    }

    def update(
        self, op: Ops, r: Values, p: Values, total: Value, widths: Widths, jolt: Value | None
    ) -> Outcome:
        total, clipped = saturate(op, total, _input_limit(op, p, widths))
        kick = op.product(total << p["input_lift"], r["y"]) >> p["input_shift"]
        x = r["x"] + kick + times(op, p, "push", r["y"])
        return drift(op, x, r["y"], p, widths, jolt, clipped)

    def rate(self, neuron: Theta) -> Any:
        return np.sqrt(neuron.drive - 0.25) / neuron.tau

    def lower(self, site: Site, unit: Floats) -> Parameters:
        root, widths = np.sqrt(site.neuron.drive - 0.25), site.widths
        half_angle = self.rate(site.neuron) * site.dt / 2
        gain = unit * np.cos(half_angle) / root
        power = np.rint(np.log2(gain)).astype(np.int32)
        stretch = 2.0**power / gain
        lift = power + PRODUCT_SHIFT
        if lift.max() >= int(widths.short).bit_length():
            raise InputError("its weights are too large for the multiplier; scale them down")
        # With the chord in place of the angle, the free rotation has exactly the right period.
        chord = 2 * np.sin(half_angle)
        angle = np.arctan((site.v_init - 0.5) / root)
        return {
            **coefficient("push", chord * stretch, widths),
            **coefficient("pull", chord / stretch / 2, widths),
            "input_lift": np.maximum(lift, 0),
            "input_shift": np.clip(-lift, 0, MAX_SHIFT),
            **initial_pair(np.sin(angle - half_angle) * stretch, np.cos(angle), widths),
        }

    def cannot_saturate(
        self, p: Values, up: Drive, down: Drive, widths: Widths, steps: int
    ) -> bool:
        fits = np.maximum(up.step, down.step) <= _input_limit(NUMPY, p, widths)
        kick = np.ldexp(up.step, _gain_power(p)) + coefficient_value(p, "push")
        return bool(fits.all()) and follows(p, kick)

    def end_state(self, population: Population, r: Values) -> tuple[Value, None]:
        p = population.parameters
        cosine_squared = 1 - coefficient_value(p, "push") * coefficient_value(p, "pull") / 2
        volts = cosine_squared * 2**JOLT_BITS / self.jolt_per_volt(population)
        return 0.5 + end_ratio(p, r) * volts, None

    def jolt_per_volt(self, population: Population) -> Floats:
        power = _gain_power(population.parameters) + JOLT_BITS
        return np.asarray(np.ldexp(1 / population.weight_unit, power))

    def slowed(self, p: Values, factor: Floats, widths: Widths) -> Parameters:
        return {
            **coefficient("push", coefficient_value(p, "push") / factor, widths),
            **coefficient("pull", coefficient_value(p, "pull") / factor, widths),
        }


def _input_limit(op: Ops, p: Values, widths: Widths) -> Value:
    return op.minimum(widths.accumulator, widths.short >> p["input_lift"])


def _gain_power(p: Values) -> Value:
    """An input of 1 adds 2 to this power to `x / y`."""
    return p["input_lift"] - p["input_shift"] - PRODUCT_SHIFT
