"""A neuron's integer step as a graph of operations, each with the range of its result."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partialmethod
from itertools import product

from snnhw.integer.arithmetic import PRODUCT_SHIFT

Span = tuple[int, int]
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


@dataclass(frozen=True, eq=False)
class Node:
    """It stands in for a value while a step is traced. A result wraps round to fit `span`."""

    graph: "Graph"
    kind: str  # an operation, or `input`
    operands: tuple["Node | int", ...]
    span: Span
    name: str

    def _with(self, kind: str, other: "Node | int") -> "Node":
        return self.graph.apply(kind, self, other)

    def _after(self, kind: str, other: int) -> "Node":
        return self.graph.apply(kind, other, self)

    __add__, __radd__ = partialmethod(_with, "add"), partialmethod(_after, "add")
    __sub__, __rsub__ = partialmethod(_with, "sub"), partialmethod(_after, "sub")
    __mul__, __rmul__ = partialmethod(_with, "mul"), partialmethod(_after, "mul")
    __and__, __rand__ = partialmethod(_with, "and_"), partialmethod(_after, "and_")
    __or__, __ror__ = partialmethod(_with, "or_"), partialmethod(_after, "or_")
    __xor__, __rxor__ = partialmethod(_with, "xor"), partialmethod(_after, "xor")
    __lshift__, __rlshift__ = partialmethod(_with, "lshift"), partialmethod(_after, "lshift")
    __rshift__, __rrshift__ = partialmethod(_with, "rshift"), partialmethod(_after, "rshift")
    __lt__, __gt__ = partialmethod(_with, "lt"), partialmethod(_after, "lt")

    def __neg__(self) -> "Node":
        return self.graph.apply("sub", 0, self)

    def __invert__(self) -> "Node":
        """Only truth values are inverted."""
        return self.graph.apply("xor", self, 1)

    def __bool__(self) -> bool:
        raise TypeError("a step must not branch on a value; use op.where")


def span_of(value: Node | int) -> Span:
    return value.span if isinstance(value, Node) else (value, value)


class Graph:
    """The `Ops` with which a step is traced. Its nodes are in the order of their use."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[object, ...], Node] = {}

    @property
    def nodes(self) -> list[Node]:
        return list(self._nodes.values())

    def input(self, name: str, span: Span) -> Node:
        return self._nodes.setdefault((name,), Node(self, "input", (), span, name))

    def apply(self, kind: str, *given: Node | int, bits: int = _WORD_BITS) -> Node:
        operands = tuple(x if isinstance(x, Node) else int(x) for x in given)
        span = _result(kind, [span_of(x) for x in operands])
        if width_of((min(span[0], -1), span[1])) > bits:
            span = signed_span(bits)
        node = Node(self, kind, operands, span, f"{kind}{len(self._nodes)}")
        return self._nodes.setdefault((kind, span, *operands), node)

    def where(self, condition: Node, chosen: Node | int, other: Node | int, /) -> Node:
        return self.apply("where", condition, chosen, other)

    def minimum(self, a: Node | int, b: Node | int, /) -> Node:
        return self.apply("min", a, b)

    def maximum(self, a: Node | int, b: Node | int, /) -> Node:
        return self.apply("max", a, b)

    def product(self, short: Node | int, long: Node | int, /) -> Node:
        """A step promises that the operands fit, which ranges alone cannot always show."""
        a, b = self.apply("cut", short, bits=_SHORT_BITS), self.apply("cut", long, bits=_LONG_BITS)
        # The low part may need a bit more than a word, until it is shifted.
        low = self.apply("mul", a, b & (1 << _SPLIT) - 1, bits=_SHORT_BITS + _SPLIT)
        return (a * (b >> _SPLIT) << _SPLIT - PRODUCT_SHIFT) + (low >> PRODUCT_SHIFT)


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
