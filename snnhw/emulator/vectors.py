"""The steps' operations as LLVM vector instructions, on 16 lanes of 32 bits.

Numba widens all integer arithmetic to 64 bits, which halves the lanes and leaves vectorising to
chance. Running a step on these values emits its instructions directly instead.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from snnhw.emulator.lanes import LANES
from snnhw.integer.arithmetic import Value, narrow_product

INT = ir.IntType(32)
VECTOR = ir.VectorType(INT, LANES)


def _operator(instruction: str, reflected: bool = False) -> Callable[["Vector", Value], "Vector"]:
    def apply(self: "Vector", other: Value) -> "Vector":
        operands = self.value, self.op.lift(other).value
        emit = getattr(self.op.builder, instruction)
        return Vector(self.op, emit(*(operands[::-1] if reflected else operands)))

    return apply


class Vector:
    def __init__(self, op: "VectorOps", value: Any) -> None:
        self.op, self.value = op, value

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __and__ = __rand__ = _operator("and_")
    __or__ = __ror__ = _operator("or_")
    __xor__ = __rxor__ = _operator("xor")
    __sub__, __rsub__ = _operator("sub"), _operator("sub", reflected=True)
    __lshift__, __rlshift__ = _operator("shl"), _operator("shl", reflected=True)
    __rshift__, __rrshift__ = _operator("ashr"), _operator("ashr", reflected=True)

    def __neg__(self) -> "Vector":
        return self.op.lift(0) - self

    def __invert__(self) -> "Vector":
        return Vector(self.op, self.op.builder.not_(self.value))

    def __lt__(self, other: Value) -> "Vector":
        return Vector(
            self.op, self.op.builder.icmp_signed("<", self.value, self.op.lift(other).value)
        )

    def is_set(self) -> "Vector":
        return Vector(self.op, self.op.builder.icmp_signed("!=", self.value, self.op.lift(0).value))

    def __gt__(self, other: Value) -> "Vector":
        return self.op.lift(other) < self


class VectorOps:
    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def lift(self, value: Value) -> Vector:
        return value if isinstance(value, Vector) else Vector(self, VECTOR([int(value)] * LANES))

    def where(self, condition: Value, chosen: Value, other: Value, /) -> Value:
        choices = self.lift(chosen).value, self.lift(other).value
        return Vector(self, self.builder.select(condition.value, *choices))

    def minimum(self, a: Value, b: Value, /) -> Value:
        return self.where(self.lift(a) < b, a, b)

    def maximum(self, a: Value, b: Value, /) -> Value:
        return self.where(self.lift(a) > b, a, b)

    def product(self, short: Value, long: Value, /) -> Value:
        return narrow_product(short, long)

    def spread(self, scalar: Any) -> Vector:
        """The low 32 bits of a scalar in every lane."""
        one = self.builder.insert_element(
            self.lift(0).value, self.builder.trunc(scalar, INT), INT(0)
        )
        return Vector(self, self.builder.shuffle_vector(one, one, self.lift(0).value))

    def bits(self, truth: Vector) -> Any:
        """A scalar with one bit a lane."""
        return self.builder.zext(self.builder.bitcast(truth.value, ir.IntType(LANES)), INT)

    def load(self, data: Any, row: int = 0) -> Vector:
        return Vector(self, self.builder.load(self._address(data, row), align=4))

    def store(self, value: Value, data: Any, row: int = 0) -> None:
        self.builder.store(self.lift(value).value, self._address(data, row), align=4)

    def _address(self, data: Any, row: int) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [INT(row * LANES)]), VECTOR.as_pointer())
