"""A step is run once on stand-ins, which write down its operations as a graph."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partialmethod
from typing import Any

Span = tuple[int, int]
Operand = Any
"""A `Node`, or a constant."""


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """It stands in for a value while a step is traced."""

    graph: "Graph"
    kind: str  # an operation, or `input`
    operands: tuple[Operand, ...]
    name: str
    span: Span = (0, 0)  # of an integer, which wraps round to fit it

    def _with(self, kind: str, other: Operand) -> Operand:
        return self.graph.apply(kind, self, other)

    def _after(self, kind: str, other: Operand) -> Operand:
        return self.graph.apply(kind, other, self)

    __add__, __radd__ = partialmethod(_with, "add"), partialmethod(_after, "add")
    __sub__, __rsub__ = partialmethod(_with, "sub"), partialmethod(_after, "sub")
    __mul__, __rmul__ = partialmethod(_with, "mul"), partialmethod(_after, "mul")
    __truediv__, __rtruediv__ = partialmethod(_with, "truediv"), partialmethod(_after, "truediv")
    __and__, __rand__ = partialmethod(_with, "and_"), partialmethod(_after, "and_")
    __or__, __ror__ = partialmethod(_with, "or_"), partialmethod(_after, "or_")
    __xor__, __rxor__ = partialmethod(_with, "xor"), partialmethod(_after, "xor")
    __lshift__, __rlshift__ = partialmethod(_with, "lshift"), partialmethod(_after, "lshift")
    __rshift__, __rrshift__ = partialmethod(_with, "rshift"), partialmethod(_after, "rshift")
    __lt__, __gt__ = partialmethod(_with, "lt"), partialmethod(_after, "lt")

    def __neg__(self) -> Operand:
        return self.graph.apply("sub", 0, self)

    def __invert__(self) -> Operand:
        """Only truth values are inverted."""
        return self.graph.apply("xor", self, True)

    def __bool__(self) -> bool:
        raise TypeError("a step must not branch on a value; use op.where")

    def __eq__(self, other: object) -> bool:
        """Python's own answer would be False, and the step would silently be another."""
        raise TypeError("a step must not use == or !=; compare with < and >")

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return self.name


class Graph:
    """The operations with which a step is traced. Its nodes are in the order of their use."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[object, ...], Node] = {}

    @property
    def nodes(self) -> list[Node]:
        return list(self._nodes.values())

    def input(self, name: str, span: Span = (0, 0)) -> Node:
        return self._nodes.setdefault((name,), Node(self, "input", (), name, span))

    def apply(self, kind: str, *operands: Operand) -> Operand:
        return self._node(kind, operands)

    def _node(self, kind: str, operands: tuple[Operand, ...], span: Span = (0, 0)) -> Node:
        """An operation that is traced twice gives the same node."""
        node = Node(self, kind, operands, f"{kind}{len(self._nodes)}", span)
        return self._nodes.setdefault((kind, span, *operands), node)

    def where(self, condition: Operand, chosen: Operand, other: Operand, /) -> Operand:
        return self.apply("where", condition, chosen, other)

    def __str__(self) -> str:
        return "\n".join(f"{node} = {node.operands}" for node in self.nodes)


def needed(outputs: Iterable[Operand], known: Callable[[Node], bool]) -> list[Node]:
    """The nodes that the outputs depend on, as far back as those that are `known`, in order."""
    wanted = {x for x in outputs if isinstance(x, Node)}
    nodes = next(iter(wanted)).graph.nodes if wanted else []
    for node in reversed(nodes):
        if node in wanted and not known(node):
            wanted.update(x for x in node.operands if isinstance(x, Node))
    return [node for node in nodes if node in wanted]


def render(
    outputs: Iterable[Operand], values: dict[Node, Any], apply: Callable[..., Any]
) -> list[Any]:
    """The outputs in another language, through `apply(kind, *operands)`.

    `values` holds the inputs, and gets each node that is rendered. Constants stay as they are.
    """
    outputs = list(outputs)
    for node in needed(outputs, values.__contains__):
        if node not in values:
            values[node] = apply(node.kind, *_values_of(node.operands, values))
    return _values_of(outputs, values)


def _values_of(operands: Iterable[Operand], values: Mapping[Node, Any]) -> list[Any]:
    return [values[x] if isinstance(x, Node) else x for x in operands]
