"""A neuron's integer step as a graph of operations, each with the range of its result."""

import operator
from collections.abc import Callable
from itertools import product

from snnhw.trace.graph import Graph, Node, Span

PRODUCT_SHIFT = 8
WORD_BITS = 32  # as the emulator's lanes

_MONOTONE: dict[str, Callable[[int, int], int]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "product": lambda a, b: a * b >> PRODUCT_SHIFT,
    # A count's span may be far wider than its values, which a step keeps within a word.
    "lshift": lambda a, count: a << min(max(count, 0), WORD_BITS),
    "rshift": lambda a, count: a >> min(max(count, 0), WORD_BITS),
    "min": min,
    "max": max,
}


def signed_span(bits: int) -> Span:
    return -(1 << bits - 1), (1 << bits - 1) - 1


def width_of(span: Span) -> int:
    """The bits that hold a span, with a sign bit only if it has negative numbers."""
    low, high = span
    return max(high.bit_length(), 1) if low >= 0 else max(max(high, 0), ~low).bit_length() + 1


def span_of(value: Node | int) -> Span:
    return value.span if isinstance(value, Node) else (value, value)


class IntegerGraph(Graph):
    def apply(self, kind: str, *given: Node | int, bits: int = WORD_BITS) -> Node:
        operands = tuple(x if isinstance(x, Node) else int(x) for x in given)
        span = _result(kind, [span_of(x) for x in operands])
        if width_of((min(span[0], -1), span[1])) > bits:
            span = signed_span(bits)
        return self._node(kind, operands, span)

    def minimum(self, a: Node | int, b: Node | int, /) -> Node:
        return self.apply("min", a, b)

    def maximum(self, a: Node | int, b: Node | int, /) -> Node:
        return self.apply("max", a, b)

    def product(self, short: Node | int, long: Node | int, /) -> Node:
        return self.apply("product", short, long)


def _result(kind: str, spans: list[Span]) -> Span:
    if kind in _MONOTONE:
        corners = [_MONOTONE[kind](a, b) for a, b in product(*spans)]
        return min(corners), max(corners)
    if kind == "lt":
        return 0, 1
    if kind in ("where", "cut"):
        lows, highs = zip(*spans[kind == "where" :], strict=True)
        return min(lows), max(highs)
    positive = [high for low, high in spans if low >= 0]
    if kind == "and_" and positive:
        return 0, min(positive)
    if len(positive) == len(spans):
        return 0, (1 << max(positive).bit_length()) - 1
    return signed_span(max(width_of((min(low, -1), high)) for low, high in spans))
