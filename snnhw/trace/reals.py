"""The operations of a float step: on arrays, and as a graph with derivatives.

A step is straight-line code over values that support `+ - * / < >` and negation, with a number on
either side. Comparisons give truth values, which support `& | ^ ~`. All else comes from `op`.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partialmethod
from typing import Any

import numpy as np

from snnhw.trace.graph import Graph, Node, Operand, needed, render

Value = Any
"""An array of NumPy or JAX, a number, or a `Node`."""


class RealOps:
    """On NumPy's arrays. It also has `where`, `floor`, `sqrt`, `exp`, `sin` and `cos`.

    Outside the step, as for its coefficients, any function of NumPy may be taken from it.
    """

    library: Any = np

    def __getattr__(self, name: str) -> Any:
        return getattr(self.library, name)

    def stop(self, value: Value) -> Value:
        """The value, with no derivative."""
        return value

    def tangent(self, value: Value) -> Value:
        """Zero, with the value's derivative."""
        return 0.0

    def minimum(self, a: Value, b: Value) -> Value:
        return self.where(b < a, b, a)

    def maximum(self, a: Value, b: Value) -> Value:
        return self.where(b > a, b, a)


NUMPY_REALS = RealOps()


class RealGraph(Graph, RealOps):
    """What is known while tracing is worked out at once, so a derivative has no idle terms."""

    library = None

    def apply(self, kind: str, *operands: Operand) -> Operand:
        if not any(isinstance(x, Node) for x in operands):
            compute = getattr(operator, kind, None) or getattr(NUMPY_REALS, kind)
            return np.asarray(compute(*operands)).item()
        match kind, *(None if isinstance(x, Node) else x for x in operands):
            case ("add", 0, _) | ("mul", 1, _):
                return operands[1]
            case ("add" | "sub", _, 0) | ("mul" | "truediv", _, 1):
                return operands[0]
            case ("mul" | "truediv", 0, _) | ("mul", _, 0):
                return 0.0
            case "sub", _, _ if operands[0] is operands[1]:
                return 0.0
            case "where", known, _, _ if known is not None:
                return operands[1 if known else 2]
            case "where", _, a, b if operands[1] is operands[2] or a == b is not None:
                return operands[1]
        return self._node(kind, operands)

    stop, tangent = partialmethod(apply, "stop"), partialmethod(apply, "tangent")
    floor, sqrt = partialmethod(apply, "floor"), partialmethod(apply, "sqrt")
    exp, sin, cos = map(partialmethod, [apply] * 3, ("exp", "sin", "cos"))


def _chosen(op: RealOps, second: Operand, cotangent: Operand) -> tuple[Operand, Operand]:
    to_second = op.where(second, cotangent, 0.0)
    return op.where(second, 0.0, cotangent), to_second


# From the cotangent of a result, the result and its operands: the operands' cotangents.
_DERIVATIVES: dict[str, Callable[..., tuple[Operand, ...]]] = {
    "add": lambda op, cotangent, result, a, b: (cotangent, cotangent),
    "sub": lambda op, cotangent, result, a, b: (cotangent, -cotangent),
    "mul": lambda op, cotangent, result, a, b: (cotangent * b, cotangent * a),
    "truediv": lambda op, cotangent, result, a, b: (cotangent / b, -(cotangent / b) * result),
    "where": lambda op, cotangent, result, condition, a, b: (
        0.0,
        *_chosen(op, condition, cotangent)[::-1],
    ),
    "minimum": lambda op, cotangent, result, a, b: _chosen(op, b < a, cotangent),
    "maximum": lambda op, cotangent, result, a, b: _chosen(op, b > a, cotangent),
    "sqrt": lambda op, cotangent, result, a: (cotangent / (2 * result),),
    "exp": lambda op, cotangent, result, a: (cotangent * result,),
    "sin": lambda op, cotangent, result, a: (cotangent * op.cos(a),),
    "cos": lambda op, cotangent, result, a: (-cotangent * op.sin(a),),
    "tangent": lambda op, cotangent, result, a: (cotangent,),
}


def adjoint(graph: RealGraph, seeds: Iterable[tuple[Operand, Operand]]) -> dict[Operand, Operand]:
    """Reverse mode: from pairs of an output and its cotangent, the cotangent of every node."""
    cotangents: dict[Operand, Operand] = dict.fromkeys(graph.nodes, 0.0)

    def add(pairs: Iterable[tuple[Operand, Operand]]) -> None:
        for node, cotangent in pairs:
            if isinstance(node, Node):
                cotangents[node] += cotangent

    add(seeds)
    for node in reversed(list(cotangents)):
        if node.kind in _DERIVATIVES and (isinstance(cotangents[node], Node) or cotangents[node]):
            parts = _DERIVATIVES[node.kind](graph, cotangents[node], node, *node.operands)
            add(zip(node.operands, parts, strict=True))
    return cotangents


def values_only(outputs: list[Operand], zeros: Iterable[Node], into: RealGraph) -> list[Operand]:
    """The outputs in another graph, without what only shapes a derivative or is in `zeros`."""
    inputs = (node for node in needed(outputs, lambda _: False) if node.kind == "input")
    values: dict[Node, Operand] = {node: into.input(node.name) for node in inputs}

    def apply(kind: str, *operands: Operand) -> Operand:
        if kind in ("stop", "tangent"):
            return operands[0] if kind == "stop" else 0.0
        return into.apply(kind, *operands)

    return render(outputs, values | dict.fromkeys(zeros, 0.0), apply)
