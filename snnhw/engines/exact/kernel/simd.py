"""Vectors of 16 numbers for Numba, which LLVM maps to the registers of whatever CPU it runs on.

Layers are short, so loops that the compiler vectorises itself spend most of their time on alias
checks and remainders. Offsets count from the start of a contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from snnhw.trace.llvm import LANES, Value, emitting, filled, fusable, intrinsic, vector_operation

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


def _lanewise(build: Callable[..., Value], operands: tuple[Any, ...], result: Any = None) -> Any:
    """Type and emit `build(*vectors)`. A scalar operand fills all lanes."""
    vector = next(kind for kind in operands if isinstance(kind, _Vector))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with emitting(builder):
            return build(*(filled(vector.dtype.name, Value(x)) for x in values)).emitted

    arguments = (kind if kind == vector else vector.dtype for kind in operands)
    return (result or vector)(*arguments), emit


def _overload_operator(kind: str) -> None:
    @_intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(partial(fusable, kind), (a, b))

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, _Vector) or isinstance(b, _Vector):
            return lambda a, b: apply(a, b)
        return None

    function = getattr(operator, kind)
    extending.overload(function, strict=False, jit_options={"forceinline": True})(choose)


for _kind in ("add", "sub", "mul", "truediv"):
    _overload_operator(_kind)


@_intrinsic
def zeros(_: Any, like: Any) -> Any:
    """A vector of zeros of the type of an array's elements."""
    vector = _Vector(like.dtype)
    return vector(like), lambda context, *_: context.get_value_type(vector)(None)


@_intrinsic
def magnitude(_: Any, x: Any) -> Any:
    return _lanewise(partial(intrinsic, "fabs"), (x,))


@_intrinsic
def root(_: Any, x: Any) -> Any:
    return _lanewise(partial(intrinsic, "sqrt"), (x,))


@_intrinsic
def if_negative(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    where = partial(vector_operation, None, "where")
    return _lanewise(lambda test, *choices: where(test < 0, *choices), (test, then, otherwise))


@_intrinsic
def negative_lanes(_: Any, x: Any) -> Any:
    """An integer with one bit for each lane, set where it is negative."""
    return _lanewise(lambda x: (x < 0).bits(), (x,), types.int64)


@_intrinsic
def lowest_lane(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@_intrinsic
def lane_sum(_: Any, x: Any) -> Any:
    return _lanewise(Value.total, (x,), x.dtype)
