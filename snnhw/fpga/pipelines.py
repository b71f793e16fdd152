"""A neuron model's traced step, cut into stages that each fit a clock period."""

from collections.abc import Mapping
from dataclasses import dataclass

from snnhw.integer.arithmetic import Widths
from snnhw.integer.step import Step
from snnhw.integer.tracing import trace_step
from snnhw.trace.graph import Node, Span
from snnhw.trace.ranges import PRODUCT_SHIFT, IntegerGraph, span_of, width_of

_SHORT_BITS, _LONG_BITS = 17, 26  # of a product's operands, with room for the sign of a magnitude
_SPLIT = 16  # a product is cut here, so that each part fits a multiplier of 18 × 18 bits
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
        """Part of the core's identity, which stored builds hold, so it must not change."""

        def names(values: object) -> list[object]:
            assert isinstance(values, tuple)
            return [x.name if isinstance(x, Node) else x for x in values]

        nodes = [(x.name, names(x.operands), x.span, at) for x, at in self.stages.items()]
        return f"{self.step.name} {nodes} {names((*self.registers, *self.results.values()))}"


class _SplitProducts(IntegerGraph):
    def product(self, short: Node | int, long: Node | int, /) -> Node:
        """A step promises that the operands fit, which ranges alone cannot always show."""
        a, b = self.apply("cut", short, bits=_SHORT_BITS), self.apply("cut", long, bits=_LONG_BITS)
        # The low part may need a bit more than a word, until it is shifted.
        low = self.apply("mul", a, b & (1 << _SPLIT) - 1, bits=_SHORT_BITS + _SPLIT)
        high = a * (b >> _SPLIT) << _SPLIT - PRODUCT_SHIFT
        return self.apply("add", high, low >> PRODUCT_SHIFT)


def pipeline_of(step: Step, widths: Widths, register_bits: int, clock_mhz: float) -> Pipeline:
    inputs, after = trace_step(graph := _SplitProducts(), step, widths, False, register_bits)
    constants = {name: inputs[name].span for name in (*step.constants, *step.switches)}
    results = {name: getattr(after, name) for name in ("spike", "saturated", "excess", "slope")}
    results["twice"] = 0 if after.twice is None else after.twice
    registers = tuple(after.registers[name] for name in step.registers)
    return Pipeline(step, constants, _stages(graph, _USABLE * 1e3 / clock_mhz), registers, results)


def _stages(graph: IntegerGraph, nanoseconds: float) -> dict[Node, int]:
    """Put each operation in the earliest stage that its operands allow."""
    ready: dict[Node, tuple[int, float]] = {}
    for node in graph.nodes:
        stage, time = max((ready[x] for x in node.operands if isinstance(x, Node)), default=(0, 0))
        delay = _delay(node)
        overruns = time and delay and time + delay > nanoseconds
        ready[node] = (stage + 1, delay) if overruns else (stage, time + delay)
    return {node: stage for node, (stage, _) in ready.items()}


def _delay(node: Node) -> float:
    """An operation's rough delay with its wires, in nanoseconds on the slowest ECP5."""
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
