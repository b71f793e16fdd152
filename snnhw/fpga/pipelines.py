"""A neuron model's traced step, cut into stages that each fit a clock period."""

from collections.abc import Mapping
from dataclasses import dataclass

from snnhw.integer.arithmetic import Widths
from snnhw.integer.step import Step
from snnhw.trace.graph import Node, Span
from snnhw.trace.ranges import IntegerGraph, signed_span, span_of, width_of

SUM_BITS = 32  # as in the emulator, so that a sum saturates in the step and never before
TOTAL = "total"
_USABLE = 0.7  # of a period; the rest is for the registers, and for long wires


@dataclass(frozen=True, eq=False)
class Pipeline:
    step: Step
    constants: Mapping[str, Span]  # its inputs besides `TOTAL` and the registers
    stages: Mapping[Node, int]  # of every node, in the order of use
    registers: tuple[Node | int, ...]
    results: Mapping[str, Node | int]  # `spike`, `saturated`, `twice`, `excess` and `slope`

    @property
    def latency(self) -> int:
        return max(self.stages.values()) + 1

    def __str__(self) -> str:
        """All that decides what it computes."""

        def names(values: object) -> list[object]:
            assert isinstance(values, tuple)
            return [x.name if isinstance(x, Node) else x for x in values]

        nodes = [(x.name, names(x.operands), x.span, at) for x, at in self.stages.items()]
        return f"{self.step.name} {nodes} {names((*self.registers, *self.results.values()))}"


def pipeline_of(step: Step, widths: Widths, register_bits: int, clock_mhz: float) -> Pipeline:
    graph, ranges = IntegerGraph(), step.ranges(widths)
    constants = {name: ranges[name] for name in step.constants}
    constants |= dict.fromkeys(step.switches, (0, 1))
    r = {name: graph.input(name, signed_span(register_bits)) for name in step.registers}
    p = {name: graph.input(name, span) for name, span in constants.items()}
    after = step.update(graph, r, p, graph.input(TOTAL, signed_span(SUM_BITS)), widths, None)
    results = {name: getattr(after, name) for name in ("spike", "saturated", "excess", "slope")}
    results["twice"] = 0 if after.twice is None else after.twice
    registers = tuple(after.registers[name] for name in step.registers)
    return Pipeline(step, constants, _stages(graph, _USABLE * 1e3 / clock_mhz), registers, results)


def _stages(graph: IntegerGraph, nanoseconds: float) -> dict[Node, int]:
    """Each operation comes as early as its operands allow."""
    ready: dict[Node, tuple[int, float]] = {}
    for node in graph.nodes:
        stage, time = max((ready[x] for x in node.operands if isinstance(x, Node)), default=(0, 0))
        delay = _delay(node)
        overruns = time and delay and time + delay > nanoseconds
        ready[node] = (stage + 1, delay) if overruns else (stage, time + delay)
    return {node: stage for node, (stage, _) in ready.items()}


def _delay(node: Node) -> float:
    """Roughly, in nanoseconds on an ECP5 of the slowest grade, with the wires that lead to it."""
    if node.kind in ("input", "cut"):
        return 0
    by_constant = not isinstance(node.operands[-1], Node)
    if node.kind in ("lshift", "rshift"):
        return 0 if by_constant else 1 + 0.7 * width_of(span_of(node.operands[1]))
    if node.kind == "and_" and by_constant:
        return 0
    carry = 1.8 + 0.04 * max(width_of(span_of(x)) for x in node.operands)
    delays = {"add": carry, "sub": carry, "lt": carry, "min": carry + 2, "max": carry + 2}
    return (delays | {"mul": 7.5, "where": 1.8}).get(node.kind, 1.0)
