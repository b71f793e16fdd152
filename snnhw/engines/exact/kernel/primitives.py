"""Trigonometry on vectors, and a sort for event times."""

import math
from pathlib import Path
from typing import Any

from snnhw.arrays import Array
from snnhw.engines.exact.kernel.simd import if_negative, load, magnitude, store
from snnhw.parallel import kernel
from snnhw.trace import llvm
from snnhw.trace.llvm import LANES

# No reference counts in the hot loops, so nothing here may allocate. Infinities keep their meaning.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
entry = kernel([Path(__file__).parent, Path(llvm.__file__).parent], **_OPTIONS)
# Inlined, because a call would copy hundreds of words of array headers.
inlined = kernel(**_OPTIONS, no_cpython_wrapper=True, cache=False, forceinline=True)

# Taylor coefficients in x², highest first, with enough terms for float64 on the ranges below.
_ARCTAN = tuple((-1) ** n / (2 * n + 1) for n in range(17, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))


@inlined
def _polynomial(coefficients: Any, x: Any) -> Any:
    total = x * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


@inlined
def angles(ys: Array, ps: Array, out: Array, count: int) -> None:
    """atan2(y, p) for y >= 0. Like all loops over vectors, it runs on to a multiple of 16."""
    for j in range(0, count, LANES):
        y, p = load(ys, j), load(ps, j)
        steep = magnitude(p) - y
        low, high = if_negative(steep, magnitude(p), y), if_negative(steep, y, magnitude(p))
        wide = (math.sqrt(2) - 1) * high - low
        x = if_negative(wide, low - high, low) / (if_negative(wide, low + high, high) + 1e-37)
        angle = x * _polynomial(_ARCTAN, x * x) + if_negative(wide, math.pi / 4, 0.0)
        angle = if_negative(steep, math.pi / 2 - angle, angle)
        store(out, j, if_negative(p, math.pi - angle, angle))


@inlined
def rotations(ends: Array, omega: Any, sines: Array, cosines: Array, count: int) -> None:
    """Sine and cosine of ω times each gap between `ends`, for angles up to π / 2."""
    for g in range(0, count, LANES):
        x = omega * (load(ends, g + 1) - load(ends, g))
        store(sines, g, x * _polynomial(_SINE, x * x))
        store(cosines, g, _polynomial(_COSINE, x * x))


@inlined
def argsort(keys: Array, count: int, order: Array, buckets: Array) -> None:
    """A bucket sort, finished by Shell's: linear for spread-out keys, and safe for bunched ones."""
    if count == 0:
        return
    low = high = keys[0]
    ascending = True
    order[0] = 0
    for e in range(1, count):
        low, high = min(low, keys[e]), max(high, keys[e])
        ascending &= keys[e] >= keys[e - 1]
        order[e] = e
    if ascending:
        return
    scale = (count - 1) / (high - low + 1e-30)
    for b in range(count + 1):
        buckets[b] = 0
    for e in range(count):
        buckets[min(int((keys[e] - low) * scale), count - 1) + 1] += 1
    fullest = 0
    for b in range(count):
        fullest = max(fullest, buckets[b + 1])
        buckets[b + 1] += buckets[b]
    for e in range(count):
        b = min(int((keys[e] - low) * scale), count - 1)
        order[buckets[b]] = e
        buckets[b] += 1
    stride = fullest // 16 + 1
    while stride > 0:
        for e in range(stride, count):
            moving, place = order[e], e
            while place >= stride and keys[order[place - stride]] > keys[moving]:
                order[place] = order[place - stride]
                place -= stride
            order[place] = moving
        stride = 0 if stride == 1 else stride // 3 + 1
