"""One of a neuron's texts, from Python's syntax into a graph. Nothing in it is ever evaluated."""

import ast
import difflib
import math
import textwrap
from collections.abc import Mapping
from functools import reduce
from typing import NoReturn

import numpy as np

from snnhw.errors import InputError
from snnhw.trace.graph import Node, Operand
from snnhw.trace.reals import RealGraph

MAX_CHARACTERS, MAX_DEPTH, MAX_POWER, MAX_OPERATIONS = 2000, 50, 8, 300
FUNCTIONS = {"min": 2, "max": 2, "abs": 1, "where": 3, "exp": 1, "sqrt": 1, "sin": 1, "cos": 1}
LOGICAL = ("lt", "and_", "or_", "xor")

_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv"}
_JOINS = {ast.And: "and_", ast.BitAnd: "and_", ast.Or: "or_", ast.BitOr: "or_"}
_BRANCH = "a neuron cannot branch; write x = where(condition, a, b)"
_ALLOWED = f"it may use numbers, names, + - * / **, comparisons, and {', '.join(FUNCTIONS)}"


def is_truth(value: Operand) -> bool:
    return value.kind in LOGICAL if isinstance(value, Node) else isinstance(value, bool)


class Text:
    """`names` are what it may read. `places` gets the words that each new node comes from."""

    def __init__(
        self,
        key: str,
        text: str,
        graph: RealGraph,
        names: Mapping[str, Operand],
        places: dict[Node, str],
    ) -> None:
        if len(text) > MAX_CHARACTERS:
            raise InputError(
                f"{key}: has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}"
            )
        self._key, self._graph, self._places = key, graph, places
        self._text, self._names = textwrap.dedent(text).strip(), dict(names)
        self._unread: dict[str, ast.expr] = {}
        self.assignments: dict[str, str] = {}  # the place of each name's last one
        try:
            self._body = ast.parse(self._text).body
        except SyntaxError as error:
            place = f"line {error.lineno or 1}, column {error.offset or 1}"
            hint = "; write each change as an assignment, such as v += dt * (input - v) / tau"
            hint *= key != "spike"
            raise InputError(f"{key}: {place}: {error.msg}{hint}") from None
        except (ValueError, RecursionError, MemoryError):
            raise InputError(f"{key}: is nested too deeply, or is no text; simplify it") from None

    def assigned(self, state: tuple[str, ...]) -> dict[str, Operand]:
        """The new value of each state that its statements change."""
        fixed = self._names.keys() - set(state)
        for statement in self._body:
            for target, value in self._pairs(statement):
                if not isinstance(target, ast.Name):
                    self._fail(target, "only a name can be assigned")
                if target.id in fixed or target.id in FUNCTIONS:
                    self._fail(target, "cannot be assigned; what changes belongs under state")
                if target.id in state:
                    value = self._as_number(value)
                else:
                    self._unread[target.id] = target
                self._names[target.id], self.assignments[target.id] = value, self._place(statement)
        for name, target in self._unread.items():
            self._fail(
                target, f"is set but not used{_hint(name, state)}; add it to state to keep it"
            )
        return {name: self._names[name] for name in state if name in self.assignments}

    def conditions(self) -> list[tuple[Operand, Operand]]:
        """For each comparison of `a and b and ...`: whether it holds, and by what margin."""
        if len(self._body) != 1 or not isinstance(statement := self._body[0], ast.Expr):
            raise InputError(f"{self._key}: expected one condition, such as v > 1")
        return [self._condition(part) for part in _conjuncts(statement.value)]

    def _condition(self, tree: ast.expr) -> tuple[Operand, Operand]:
        match tree:
            case ast.Compare(left, [ast.Gt() | ast.GtE()], [right]):
                return self._value(tree), self._number(left) - self._number(right)
            case ast.Compare(left, [ast.Lt() | ast.LtE()], [right]):
                return self._value(tree), self._number(right) - self._number(left)
            case ast.Compare(_, [ast.Eq() | ast.NotEq()], _):
                return self._value(tree), 0.0
        self._fail(tree, "expected a comparison such as v > 1, or several that are joined by and")

    def _pairs(self, statement: ast.stmt) -> list[tuple[ast.expr, Operand]]:
        match statement:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(parts)) if len(targets) == len(parts):
                return list(zip(targets, map(self._value, parts), strict=True))
            case ast.Assign(targets, value):
                return [(target, self._value(value)) for target in targets]
            case ast.AugAssign(target, operator, value):
                whole = ast.copy_location(ast.BinOp(target, operator, value), statement)
                return [(target, self._value(whole))]
            case ast.If() | ast.While() | ast.For() | ast.Match():
                self._fail(statement, _BRANCH)
        self._fail(statement, "expected an assignment, such as v = 0 or v += input")

    def _value(self, tree: ast.expr, depth: int = 0) -> Operand:
        if depth > MAX_DEPTH:
            self._fail(tree, f"is nested more than {MAX_DEPTH} deep; give a part of it a name")
        try:
            with np.errstate(all="raise", under="ignore"):
                value = self._translated(tree, depth + 1)
        except (ArithmeticError, TypeError):  # of constants, which are worked out at once
            value = math.nan
        if isinstance(value, Node):
            self._places.setdefault(value, self._place(tree))
            if len(self._graph.nodes) > MAX_OPERATIONS:
                self._fail(tree, f"takes the neuron past the limit of {MAX_OPERATIONS} operations")
        elif not abs(value) < np.finfo(np.float32).max.item():
            self._fail(tree, "is no finite number in single precision")
        return value

    def _translated(self, tree: ast.expr, depth: int) -> Operand:
        def number(part: ast.expr) -> Operand:
            return self._number(part, depth)

        match tree:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return float(value)
            case ast.Name(name):
                self._unread.pop(name, None)
                return self._read(tree, name)
            case ast.UnaryOp(ast.USub(), operand):
                return -number(operand)
            case ast.UnaryOp(ast.UAdd(), operand):
                return number(operand)
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return self._truth(operand, depth) ^ True
            case ast.BinOp(left, ast.Div(), right):
                a, b = number(left), number(right)
                return a / b if isinstance(b, Node) or b else math.nan
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                return self._graph.apply(_ARITHMETIC[type(operator)], number(left), number(right))
            case ast.BinOp(left, ast.Pow(), right):
                return self._power(tree, number(left), number(right))
            case ast.BinOp(_, ast.BitXor(), _):
                self._fail(tree, "a power is written with **")
            case ast.BinOp(left, operator, right) if type(operator) in _JOINS:
                return self._joined(_JOINS[type(operator)], [left, right], depth)
            case ast.BoolOp(join, parts):
                return self._joined(_JOINS[type(join)], parts, depth)
            case ast.Compare(left, [comparison], [right]):
                return self._compared(tree, comparison, number(left), number(right))
            case ast.Compare():
                self._fail(tree, "compare two values at a time, as in (a < v) and (v < b)")
            case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS:
                return self._called(tree, name, arguments, depth)
            case ast.Call():
                self._fail(tree, f"only {', '.join(FUNCTIONS)} can be called, with plain arguments")
            case ast.IfExp():
                self._fail(tree, _BRANCH)
        self._fail(tree, f"is not allowed; {_ALLOWED}")

    def _read(self, tree: ast.expr, name: str) -> Operand:
        if name in self._names:
            return self._names[name]
        if name == "input":
            self._fail(tree, "is known only in step; keep it in a state there")
        known = f"the names here are {', '.join(self._names)}"
        self._fail(tree, f"is an unknown name{_hint(name, tuple(self._names))}; {known}")

    def _number(self, tree: ast.expr, depth: int = 0) -> Operand:
        return self._as_number(self._value(tree, depth))

    def _as_number(self, value: Operand) -> Operand:
        return self._graph.where(value, 1.0, 0.0) if is_truth(value) else value

    def _truth(self, tree: ast.expr, depth: int) -> Operand:
        if not is_truth(value := self._value(tree, depth)):
            self._fail(tree, "is a number; expected a comparison, in brackets beside & and |")
        return value

    def _joined(self, kind: str, parts: list[ast.expr], depth: int) -> Operand:
        def join(a: Operand, b: Operand) -> Operand:
            for known, other in ((a, b), (b, a)):
                if isinstance(known, bool):
                    return other if known == (kind == "and_") else known
            return self._graph.apply(kind, a, b)

        return reduce(join, (self._truth(part, depth) for part in parts))

    def _compared(self, tree: ast.expr, comparison: ast.cmpop, a: Operand, b: Operand) -> Operand:
        match comparison:
            case ast.Lt() | ast.GtE():
                holds = a < b
            case ast.Gt() | ast.LtE():
                holds = b < a
            case ast.NotEq() | ast.Eq():
                holds = (a < b) | (b < a)
            case _:
                self._fail(tree, f"is not allowed; {_ALLOWED}")
        return holds ^ True if isinstance(comparison, ast.GtE | ast.LtE | ast.Eq) else holds

    def _power(self, tree: ast.expr, base: Operand, power: Operand) -> Operand:
        if isinstance(power, Node) or power != round(power):
            self._fail(tree, "a power must be a whole number; use sqrt or exp for others")
        if not isinstance(base, Node):
            return base**power
        if abs(power) > MAX_POWER:
            self._fail(tree, f"a power may be at most {MAX_POWER}")
        result = math.prod([base] * abs(round(power)), start=1.0)
        return result if power >= 0 else 1.0 / result

    def _called(self, tree: ast.expr, name: str, arguments: list[ast.expr], depth: int) -> Operand:
        wanted, graph = FUNCTIONS[name], self._graph
        if len(arguments) != wanted and not (wanted == 2 and len(arguments) > 2):
            self._fail(tree, f"{name} takes {wanted} argument{'s' * (wanted > 1)}")
        if name == "where":
            a, b = (self._number(x, depth) for x in arguments[1:])
            return graph.where(self._truth(arguments[0], depth), a, b)
        first, *others = (self._number(x, depth) for x in arguments)
        if name == "abs":
            return graph.apply("maximum", first, -first)
        if others:
            return reduce(lambda a, b: graph.apply(f"{name}imum", a, b), others, first)
        return graph.apply(name, first)

    def _place(self, tree: ast.expr | ast.stmt) -> str:
        words = (ast.get_source_segment(self._text, tree) or "").partition("\n")[0]
        words = words if len(words) <= 50 else f"{words[:47]}..."
        before = self._text.splitlines()[tree.lineno - 1].encode()[: tree.col_offset]
        column = len(before.decode(errors="replace")) + 1
        return f"{self._key}: line {tree.lineno}, column {column}: `{words}`"

    def _fail(self, tree: ast.expr | ast.stmt, fault: str) -> NoReturn:
        raise InputError(f"{self._place(tree)}: {fault}")


def _conjuncts(tree: ast.expr) -> list[ast.expr]:
    match tree:
        case ast.BoolOp(ast.And(), parts):
            return parts
        case ast.BinOp(left, ast.BitAnd(), right):
            return [*_conjuncts(left), *_conjuncts(right)]
    return [tree]


def _hint(name: str, known: tuple[str, ...]) -> str:
    same = [x for x in known if x.lower() == name.lower()]
    close = same or difflib.get_close_matches(name, known, n=1)
    return f" (did you mean {close[0]}?)" if close else ""
