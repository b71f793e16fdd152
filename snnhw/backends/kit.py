"""For authors of backends: the integer neuron steps, a target's imperfections, and checks."""

from snnhw.backends.chip import Chip
from snnhw.backends.liveness import BackendLostError, report_progress
from snnhw.compiler.io import check_inputs, check_readable
from snnhw.compiler.steps import NUMPY, STEPS, Widths, advance
from snnhw.ir.compiled import CLOCK, INPUT

__all__ = [
    "CLOCK",
    "INPUT",
    "NUMPY",
    "STEPS",
    "BackendLostError",
    "Chip",
    "Widths",
    "advance",
    "check_inputs",
    "check_readable",
    "report_progress",
]
