"""The floored LIF neuron in integers."""

from typing import ClassVar

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.integer.arithmetic import Ops, Value, Widths
from snnhw.integer.step import Outcome, Parameters, Site, Values
from snnhw.neurons.floored_lif.settings import FlooredLIF
from snnhw.neurons.lif.step import ALIGN, HALF_RANGE
from snnhw.neurons.stepped_lif.scaling import Dynamics
from snnhw.neurons.stepped_lif.step import integer_threshold
from snnhw.neurons.subtracting_lif.step import SubtractingLIFStep


class FlooredLIFStep(SubtractingLIFStep):
    """`depth` is how far the floor lies below the reset."""

    name = FlooredLIF.model
    in_every_core = False
    constants: ClassVar = SubtractingLIFStep.constants | {
        "depth": (0, HALF_RANGE - 1),
        "clears": (0, 1),
    }

    def update(
        self, op: Ops, r: Values, p: Values, total: Value, widths: Widths, jolt: Value | None
    ) -> Outcome:
        after = super().update(op, r, p, total, widths, jolt)
        v = op.maximum(after.registers["v"], -p["depth"])
        v = op.where(after.spike & (p["clears"] > 0), 0, v)
        return after._replace(registers={**after.registers, "v": v})

    def lower(self, site: Site, unit: Floats) -> Parameters:
        dynamics = Dynamics.of(site)
        spans = (dynamics.reset - site.neuron.floor) / dynamics.span
        depth = _held(spans * integer_threshold(site, dynamics, unit) * 2**ALIGN)
        clears = np.full(len(unit), site.neuron.clears, np.int32)
        return super().lower(site, unit) | {"depth": depth, "clears": clears}

    def slowed(self, p: Values, factor: Floats, widths: Widths) -> Parameters:
        return super().slowed(p, factor, widths) | {"depth": _held(p["depth"] * factor)}


def _held(depth: Floats) -> Ints:
    """A floor beyond the register is never met: the voltage saturates first, which is counted."""
    return np.asarray(np.rint(np.minimum(depth, HALF_RANGE - 1)), np.int32)
