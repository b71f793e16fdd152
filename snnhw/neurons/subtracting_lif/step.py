"""The subtracting LIF neuron in integers: Lava's LIF arithmetic, with another reset."""

from typing import ClassVar

import numpy as np

from snnhw.arrays import Floats
from snnhw.errors import InputError
from snnhw.integer.arithmetic import Ops, Value, Widths, saturate
from snnhw.integer.step import Outcome, Parameters, Site, Values
from snnhw.neurons.lif.step import ALIGN, HALF_RANGE, LIFStep, integrate, outcome
from snnhw.neurons.stepped_lif.scaling import Dynamics
from snnhw.neurons.stepped_lif.step import SteppedLIFStep, integer_threshold
from snnhw.neurons.subtracting_lif.settings import SubtractingLIF


class SubtractingLIFStep(SteppedLIFStep):
    """It fires once in a step at most. What is left above the threshold fires in later ones."""

    name = SubtractingLIF.model
    stock = False
    subtracting_form_of = LIFStep.name
    # One of the first three is 1, if it resets. `vth` is `short` of what a spike takes off.
    constants: ClassVar = LIFStep.constants | dict.fromkeys(
        ("at_once", "late", "late_zero", "short"), (0, 1)
    )

    def update(
        self, op: Ops, r: Values, p: Values, total: Value, widths: Widths, jolt: Value | None
    ) -> Outcome:
        threshold, drop = p["vth"] << ALIGN, p["vth"] + p["short"] << ALIGN
        fired = r["v"] > threshold  # in the step before, if its reset is late
        u, v, overflowed = integrate(op, r, p, total, widths)
        v = op.where(fired & (p["late"] > 0), v - drop, v)
        v = op.where(fired & (p["late_zero"] > 0), 0, v if jolt is None else v + jolt)
        v, clipped = saturate(op, v, HALF_RANGE - 1)
        spike = v > threshold
        registers = {"u": u, "v": op.where(spike & (p["at_once"] > 0), v - drop, v)}
        return outcome(registers, spike, overflowed | clipped, v, p)

    def lower(self, site: Site, unit: Floats) -> Parameters:
        neuron, dynamics = site.neuron, Dynamics.of(site)
        volt = integer_threshold(site, dynamics, unit) * 2**ALIGN / dynamics.span
        start = {"u0": site.i_init * volt, "v0": (site.v_init - dynamics.reset) * volt}
        if not all(np.abs(values).max() < HALF_RANGE - 1 for values in start.values()):
            raise InputError("v_init or i_init is too large for its registers; start nearer to 0")
        values = {
            "at_once": neuron.resets and not neuron.late,
            "late": neuron.resets and neuron.late and not neuron.whole,
            "late_zero": neuron.resets and neuron.whole,
            "short": neuron.inclusive,
            "fires_once": not neuron.fires_repeatedly,
            **{name: np.rint(values) for name, values in start.items()},
        }
        spread = {name: np.full(len(unit), x).astype(np.int32) for name, x in values.items()}
        return super().lower(site, unit) | spread
