"""A layer's integer step as C, with all that follows from its parameters worked out here."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from snnhw.arrays import Ints
from snnhw.firmware.declarations import Declarations
from snnhw.graph.compiled import Population
from snnhw.integer.arithmetic import NUMPY, Widths
from snnhw.integer.disturbance import DISTURBANCES
from snnhw.integer.tracing import TOTAL, trace_step
from snnhw.neurons.registry import STEPS
from snnhw.trace.c_source import name_of, statements, unsaturated
from snnhw.trace.graph import Node, Span, needed
from snnhw.trace.ranges import PRODUCT_SHIFT, WORD_BITS, IntegerGraph, signed_span

_ON_ARRAYS: dict[str, Any] = {
    "min": NUMPY.minimum,
    "max": NUMPY.maximum,
    "where": NUMPY.where,
    "product": NUMPY.product,
}


@dataclass(frozen=True)
class NeuronCode:
    """For neuron `n`, whose registers are at `r`."""

    initial: list[str]
    statements: list[str]
    usual: list[str]  # the same results, but they return 0 if a value meets a limit
    registers: list[str]
    results: dict[str, str]  # `spike`, `saturated`, `twice`, and perhaps `excess` and `slope`


class _WithParameters(IntegerGraph):
    """`fixed` has, for each neuron, the value of each node that depends on parameters alone."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        super().__init__()
        self._parameters = parameters
        self.fixed: dict[Node, Ints] = {}

    def input(self, name: str, span: Span = (0, 0)) -> Node:
        node = super().input(name, span)
        if name in self._parameters:
            self.fixed[node] = np.asarray(self._parameters[name], np.int64)
        return node

    def apply(self, kind: str, *given: Node | int, bits: int = WORD_BITS) -> Node:
        if kind == "rshift" and (scaled := self._scaled(*given)) is not None:
            return scaled
        node = super().apply(kind, *given, bits=bits)
        nodes = [x for x in node.operands if isinstance(x, Node)]
        if nodes and all(x in self.fixed for x in nodes):
            operation = _ON_ARRAYS.get(kind) or getattr(operator, kind)
            result = operation(
                *(self.fixed[x] if isinstance(x, Node) else x for x in node.operands)
            )
            self.fixed[node] = result.astype(np.int32).astype(np.int64)
        return node

    def _scaled(self, total: Node | int, by: Node | int) -> Node | None:
        """`times` in one multiplication: its coefficient as a whole part and 32 bits below that."""
        if not (isinstance(total, Node) and total.kind == "add" and by in self.fixed):
            return None
        (product, half), shift = total.operands, self.fixed[by]  # type: ignore[index]
        if getattr(product, "kind", "") != "product" or product in self.fixed:
            return None
        (mantissa, value), lift = product.operands, WORD_BITS - PRODUCT_SHIFT - shift
        rounds = np.array_equal(self.fixed.get(half, -1), 1 << shift >> 1)
        if not (rounds and mantissa in self.fixed and shift.min() > 0 and lift.min() >= 0):
            return None
        coefficient = self.fixed[mantissa] << lift
        fraction = coefficient.astype(np.int32).astype(np.int64)
        parts = []
        for name, values in ("whole", coefficient - fraction >> WORD_BITS), ("fraction", fraction):
            parts.append(self.input(f"{name}_{product.name}", signed_span(WORD_BITS)))
            self.fixed[parts[-1]] = values
        high = self._node("rounded_high", (parts[1], value), signed_span(WORD_BITS))
        return self.apply("add", self.apply("mul", parts[0], value), high)


def neuron_code(
    population: Population, widths: Widths, number: int, crossings: bool, declared: Declarations
) -> NeuronCode:
    step, part = STEPS[population.model], f"the neurons of {population.name}"
    disturbed = DISTURBANCES[0] in population.parameters
    stored = dict.fromkeys(step.switches, np.zeros(population.size)) | dict(population.parameters)
    graph = _WithParameters(stored)
    inputs, outcome = trace_step(graph, step, widths, disturbed)
    results = {"spike": outcome.spike, "saturated": outcome.saturated}
    results["twice"] = 0 if outcome.twice is None else outcome.twice
    if crossings and isinstance(outcome.excess, Node):
        results |= {"excess": outcome.excess, "slope": outcome.slope}
    registers = [outcome.registers[name] for name in step.registers]
    outputs = [*registers, *results.values()]

    changing = {name: f"r[{row}]" for row, name in enumerate(step.registers)}
    changing |= {TOTAL: "(int32_t)state->sums[n]"}
    changing |= {"trial": "(int32_t)state->trial", "now": "(int32_t)now"} if disturbed else {}
    given = {inputs[name]: text for name, text in changing.items()}
    fixed = graph.fixed
    used = [node for node in needed(outputs, fixed.__contains__) if node in fixed]
    given |= {node: name_of(fixed[node][0]) for node in used}
    if varied := [node for node in used if np.ptp(fixed[node])]:
        table = f"parameters{number}"
        fields = declared.records(table, [fixed[node] for node in varied], part)
        given |= {node: f"{table}[n].{field}" for node, field in zip(varied, fields, strict=True)}

    first = step.initial(population.parameters).values()
    return NeuronCode(
        [declared.each(f"initial{number}_{row}", x, "n", part) for row, x in enumerate(first)],
        list(statements(outputs, given)),
        list(unsaturated(outputs, given, "return 0;")),
        list(map(name_of, registers)),
        {name: name_of(value) for name, value in results.items()},
    )
