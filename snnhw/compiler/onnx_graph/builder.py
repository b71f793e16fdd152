"""Writing ONNX nodes one call at a time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

DOMAIN = "snnhw"
OPSET = 18

Operand = Any
"""A value's name, or a constant: an `int` is int32, and a `list` is int64, as for axes."""


class Slot(NamedTuple):
    """A value that crosses the edge of a subgraph, where `Scan` needs its type and rank."""

    value: str
    dtype: type
    rank: int = 2


def element_type(dtype: type) -> int:
    return int(helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))


def typed(
    name: str, dtype: type, shape: Sequence[str | int | None] | None = None
) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, element_type(dtype), shape)


class Builder:
    """The nodes of one function or subgraph. `prefix` sets a subgraph's names apart."""

    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix
        self._nodes: list[onnx.NodeProto] = []
        self._known: dict[object, list[str]] = {}

    def __call__(self, operator: str, *inputs: Operand, **attributes: Any) -> str:
        return self.several(1, operator, *inputs, **attributes)[0]

    def several(self, count: int, operator: str, *inputs: Operand, **attributes: Any) -> list[str]:
        """Add a node with `count` outputs, unless the same one is there."""
        node = helper.make_node(operator, [self.name(item) for item in inputs], [], **attributes)
        key = node.SerializeToString()
        if key not in self._known:
            stem = f"{self._prefix}{operator.lower()}{len(self._nodes)}"
            node.output.extend([stem] if count == 1 else (f"{stem}_{n}" for n in range(count)))
            self._nodes.append(node)
            self._known[key] = list(node.output)
        return list(self._known[key])

    def name(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        dtype = {int: np.int32, list: np.int64}.get(type(operand))
        return self("Constant", value=numpy_helper.from_array(np.asarray(operand, dtype)))

    def cast(self, operand: Operand, dtype: type) -> str:
        return self("Cast", operand, to=element_type(dtype))

    def function(
        self, name: str, doc: str, inputs: Sequence[str], outputs: Mapping[str, Operand]
    ) -> onnx.FunctionProto:
        nodes = self._finish(outputs)
        opsets = [helper.make_opsetid("", OPSET), helper.make_opsetid(DOMAIN, 1)]
        return helper.make_function(
            DOMAIN, name, inputs, list(outputs), nodes, opsets, doc_string=doc
        )

    def subgraph(
        self, name: str, inputs: Mapping[str, Slot], outputs: Sequence[Slot]
    ) -> onnx.GraphProto:
        results = {f"{self._prefix}result{n}": output for n, output in enumerate(outputs)}
        nodes = self._finish({result: slot.value for result, slot in results.items()})
        ins, outs = (
            [typed(key, slot.dtype, [None] * slot.rank) for key, slot in slots.items()]
            for slots in (inputs, results)
        )
        return helper.make_graph(nodes, name, ins, outs)

    def _finish(self, outputs: Mapping[str, Operand]) -> list[onnx.NodeProto]:
        """Name the outputs, and keep only the nodes that they need: runtimes run the rest too."""
        ends = [helper.make_node("Identity", [self.name(v)], [name]) for name, v in outputs.items()]
        needed, kept = set(outputs), []
        for node in reversed([*self._nodes, *ends]):
            if needed.intersection(node.output):
                kept.append(node)
                needed.update(node.input, *(n.input for a in node.attribute for n in a.g.node))
        return kept[::-1]
