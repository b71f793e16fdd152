"""The integer neuron steps. Each is written once, for NumPy, the emulator and ONNX alike."""

from collections.abc import Mapping

from snnhw.compiler.steps.arithmetic import NUMPY, Ops, Value, Widths
from snnhw.compiler.steps.base import Outcome, Step, Values
from snnhw.compiler.steps.disturbance import DISTURBANCES, disturbed_update
from snnhw.compiler.steps.lif import LIFStep
from snnhw.compiler.steps.qif import QIFStep
from snnhw.compiler.steps.theta import ThetaStep

__all__ = [
    "DISTURBANCES",
    "NUMPY",
    "OVERSHOOT_BITS",
    "STEPS",
    "Ops",
    "Outcome",
    "Step",
    "Widths",
    "advance",
    "overshoot",
]

STEPS: Mapping[str, Step] = {"theta": ThetaStep(), "qif": QIFStep(), "lif": LIFStep()}
OVERSHOOT_BITS = 12


def advance(
    op: Ops,
    model: str,
    registers: Values,
    parameters: Values,
    total: Value,
    widths: Widths,
    trial: Value = 0,
    now: Value = 0,
) -> Outcome:
    """One step of a population: `total` is its summed input, `now` the step of its own clock."""
    step = STEPS[model]
    if DISTURBANCES[0] in parameters:
        return disturbed_update(op, step, registers, parameters, total, widths, trial, now)
    return step.update(op, registers, parameters, total, widths, None)


def overshoot(op: Ops, excess: Value, slope: Value) -> Value:
    """How long before the end of its step a spike came, in 4096ths of a step. Needs 64 bits."""
    return (op.maximum(excess, 0) << OVERSHOOT_BITS) // op.maximum(slope, 1)
