"""For authors of backends: the integer neuron steps, a target's imperfections, and checks.

Examples:
    >>> from snnhw.backends import kit
    >>> kit.INPUT, kit.CLOCK  # the sources of spikes that are no layers
    ('input', 'clock')
    >>> kit.STEPS["lif"].registers
    ('u', 'v')
"""

from snnhw.backends.liveness import BackendLostError, report_progress
from snnhw.emulator.chip import Chip
from snnhw.graph.chunks import check_chunk
from snnhw.graph.compiled import CLOCK
from snnhw.graph.inputs import check_inputs, check_readable
from snnhw.graph.network import INPUT
from snnhw.integer.arithmetic import NUMPY, Widths
from snnhw.neurons.registry import STEPS, advance

__all__ = [
    "CLOCK",
    "INPUT",
    "NUMPY",
    "STEPS",
    "BackendLostError",
    "Chip",
    "Widths",
    "advance",
    "check_chunk",
    "check_inputs",
    "check_readable",
    "report_progress",
]
