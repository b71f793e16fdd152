"""exp, sin, sqrt and the reciprocal in integers: a shift into one interval, then a polynomial.

Compiled files hold no tables, so these numbers are part of their format.
"""

from snnhw.integer.arithmetic import PRODUCT_SHIFT, Ops, Value, magnitude

BITS = 23  # of a signal, without its sign
FULL = (1 << BITS) - 1
ONE_BITS = 21  # a polynomial's 1
TURN_BITS = 16  # of a turn of the sine, and of a doubling of the exponential
ERROR = 1.5e-4  # at most: a share of the result, and for the sine a share of 1

_X_BITS = 15
_X_MASK = (1 << _X_BITS) - 1
# Through Chebyshev's points, from the constant term up.
_POWER_OF_TWO = 2097152, 1453270, 506681, 108517, 28669
_QUARTER_WAVE = 0, 3293264, 10669, -1398089, 75714, 115598
_ROOT_ABOVE_A_QUARTER = 1048576, 2091984, -1974515, 2979138, -3669545, 2761580, -903993
_RECIPROCAL_ABOVE_ONE = 2097152, -2095335, 2066551, -1893849, 1400414, -676710, 150380


def _polynomial(op: Ops, coefficients: tuple[int, ...], x: Value) -> Value:
    """`x` lies from 0 to 1, in 15 bits."""
    value: Value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = coefficient + (op.product(x, value) >> _X_BITS - PRODUCT_SHIFT)
    return value


def power_of_two(op: Ops, x: Value, lowest: Value) -> tuple[Value, Value]:
    """2 ** (x / 2**16 - lowest), and whether that is too large."""
    shift = ONE_BITS + 1 + lowest - (x >> TURN_BITS)
    value = _polynomial(op, _POWER_OF_TWO, (x >> TURN_BITS - _X_BITS) & _X_MASK) << 1
    over = shift < 0
    return op.where(over, FULL, value >> op.minimum(op.maximum(shift, 0), BITS + 1)), over


def sine(op: Ops, x: Value) -> Value:
    """sin(2π x / 2**16) * 2**21."""
    half = 1 << TURN_BITS - 1
    within = x & half - 1
    rising = op.minimum(op.minimum(within, half - within) << 1, _X_MASK)
    value = _polynomial(op, _QUARTER_WAVE, rising)
    return op.where((x & half) > 0, -value, value)


def _normalised(op: Ops, x: Value, shifts: tuple[int, ...]) -> tuple[Value, Value]:
    """`x` shifted up by each of these amounts that it has room for, and their sum."""
    count: Value = 0
    for amount in shifts:
        shift = op.where(x < 1 << BITS - amount, amount, 0)
        x, count = x << shift, count + shift
    return x, count


def square_root(op: Ops, x: Value) -> Value:
    """sqrt(x / 2**23) * 2**21, and 0 below zero."""
    high, count = _normalised(op, op.maximum(x, 0), (16, 8, 4, 2))
    above = op.maximum(high - (1 << BITS - 2), 0) >> BITS - _X_BITS
    return op.where(x > 0, _polynomial(op, _ROOT_ABOVE_A_QUARTER, above) >> (count >> 1), 0)


def reciprocal(op: Ops, x: Value, most: Value) -> tuple[Value, Value]:
    """2**(43 - most) / x, and whether `x` has more than `most` leading zeros, and is too small."""
    high, count = _normalised(op, magnitude(op, x), (16, 8, 4, 2, 1))
    value = _polynomial(op, _RECIPROCAL_ABOVE_ONE, (high >> BITS - 1 - _X_BITS) & _X_MASK)
    over = count > most
    value = op.where(over, 1 << ONE_BITS, value >> op.maximum(most - count, 0))
    return op.where(x < 0, -value, value), over
