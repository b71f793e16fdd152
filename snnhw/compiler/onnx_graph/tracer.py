"""Runs an integer neuron step on stand-ins that write down each operation as ONNX nodes."""

from dataclasses import dataclass

import numpy as np
import onnx

from snnhw.compiler.onnx_graph.builder import Builder, Operand
from snnhw.integer.arithmetic import PRODUCT_SHIFT, Value, Widths
from snnhw.integer.disturbance import DISTURBANCES
from snnhw.integer.step import overshoot
from snnhw.neurons.registry import STEPS, advance


@dataclass(frozen=True, eq=False)
class Traced:
    """A tensor of int32, of int64 or of truth values."""

    g: Builder
    name: str
    dtype: type = np.int32

    def _apply(self, operator: str, *operands: Value, dtype: type | None = None) -> "Traced":
        names = (_operand(operand, self.dtype) for operand in operands)
        return Traced(self.g, self.g(operator, *names), dtype or self.dtype)

    def __add__(self, other: Value) -> "Traced":
        return self._apply("Add", self, other)

    def __sub__(self, other: Value) -> "Traced":
        return self._apply("Sub", self, other)

    def __rsub__(self, other: Value) -> "Traced":
        return self._apply("Sub", other, self)

    def __mul__(self, other: Value) -> "Traced":
        return self._apply("Mul", self, other)

    def __floordiv__(self, other: Value) -> "Traced":
        return self._apply("Div", self, other)  # it truncates, and steps divide no negatives

    def __neg__(self) -> "Traced":
        return self._apply("Neg", self)

    def __lt__(self, other: Value) -> "Traced":
        return self._apply("Less", self, other, dtype=bool)

    def __gt__(self, other: Value) -> "Traced":
        return self._apply("Greater", self, other, dtype=bool)

    def __and__(self, other: Value) -> "Traced":
        return self._apply("And" if self.dtype is bool else "BitwiseAnd", self, other)

    def __or__(self, other: Value) -> "Traced":
        return self._apply("Or" if self.dtype is bool else "BitwiseOr", self, other)

    def __xor__(self, other: Value) -> "Traced":
        return self._apply("Xor" if self.dtype is bool else "BitwiseXor", self, other)

    def __invert__(self) -> "Traced":
        return self._apply("Not" if self.dtype is bool else "BitwiseNot", self)

    def __lshift__(self, amount: Value) -> "Traced":
        return self._apply("Mul", self, 1 << amount)

    def __rlshift__(self, value: int) -> "Traced":
        return _shifted(self.g, value, self, "LEFT")

    def __rshift__(self, amount: Value) -> "Traced":
        return _shifted(self.g, self, amount, "RIGHT")

    def __rrshift__(self, value: int) -> "Traced":
        return _shifted(self.g, value, self, "RIGHT")

    def __bool__(self) -> bool:
        raise TypeError("a neuron step must not branch on a value; use op.where")

    def cast(self, dtype: type) -> "Traced":
        return Traced(self.g, self.g.cast(self.name, dtype), dtype)

    __radd__, __rmul__, __rand__, __ror__, __rxor__ = __add__, __mul__, __and__, __or__, __xor__


def _operand(value: Value, dtype: type) -> Operand:
    return value.name if isinstance(value, Traced) else np.asarray(value, dtype)


def _shifted(g: Builder, value: Value, amount: Value, direction: str) -> Traced:
    """ONNX shifts only unsigned integers. Widened to 64 bits, a value brings its own sign bits."""
    wide = (g.cast(_operand(operand, np.int32), np.uint64) for operand in (value, amount))
    return Traced(g, g("BitShift", *wide, direction=direction)).cast(np.int32)


class TracingOps:
    """`minimum` and `maximum` give `dtype`, which is how `overshoot` gets its 64 bits."""

    def __init__(self, g: Builder, dtype: type = np.int32) -> None:
        self._g, self._dtype = g, dtype

    def where(self, condition: Value, chosen: Value, other: Value, /) -> Value:
        # Several times as fast in onnxruntime as its Where.
        return other + condition.cast(np.int32) * (chosen - other)

    def minimum(self, a: Value, b: Value, /) -> Value:
        return self._extreme("Min", a, b)

    def maximum(self, a: Value, b: Value, /) -> Value:
        return self._extreme("Max", a, b)

    def product(self, short: Value, long: Value, /) -> Value:
        return (
            self._traced(short).cast(np.int64) * self._traced(long).cast(np.int64)
        ) >> PRODUCT_SHIFT

    def _extreme(self, operator: str, a: Value, b: Value) -> Traced:
        result = self._traced(a)._apply(operator, a, b)
        return result if self._dtype is np.int32 else result.cast(self._dtype)

    def _traced(self, value: Value) -> Traced:
        return value if isinstance(value, Traced) else Traced(self._g, self._g.name(int(value)))


def parameter_names(model: str, disturbed: bool, extras: tuple[str, ...]) -> tuple[str, ...]:
    switches = STEPS[model].switches if "saturated" in extras else ()
    return (*STEPS[model].constants, *switches, *(DISTURBANCES if disturbed else ()))


def step_function(
    model: str, disturbed: bool, extras: tuple[str, ...], widths: Widths
) -> onnx.FunctionProto:
    """Outputs: the next registers, `spike`, and the `extras`, of `overshoot` and `saturated`."""
    g, step = Builder(), STEPS[model]
    registers = {name: Traced(g, name) for name in step.registers}
    parameters = {name: Traced(g, name) for name in parameter_names(model, disturbed, extras)}
    total = Traced(g, "summed_input")
    moment = [Traced(g, "trial"), Traced(g, "now")] if disturbed else []
    outcome = advance(TracingOps(g), model, registers, parameters, total, widths, *moment)
    lead = overshoot(TracingOps(g, np.int64), outcome.excess, outcome.slope)
    optional = {
        "overshoot": g("Expand", lead.name, g("Shape", outcome.spike.name)),
        "saturated": outcome.saturated.name,
    }
    return g.function(
        "_".join([model, "step", *(["disturbed"] if disturbed else []), *extras]),
        f"One integer step of {model} neurons.",
        [value.name for value in (total, *registers.values(), *parameters.values(), *moment)],
        {
            **{f"next_{name}": outcome.registers[name].name for name in step.registers},
            "spike": outcome.spike.name,
            **{name: optional[name] for name in extras},
        },
    )
