"""A neuron's integer step as a graph, which the emulator, ONNX and the FPGA each render."""

from snnhw.integer.arithmetic import Widths
from snnhw.integer.disturbance import DISTURBANCES, disturbed_update
from snnhw.integer.step import Outcome, Step
from snnhw.trace.graph import Node
from snnhw.trace.ranges import WORD_BITS, IntegerGraph, signed_span

TOTAL = "total"  # a whole word, so that a sum saturates in the step and never before


def trace_step(
    graph: IntegerGraph, step: Step, widths: Widths, disturbed: bool, register_bits: int = WORD_BITS
) -> tuple[dict[str, Node], Outcome]:
    """The inputs by name, and the outcome. A disturbed step also takes `trial` and `now`."""
    word, ranges = signed_span(WORD_BITS), step.ranges(widths)
    spans = {name: ranges[name] for name in step.constants} | dict.fromkeys(step.switches, (0, 1))
    spans |= dict.fromkeys(DISTURBANCES if disturbed else (), word)
    r = {name: graph.input(name, signed_span(register_bits)) for name in step.registers}
    p = {name: graph.input(name, span) for name, span in spans.items()}
    inputs = r | p | {TOTAL: graph.input(TOTAL, word)}
    if not disturbed:
        return inputs, step.update(graph, r, p, inputs[TOTAL], widths, None)
    moment = {name: graph.input(name, word) for name in ("trial", "now")}
    return inputs | moment, disturbed_update(graph, step, r, p, inputs[TOTAL], widths, **moment)
