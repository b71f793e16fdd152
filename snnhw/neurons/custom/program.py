"""The equations as a list of signals, each of which one integer operation gives.

Whatever is linear in the state is gathered into one sum, whose coefficients the host works out.
The list depends on the texts alone. Compiled files hold only those, so it is part of their format.
"""

from dataclasses import dataclass
from typing import Any

from snnhw.neurons.custom.equations import Declaration, Equations
from snnhw.trace.graph import Node, Operand

STEP, SPIKE, RESET = "step", "spike", "reset"
CHOICES = ("minimum", "maximum", "where")
PERIODIC = ("sin", "cos")

Form = dict[int | None, Operand]
"""A coefficient for each signal, and for None the constant."""


@dataclass(frozen=True, eq=False)
class Signal:
    # An operation of the graph; or register, input, sum, product, reciprocal or positive; or a
    # factor or argument, which is its operand in a finer unit.
    kind: str
    stage: str
    node: Operand  # what it stands for, given the state at the start of its stage
    operands: tuple[int, ...] = ()
    coefficients: tuple[Operand, ...] = ()  # of a sum, one for each operand
    constant: Operand = None  # of a sum
    carried: int | None = None  # a sum adds this register whole, so that a slow decay is exact
    unit_of: int | None = None  # the signal whose unit it shares


class Program:
    def __init__(self, declared: Declaration) -> None:
        self.equations = equations = Equations(declared)  # its own, since the graph grows here
        self.signals: list[Signal] = []
        self._stage = STEP
        self.before = {name: self._add("register", x) for name, x in equations.state.items()}
        self.input = self._add("input", equations.input)
        self._begin(STEP, self.before)
        self.stepped = self._assigned(equations.stepped, self.before)
        self._begin(SPIKE, self.stepped)
        self.spike = self._truth(equations.spike)
        self._begin(RESET, self.stepped)
        self.reset = self._assigned(equations.reset, self.stepped)
        self.kept = self._feeding((self.stepped | self.reset).values())
        """The signals on which the state depends after a spike."""

    def home(self, index: int) -> int:
        """The signal that decides this one's unit."""
        shared = self.signals[index].unit_of
        return index if shared is None else shared

    def place(self, index: int) -> str:
        """The words that a signal comes from, or else those of its neighbours."""
        places, near = self.equations.places, [*self.signals[index:], *self.signals[index::-1]]
        return next(places[x.node] for x in near if x.node in places)

    def _feeding(self, outputs: Any) -> set[int]:
        found = set(outputs)
        for index, signal in reversed(list(enumerate(self.signals))):
            if index in found:
                found |= {*signal.operands, index if signal.carried is None else signal.carried}
        return found

    def _add(self, kind: str, node: Operand, *operands: int, **more: Any) -> int:
        self.signals.append(Signal(kind, self._stage, node, operands, **more))
        return len(self.signals) - 1

    def _begin(self, stage: str, state: dict[str, int]) -> None:
        self._stage = stage
        self._known = {self.equations.state[name]: index for name, index in state.items()}
        self._known[self.equations.input] = self.input
        self._forms: dict[Node, Form] = {}
        self._factors: dict[Node, int] = {}

    def _assigned(self, values: dict[str, Operand], state: dict[str, int]) -> dict[str, int]:
        """In the order of the text, so that a state's new value is there for those after it."""
        order = {node: place for place, node in enumerate(self.equations.graph.nodes)}
        found = {}
        for name, value in sorted(values.items(), key=lambda pair: order.get(pair[1], -1)):
            form, register = dict(self._form(value)), state[name]
            if value is self.equations.state[name]:
                found[name] = register
                continue
            # With a register in it, a sum has a value for each sample.
            carries = register in form or (self._stage == STEP and form.keys() <= {None})
            if carries:
                form[register] = form.get(register, 0.0) - 1.0
            found[name] = self._sum(
                value, form, carried=register if carries else None, unit_of=self.before[name]
            )
            if self.equations.changes(value):
                self._known.setdefault(value, found[name])
        return {name: found[name] for name in values}

    def _sum(self, node: Operand, form: Form | None = None, **more: Any) -> int:
        whole = self._form(node) if form is None else form
        terms = {key: x for key, x in whole.items() if isinstance(x, Node) or x}
        constant = terms.pop(None, None if terms or more.get("carried") is not None else 0.0)
        operands = (key for key in terms if key is not None)
        coefficients = tuple(terms.values())
        return self._add(
            "sum", node, *operands, coefficients=coefficients, constant=constant, **more
        )

    def _form(self, node: Operand) -> Form:
        if not self.equations.changes(node):
            return {None: node}
        if node in self._known:
            return {self._known[node]: 1.0}
        if node not in self._forms:
            self._forms[node] = self._expanded(node)
        return self._forms[node]

    def _expanded(self, node: Node) -> Form:
        a, b, changes = node.operands[0], node.operands[-1], self.equations.changes
        if node.kind in ("add", "sub"):
            form = dict(self._form(a))
            for key, x in self._form(b).items():
                form[key] = self.equations.graph.apply(node.kind, form.get(key, 0.0), x)
            return form
        if node.kind == "truediv" and not changes(b):
            return {key: x / b for key, x in self._form(a).items()}
        if node.kind == "truediv":
            self.equations.places.setdefault(1.0 / b, self.equations.places.get(node, ""))
            if 1.0 / b not in self._known:
                self._known[1.0 / b] = self._add("reciprocal", 1.0 / b, self._whole(b))
            inverse = self._known[1.0 / b]
            if not changes(a):
                return {inverse: a}
            return {self._add("product", node, self._factor(a), inverse): 1.0}
        if node.kind == "mul" and not (changes(a) and changes(b)):
            moving, factor = (a, b) if changes(a) else (b, a)
            return {key: x * factor for key, x in self._form(moving).items()}
        return {self._nonlinear(node): 1.0}

    def _nonlinear(self, node: Node) -> int:
        if node.kind == "mul":
            return self._add("product", node, *map(self._factor, node.operands))
        if node.kind in CHOICES:
            condition = [self._truth(x) for x in node.operands[:-2]]
            forms = [self._form(x) for x in node.operands[-2:]]
            result = len(self.signals) + 2
            pairs = zip(node.operands[-2:], forms, strict=True)
            both = [self._sum(x, form, unit_of=result) for x, form in pairs]
            return self._add(node.kind, node, *condition, *both)
        argument, whole = self._whole(node.operands[0]), node.operands[0]
        if node.kind != "sqrt":  # the others count in turns or doublings, which may be far finer
            argument = self._sum(whole, {self._add("argument", whole, argument): 1.0})
        return self._add(node.kind, node, argument)

    def _whole(self, node: Operand) -> int:
        """A signal for it."""
        match list(self._form(node).items()):
            case [(int(index), float(factor))] if factor == 1:
                return index
        self._known[node] = self._sum(node)
        return self._known[node]

    def _factor(self, node: Operand) -> int:
        """A register's unit suits the overshoot at a spike, which would waste a product's bits."""
        index = self._whole(node)
        if self.signals[self.home(index)].kind != "register":
            return index
        self._factors[node] = self._factors.get(node) or self._add("factor", node, index)
        return self._factors[node]

    def _truth(self, node: Operand) -> int:
        if not self.equations.changes(node):
            number = self.equations.graph.where(node, 1.0, 0.0)
            return self._add("positive", node, self._sum(number))
        if node not in self._known:
            if node.kind == "lt":
                a, b = node.operands
                self._known[node] = self._add("positive", node, self._sum(b - a))
            else:
                operands = [self._truth(x) for x in node.operands if x is not True]
                self._known[node] = self._add(node.kind, node, *operands)
        return self._known[node]
