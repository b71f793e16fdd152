"""Vectors of 16 numbers for Numba, which LLVM maps to the registers of whatever CPU it runs on.

Layers are short, so loops that the compiler vectorises itself spend most of their time on alias
checks and remainders. Offsets count from the start of a contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 16
_FLAGS = ("contract", "nsz")
_INT = ir.IntType(32)
_intrinsic: Callable[[Any], Any] = extending.intrinsic


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@extending.register_model(_Vector)
class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, LANES))


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    start = context.make_array(kind)(context, builder, array).data
    vector = context.get_value_type(_Vector(kind.dtype))
    return builder.bitcast(builder.gep(start, [offset]), vector.as_pointer())


@_intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _Vector(array.dtype)(array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, _Vector(array.dtype)), emit


def _lanewise(build: Callable[..., Any], operands: tuple[Any, ...], result: Any = None) -> Any:
    """Type and emit `build(builder, *vectors)`. A scalar operand fills all lanes."""
    vector = next(kind for kind in operands if isinstance(kind, _Vector))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def widened(kind: Any, value: Any) -> Any:
            if kind == vector:
                return value
            empty = ir.Constant(context.get_value_type(vector), None)
            first = builder.insert_element(empty, value, _INT(0))
            return builder.shuffle_vector(first, empty, ir.VectorType(_INT, LANES)(None))

        return build(builder, *map(widened, signature.args, values))

    arguments = (kind if kind == vector else vector.dtype for kind in operands)
    return (result or vector)(*arguments), emit


def _overload_operator(function: Any, instruction: str) -> None:
    @_intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda ir_, *ab: getattr(ir_, instruction)(*ab, flags=_FLAGS), (a, b))

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, _Vector) or isinstance(b, _Vector):
            return lambda a, b: apply(a, b)
        return None

    extending.overload(function, strict=False, jit_options={"forceinline": True})(choose)


_overload_operator(operator.add, "fadd")
_overload_operator(operator.sub, "fsub")
_overload_operator(operator.mul, "fmul")
_overload_operator(operator.truediv, "fdiv")


def _call(builder: Any, name: str, result: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    lane = "f32" if values[-1].type.element == ir.FloatType() else "f64"
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{LANES}{lane}"
    )
    return builder.call(function, values, fastmath=flags)


def _is_negative(builder: Any, vector: Any) -> Any:
    return builder.fcmp_ordered("<", vector, vector.type(None))


@_intrinsic
def zeros(_: Any, like: Any) -> Any:
    """A vector of zeros of the type of an array's elements."""
    vector = _Vector(like.dtype)
    return vector(like), lambda context, *_: context.get_value_type(vector)(None)


@_intrinsic
def magnitude(_: Any, x: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "fabs", x.type, x), (x,))


@_intrinsic
def root(_: Any, x: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, "sqrt", x.type, x), (x,))


@_intrinsic
def if_negative(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, test: Any, *choices: Any) -> Any:
        return builder.select(_is_negative(builder, test), *choices)

    return _lanewise(build, (test, then, otherwise))


@_intrinsic
def negative_lanes(_: Any, x: Any) -> Any:
    """An integer with one bit for each lane, set where it is negative."""

    def build(builder: Any, x: Any) -> Any:
        bits = builder.bitcast(_is_negative(builder, x), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return _lanewise(build, (x,), types.int64)


@_intrinsic
def lowest_lane(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@_intrinsic
def lane_sum(_: Any, x: Any) -> Any:
    def build(builder: Any, x: Any) -> Any:
        lane = x.type.element
        return _call(builder, "vector.reduce.fadd", lane, lane(0), x, flags=("reassoc", "nsz"))

    return _lanewise(build, (x,), x.dtype)
