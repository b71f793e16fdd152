"""A neuron's integer step as a graph of operations, each with the range of its result."""

import operator
from collections.abc import Callable
from itertools import product

from snnhw.trace.graph import Graph, Node, Span

PRODUCT_SHIFT = 8
_WORD_BITS = 32  # as the emulator's lanes
_SHORT_BITS, _LONG_BITS = 17, 26  # of a product's operands, with room for the sign of a magnitude
_SPLIT = 16  # a product is cut here, so that each part fits a multiplier of 18 × 18 bits

_MONOTONE: dict[str, Callable[[int, int], int]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "lshift": operator.lshift,
    "rshift": operator.rshift,
    "min": min,
    "max": max,
}


def signed_span(bits: int) -> Span:
    return -(1 << bits - 1), (1 << bits - 1) - 1


def width_of(span: Span) -> int:
    """With a sign bit only if it holds negative numbers."""
    low, high = span
    return max(high.bit_length(), 1) if low >= 0 else max(max(high, 0), ~low).bit_length() + 1


def span_of(value: Node | int) -> Span:
    return value.span if isinstance(value, Node) else (value, value)


class IntegerGraph(Graph):
    def apply(self, kind: str, *given: Node | int, bits: int = _WORD_BITS) -> Node:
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
        """A step promises that the operands fit, which ranges alone cannot always show."""
        a, b = self.apply("cut", short, bits=_SHORT_BITS), self.apply("cut", long, bits=_LONG_BITS)
        # The low part may need a bit more than a word, until it is shifted.
        low = self.apply("mul", a, b & (1 << _SPLIT) - 1, bits=_SHORT_BITS + _SPLIT)
        high = a * (b >> _SPLIT) << _SPLIT - PRODUCT_SHIFT
        return self.apply("add", high, low >> PRODUCT_SHIFT)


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
