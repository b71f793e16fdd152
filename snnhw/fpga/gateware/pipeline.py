"""A traced step as logic. It takes a neuron in every cycle."""

import operator
from collections.abc import Mapping
from typing import Any

from amaranth.hdl import Const, Module, Mux, Signal

from snnhw.fpga.gateware.parts import delayed
from snnhw.fpga.pipelines import Pipeline
from snnhw.trace.graph import Node

_OPERATIONS: dict[str, Any] = {
    "cut": lambda value: value,
    "where": Mux,
    "min": lambda a, b: Mux(a < b, a, b),
    "max": lambda a, b: Mux(a < b, b, a),
}


class NeuronLogic:
    """`done`, `registers` and `results` follow `go` and the inputs after `latency` cycles."""

    def __init__(self, pipeline: Pipeline, latency: int, go: Any, inputs: Mapping[str, Any]):
        self.module = m = Module()
        self._busy = [go]
        for _ in range(latency):
            self._busy.append(delayed(m, self._busy[-1], reset=True))
        self._values: dict[tuple[Node, int], Any] = {}
        for node, stage in pipeline.stages.items():
            value = inputs[node.name] if node.kind == "input" else self._operation(node, stage)
            signal = Signal(range(node.span[0], node.span[1] + 1), name=node.name)
            m.d.comb += signal.eq(value)
            self._values[node, stage] = signal
        self.done = self._busy[-1]
        self.registers = [self._at(x, latency) for x in pipeline.registers]
        self.results = {name: self._at(x, latency) for name, x in pipeline.results.items()}

    def _operation(self, node: Node, stage: int) -> Any:
        operands, by = [self._at(x, stage) for x in node.operands], node.operands[-1]
        if node.kind == "lshift" and isinstance(by, int):
            return operands[0].shift_left(by)
        if node.kind == "rshift" and isinstance(by, int):
            return operands[0].shift_right(by)
        return (_OPERATIONS.get(node.kind) or getattr(operator, node.kind))(*operands)

    def _at(self, value: Node | int, stage: int) -> Any:
        """The value, carried along to that stage. An idle stage keeps still."""
        if not isinstance(value, Node):
            return Const(int(value))
        if (value, stage) not in self._values:
            earlier = self._at(value, stage - 1)
            later = Signal(earlier.shape(), name=f"{value.name}_at{stage}", reset_less=True)
            with self.module.If(self._busy[stage - 1]):
                self.module.d.sync += later.eq(earlier)
            self._values[value, stage] = later
        return self._values[value, stage]
