"""What the quadratic neurons share: the voltage as a ratio `x / y` of two registers.

Step `s` kicks `x` with the input at time `s`, then lets `y` drift to time `s + 1`. A spike is a
zero of `y`, and belongs to step `s` if it lies within half a step of time `s`.
"""

from typing import Any

import numpy as np

from snnhw.arrays import Floats
from snnhw.errors import InputError
from snnhw.integer.arithmetic import (
    Ops,
    Value,
    Widths,
    coefficient_value,
    magnitude,
    saturate,
    times,
)
from snnhw.integer.step import Outcome, Parameters, Step, Values

JOLT_BITS = 14  # a jolt of 2**14 adds 1 to x / y
LONGEST_STEP = 1.0  # in radians of the neuron's own motion; the scheme is unstable from 2


class PairStep(Step):
    def grid(self, neuron: Any, duration: float, steps: int) -> tuple[int, float]:
        dt = duration / (steps - 0.5)  # the last step's half ends with the trial
        rate = float(np.max(self.rate(neuron)))
        if rate * dt > LONGEST_STEP:
            needed = int(np.ceil(duration * rate / LONGEST_STEP + 0.5))
            raise InputError(
                f"{steps} steps are too few to follow a {neuron.model} neuron with tau "
                f"{np.min(neuron.tau):g} for {duration:g}; set the recipe's steps to at "
                f"least {needed}"
            )
        return steps, dt

    def rate(self, neuron: Any) -> Any:
        """How fast the neuron moves with no input."""
        return 1 / neuron.tau

    def jolted(self, p: Values, jolt: Floats, widths: Widths) -> Parameters:
        return initial_pair(p["x0"] + p["y0"] * jolt / 2**JOLT_BITS, p["y0"], widths)


def drift(
    op: Ops, x: Value, y: Value, p: Values, widths: Widths, jolt: Value | None, saturated: Value
) -> Outcome:
    """Finish a step whose kick has left `x` up to 8 bits wider than its register."""
    if jolt is not None:
        x = x + (op.product(jolt, y) >> (JOLT_BITS - 8))
    size = op.maximum(magnitude(op, x), magnitude(op, y))
    top = widths.state >> 1
    down = op.where(size > top << 4, 9, op.where(size > top, 4, 0))
    small = size < top >> 2
    x, y = op.where(small, x + x, x >> down), op.where(small, y + y, y >> down)

    half = times(op, p, "pull", x)
    middle = y - half
    early, late = y < 0, middle < 0
    y, clipped = saturate(op, middle - half, widths.state)
    registers = {"x": op.where(late, -x, x), "y": op.where(late, -y, y)}
    twice, full = early & ~late, saturated | clipped
    return Outcome(registers, early | late, full | twice, -middle, half + half, twice & ~full)


def follows(p: Values, kick: Floats) -> bool:
    """Whether kicks of up to `kick · y` can neither overflow `y` nor make it cross zero twice."""
    pull = coefficient_value(p, "pull")
    return bool(np.all((pull < 0.49) & (pull * kick < 0.5)))


def initial_pair(x: Floats, y: Floats, widths: Widths) -> Parameters:
    """`x0` and `y0` in the given ratio, in the middle of the range that `drift` keeps them in."""
    scale = (widths.state >> 2) / np.maximum(np.abs(x), np.abs(y))
    return {"x0": np.rint(x * scale).astype(np.int32), "y0": np.rint(y * scale).astype(np.int32)}


def end_ratio(p: Values, r: Values) -> Value:
    """`x / y` at the trial's end, which `y` has passed by half a step."""
    return r["x"] / np.maximum(r["y"] + coefficient_value(p, "pull") * r["x"], 0.5)
