"""A neuron's three texts as one graph, which can be rendered with any operations."""

import keyword
import math
import operator
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial, reduce
from typing import NamedTuple

from snnhw.errors import InputError
from snnhw.neurons.custom.parsing import FUNCTIONS, Text
from snnhw.trace.graph import Node, Operand, needed, render
from snnhw.trace.reals import RealGraph, RealOps, Value, adjoint

MAX_STATES, MAX_PARAMETERS = 8, 32
INPUT, DT = "input", "dt"
# What a layer, and a compiled one, call their own arrays.
_TAKEN = {
    "parameters": {"weights", "recurrent", "delays", "v_init", "i_init"},
    "state": {
        *("key", "noise", "loss", "drift", "trial", "now", "total", "summed_input"),
        *("spike", "spikes", "saturated", "overshoot", "excess", "slope"),
    },
}


class Declaration(NamedTuple):
    """All of a neuron but its numbers."""

    name: str
    state: tuple[str, ...]
    parameters: tuple[str, ...]
    step: str
    spike: str
    reset: str
    voltage: str
    time_constants: tuple[str, ...]


class Equations:
    """Each text starts from the same inputs: a state stands for its value when that text begins."""

    def __init__(self, declared: Declaration) -> None:
        _check_names(declared)
        self.graph = graph = RealGraph()
        self.places: dict[Node, str] = {}
        self.state = {name: graph.input(name) for name in declared.state}
        self.input = graph.input(INPUT)
        names = self.state | {name: graph.input(name) for name in (*declared.parameters, DT)}
        known: dict[str, Operand] = {**names, **({} if "pi" in names else {"pi": math.pi})}
        step = Text("step", declared.step, graph, known | {INPUT: self.input}, self.places)
        self.stepped: dict[str, Operand] = self.state | step.assigned(declared.state)
        conditions = Text("spike", declared.spike, graph, known, self.places).conditions()
        reset = Text("reset", declared.reset, graph, known, self.places)
        self.reset = reset.assigned(declared.state)
        self.assignments = reset.assignments | step.assignments

        if not all(self.changes(holds) for holds, _ in conditions):
            raise InputError("spike: each comparison must depend on a state, as in v > 1")
        self.spike: Node = reduce(operator.and_, (holds for holds, _ in conditions))
        # One condition is the threshold, and gives the derivative. The others only allow a spike.
        conditions.sort(key=lambda x: self.state[declared.voltage] not in _sources([x[1]]))
        self.margin = conditions[0][1]
        if not self.changes(self.margin):
            raise InputError("spike: needs a threshold that a state crosses, as in v > 1")
        self.allowed: Operand = True
        if len(conditions) > 1:
            self.allowed = reduce(operator.and_, (holds for holds, _ in conditions[1:]))
        if self.input not in _sources(self.stepped.values()):
            raise InputError(
                "step: never uses input, so nothing reaches the neuron; add v += input"
            )

        voltage = self.state[declared.voltage]
        self.gain = adjoint(graph, [(self.stepped[declared.voltage], 1.0)])[voltage]
        """The slope of the new voltage in the old one."""
        outputs = [self.gain] * self.changes(self.gain)
        outputs += [*self.stepped.values(), self.spike, self.margin, *self.reset.values()]
        moving = [node for node in needed(outputs, lambda _: False) if self.changes(node)]
        used = (*outputs, *(x for node in moving for x in node.operands))
        fixed = (x for x in dict.fromkeys(used) if isinstance(x, Node) and not self.changes(x))
        self.coefficients = {f"#{number}": node for number, node in enumerate(fixed)}
        """What the texts take from the parameters and `dt` alone."""

    def changes(self, value: Operand) -> bool:
        """Whether it depends on the state or the input."""
        return any(x is self.input or x.name in self.state for x in _sources([value]))

    def evaluate(
        self,
        op: RealOps,
        outputs: Iterable[Operand],
        named: Mapping[str, Value],
        known: Mapping[Node, Value] | None = None,
    ) -> list[Value]:
        """From the `named` inputs, and nodes whose value is `known`."""
        values = {self.graph.input(name): x for name, x in named.items()} | dict(known or {})
        return render(outputs, values, partial(_apply, op))


equations_of = lru_cache(maxsize=256)(Equations)


def _sources(values: Iterable[Operand]) -> set[Node]:
    return {node for node in needed(values, lambda _: False) if node.kind == "input"}


def _apply(op: RealOps, kind: str, *operands: Value) -> Value:
    if kind == "sqrt":  # its slope at 0, where many a state starts, would make every gradient NaN
        away = (operands[0] < 0) | (operands[0] > 0)
        return op.where(away, op.sqrt(op.where(away, operands[0], 1.0)), 0.0)
    return (getattr(operator, kind, None) or getattr(op, kind))(*operands)


def _check_names(declared: Declaration) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,39}", declared.name):
        raise InputError(
            f"name: expected up to 40 letters, digits, - and _, got {declared.name!r:.60}"
        )
    for key, most in (("state", MAX_STATES), ("parameters", MAX_PARAMETERS)):
        if len(names := getattr(declared, key)) > most:
            raise InputError(f"{key}: has {len(names):,} names; the limit is {most}")
        for name in names:
            spelt = name.isidentifier() and unicodedata.normalize("NFKC", name) == name
            if not spelt or name[0] == "_" or len(name) > 40 or keyword.iskeyword(name):
                raise InputError(f"{key}: {name!r:.60} is no name; use one such as v or tau_w")
            if key == "state" and not name.isascii():
                raise InputError(f"state: {name} also names a register; spell it in ASCII")
            taken = {INPUT, DT, *FUNCTIONS, *_TAKEN[key]}
            taken |= {x + "0" * (key == "state") for x in declared.state}
            if name in taken:
                raise InputError(f"{key}: the name {name} is taken; call it {name}_, for one")
    if declared.voltage not in declared.state:
        raise InputError(
            f"voltage: {declared.voltage!r:.60} is no state; give "
            f"one of {', '.join(declared.state)}"
        )
    for name in set(declared.time_constants) - set(declared.parameters):
        raise InputError(f"time_constants: {name!r:.60} is no parameter; remove it")
