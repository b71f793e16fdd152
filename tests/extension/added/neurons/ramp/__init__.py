"""A neuron whose voltage climbs at a steady rate, with no leak."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from snnhw.graph.neuron import Neuron, parameter
from snnhw.integer.arithmetic import saturate
from snnhw.integer.step import Outcome, Step

FRACTION = 6  # bits of the voltage below those of a weight


@dataclass(frozen=True)
class Ramp(Neuron):
    """V' = slope; an input adds its weight to V; V resets from 1 to 0."""

    slope: float = parameter(0.5, above=0)

    model = title = "ramp"
    has_current = False
    probe = (3.0, 0.1)


class RampStep(Step):
    name = Ramp.model
    registers = ("v",)
    constants: ClassVar = {"rise": "state", "threshold": "state"}
    lead = 0.5

    def update(self, op, r, p, total, widths, jolt):
        v = r["v"] + p["rise"] + (total << FRACTION)
        v, clipped = saturate(op, v if jolt is None else v + jolt, widths.state)
        spike = v > p["threshold"]
        return Outcome({"v": op.where(spike, 0, v)}, spike, clipped)

    def grid(self, neuron, duration, steps):
        return steps, duration / steps

    def lower(self, site, unit):
        volts = {"rise": site.neuron.slope * site.dt, "threshold": 1, "v0": site.v_init}
        return {name: np.rint(x / unit * 2**FRACTION).astype(np.int32) for name, x in volts.items()}

    def cannot_saturate(self, p, up, down, widths, steps):
        return bool(
            np.all(
                np.maximum(up.step, down.trial) * 2**FRACTION < widths.state / 2 - p["threshold"]
            )
        )

    def end_state(self, population, r):
        return r["v"] / self.jolt_per_volt(population), None

    def jolt_per_volt(self, population):
        return 2**FRACTION / population.weight_unit

    def slowed(self, p, factor, widths):
        return {"rise": np.rint(p["rise"] / factor).astype(np.int32)}

    def jolted(self, p, jolt, widths):
        return {"v0": np.rint(p["v0"] + jolt).astype(np.int32)}


SETTINGS, STEP = Ramp, RampStep()
