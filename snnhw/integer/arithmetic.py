"""The few integer operations that neuron steps are written in.

A step is straight-line code over values that support `+ - * & | ^ << >> < >` and negation, with a
Python integer on either side; comparisons give truth values, which support `& | ~`. `>>` rounds
down. Every result fits 32 bits, apart from products that are masked at once, so lanes of 32 and of
64 bits give the same answer.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.graph.target import Target
from snnhw.trace.ranges import PRODUCT_SHIFT as PRODUCT_SHIFT

Value = Any
"""A NumPy array of int64, a Python integer, or a tracer's stand-in for either."""

Range = tuple[int, int] | str
"""A parameter's lowest and highest value, or the field of `Widths` that bounds it."""


MAX_SHIFT = 30
MAX_LIFT = 16
SHIFTS, LIFTS = (0, MAX_SHIFT), (0, MAX_LIFT)


class Ops(Protocol):
    """What a step needs beyond Python's operators."""

    def where(self, condition: Value, chosen: Value, other: Value, /) -> Value: ...

    def minimum(self, a: Value, b: Value, /) -> Value: ...

    def maximum(self, a: Value, b: Value, /) -> Value: ...

    def product(self, short: Value, long: Value, /) -> Value:
        """`(short * long) >> 8`: the top 32 bits of a product of 16 by 24 bits."""


class NumpyOps:
    def where(self, condition: Value, chosen: Value, other: Value, /) -> Value:
        return np.where(condition, chosen, other)

    def minimum(self, a: Value, b: Value, /) -> Value:
        return np.minimum(a, b)

    def maximum(self, a: Value, b: Value, /) -> Value:
        return np.maximum(a, b)

    def product(self, short: Value, long: Value, /) -> Value:
        return np.multiply(short, long, dtype=np.int64) >> PRODUCT_SHIFT


NUMPY: Ops = NumpyOps()
"""The operations with which `advance` runs a step on NumPy arrays."""


class Widths(NamedTuple):
    """The largest magnitude that each kind of register holds.

    Attributes:
        accumulator: Of a neuron's summed input in one step.
        short: Of the multiplier's narrow operand.
        state: Of a state register, which is also the multiplier's wide operand.

    Examples:
        >>> from snnhw.backends import kit
        >>> kit.Widths(accumulator=2**15 - 1, short=2**15 - 1, state=2**23 - 1)
        Widths(accumulator=32767, short=32767, state=8388607)
    """

    accumulator: Value
    short: Value
    state: Value

    @classmethod
    def of(cls, target: Target) -> "Widths":
        """The widths of a chip.

        Args:
            target: A compiled network's `target`.

        Returns:
            The widths, as `advance` takes them.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> from snnhw.backends import kit
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> kit.Widths.of(compiled.target).state == 2**23 - 1  # 24 bits with the sign
            True
        """
        short, long = target.multiplier_bits
        bits = target.accumulator_bits, min(short, 16), min(long, target.state_bits)
        return cls(*(largest_integer(width) for width in bits))


def largest_integer(bits: int) -> int:
    """Signed ranges are kept symmetric, so 2 bits are ternary."""
    return (1 << (bits - 1)) - 1


def narrow_product(short: Value, long: Value) -> Value:
    """`Ops.product` in two parts, so that neither leaves 32 bits."""
    low = long & ((1 << PRODUCT_SHIFT) - 1)
    return short * (long >> PRODUCT_SHIFT) + ((short * low) >> PRODUCT_SHIFT)


def magnitude(op: Ops, value: Value) -> Value:
    return op.maximum(value, -value)


def saturate(op: Ops, value: Value, limit: Value) -> tuple[Value, Value]:
    """The value within ±`limit`, and whether it lay outside."""
    return op.maximum(op.minimum(value, limit), -limit), magnitude(op, value) > limit


def round_shift(value: Value, shift: Value) -> Value:
    return (value + ((1 << shift) >> 1)) >> shift


def times(op: Ops, parameters: Any, name: str, value: Value) -> Value:
    """`value` times the coefficient `name`, rounded to the nearest integer."""
    return round_shift(op.product(parameters[name], value), parameters[f"{name}_shift"])


def coefficient(name: str, value: Floats, widths: Widths) -> dict[str, Ints]:
    """The mantissa and shift that stand for a positive `value` in `times`."""
    bits = int(widths.short).bit_length()
    shift = np.clip(bits - np.frexp(value)[1] - PRODUCT_SHIFT, 0, MAX_SHIFT)
    mantissa = np.minimum(np.rint(np.ldexp(value, shift + PRODUCT_SHIFT)), widths.short)
    return {name: mantissa.astype(np.int32), f"{name}_shift": shift.astype(np.int32)}


def coefficient_value(parameters: Any, name: str) -> Floats:
    shift = parameters[f"{name}_shift"] + PRODUCT_SHIFT
    return np.asarray(np.ldexp(parameters[name].astype(np.float64), -shift))
