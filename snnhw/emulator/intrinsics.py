"""The vector operations that the kernel calls. All their arrays hold int32 and are contiguous.

Numba widens all integer arithmetic to 64 bits, which halves the lanes and leaves vectorising to
chance. These functions emit their instructions directly instead.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import extending, types
from numba.core import cgutils

from snnhw.trace.llvm import LANES, Pointer, Value, call, emitting, intrinsic, loop


def _emitted(emit: Callable[..., Value | None]) -> Callable[..., int]:
    """Make `emit` callable from Numba, with its arguments in one tuple."""

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        def argument(kind: Any, value: Any) -> Pointer | Value:
            if not isinstance(kind, types.Array):
                return Value(context.cast(builder, value, kind, types.int64))
            data = context.make_array(kind)(context, builder, value).data
            return Pointer(Value(builder.ptrtoint(data, cgutils.intp_t)), np.int32).vectors

        with emitting(builder):
            result = emit(*map(argument, *signature.args, cgutils.unpack_tuple(builder, *packed)))
        return cgutils.intp_t(0) if result is None else result.emitted

    def declare(typing_context: Any, arguments: Any) -> Any:
        return types.int64(arguments), generate

    declare.__name__ = emit.__name__
    return cast(Callable[..., int], extending.intrinsic(declare))


@_emitted
def lowest_bit(bits: Value) -> Value:
    return intrinsic("ctpop", (bits ^ -1) & (bits - 1))  # counts the zeros below it


@_emitted
def count_bits(bits: Value) -> Value:
    return intrinsic("ctpop", bits)


@_emitted
def add_lanes(
    sums: Pointer, at: Value, weights: Pointer, start: Value, lanes: Value, factor: Value
) -> None:
    for lane in loop(0, lanes, LANES):
        sums[at + lane] += weights[start + lane] * factor


@_emitted
def copy_lanes(into: Pointer, at: Value, source: Pointer, start: Value, lanes: Value) -> None:
    for lane in loop(0, lanes, LANES):
        into[at + lane] = source[start + lane]


@_emitted
def clear_lanes(data: Pointer, at: Value, lanes: Value) -> None:
    for lane in loop(0, lanes, LANES):
        data[at + lane] = 0


@_emitted
def call_step(address: Value, *arguments: Pointer | Value) -> None:
    call(address, *(x.address if isinstance(x, Pointer) else x for x in arguments))
