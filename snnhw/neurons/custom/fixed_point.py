"""What each signal's integers stand for, the constants that follow, and how far they can err."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.errors import InputError
from snnhw.integer.arithmetic import Widths, coefficient
from snnhw.neurons.custom.functions import BITS, ERROR, FULL, ONE_BITS, TURN_BITS
from snnhw.neurons.custom.parsing import is_truth
from snnhw.neurons.custom.program import CHOICES, PERIODIC, Program
from snnhw.trace.reals import NUMPY_REALS

HEADROOM = 3  # at least, over the range on the data
SHORT, CONSTANT = (1 << 15) - 1, 1 << 29
PRODUCT_BITS = 16  # that a product of two signals loses at least
_WIDTHS = Widths(FULL, SHORT, FULL)
_MOST_GAIN = 32  # of a sum's terms together; a quarter of what fits a word, to allow for mismatch
# It holds more than the sum that follows, which so saturates first.
_ARGUMENT_UNIT = 8 / 2**TURN_BITS
_ROUNDS = 12
_ARGUMENT_UNITS = {"exp": math.log(2), "sin": 2 * math.pi, "cos": 2 * math.pi}


def _power_of_two(least: Any) -> float:
    """Units are powers of two, so that whole numbers, as of a counter, are exact."""
    return float(2.0 ** math.ceil(math.log2(np.clip(np.max(least), 1e-60, 1e60))))


class Scaling:
    """`named` holds each parameter and `dt`. `units` is signals × neurons."""

    def __init__(self, program: Program, named: Mapping[str, Any], units: Floats) -> None:
        self._program, self.units = program, units
        self._terms: dict[int, list[Any]] = {}  # a sum's constant, and then its coefficients
        for index, signal in enumerate(program.signals):
            if signal.kind == "sum":
                wanted = 0.0 if signal.constant is None else signal.constant, *signal.coefficients
                with np.errstate(all="ignore"):
                    self._terms[index] = program.equations.evaluate(NUMPY_REALS, wanted, named)

    @classmethod
    def fitted(
        cls, program: Program, named: Mapping[str, Any], ranges: Floats, weight_unit: Floats
    ) -> "Scaling":
        """With the finest units that hold these ranges, and in which no sum overflows."""
        signals = program.signals
        scaling = cls(program, named, np.zeros((len(signals), len(weight_unit))))
        units, wanted = scaling.units, HEADROOM * ranges / FULL
        for index in range(len(signals)):
            home = program.home(index)
            units[home] = np.maximum(units[home], _power_of_two(wanted[index]))
        lift = np.floor(np.log2(weight_unit / max(wanted[program.input], 1e-60)))
        units[program.input] = weight_unit / 2 ** np.clip(lift, 0, PRODUCT_BITS)
        fixed = {
            signal.operands[0]: _ARGUMENT_UNITS[signal.kind] / 2**TURN_BITS
            for signal in signals
            if signal.kind in _ARGUMENT_UNITS
        }
        for _ in range(_ROUNDS):
            before = units.copy()
            for index in range(len(signals)):
                scaling._widen(index, ranges[index], fixed.get(index))
            if np.array_equal(before, units):
                return scaling
            if not units.max() < 1e50:
                break
        worst = int(np.flatnonzero((before != units).any(axis=1))[-1])
        raise scaling.fault(worst, f"multiplies the state by more than {_MOST_GAIN} in a step")

    def fault(self, index: int, text: str) -> InputError:
        return InputError(
            f"{self._program.place(index)}: {text}, which integers cannot follow; rescale the "
            "equations, or bound the value with min and max"
        )

    def _widen(self, index: int, size: float, fixed: float | None) -> None:
        signal, units, home = self._program.signals[index], self.units, self._program.home(index)
        operands = [units[x] for x in signal.operands]
        if signal.kind == "sum":
            constant, *factors = self._terms[index]
            gain = sum(abs(factor) * unit for factor, unit in zip(factors, operands, strict=True))
            least = np.maximum(gain / _MOST_GAIN, 4 * abs(constant) / CONSTANT)
            if not np.isfinite(least).all():
                raise self.fault(index, "has a coefficient that is no finite number")
            if fixed and np.max(least) > fixed:  # even though it was lifted
                raise self.fault(index, "is an argument with a very wide range")
            units[home] = fixed or np.maximum(units[home], _power_of_two(least))
            units[index] = units[home]
        elif signal.kind == "product":
            least = operands[0] * operands[1] * 2.0**PRODUCT_BITS
            shift = np.ceil(np.log2(max(HEADROOM * size / FULL, 1e-60) / least))
            units[index] = least * 2 ** np.clip(shift, 0, BITS)
        elif signal.kind in ("factor", "argument"):
            wanted = HEADROOM * size / FULL if signal.kind == "factor" else _ARGUMENT_UNIT
            lift = np.floor(np.log2(operands[0] / max(wanted, 1e-60)))
            units[index] = operands[0] / 2 ** np.clip(lift, 0, PRODUCT_BITS)
        elif signal.kind in CHOICES:
            units[list(signal.operands[-2:])] = units[index]
        elif signal.kind in PERIODIC:
            units[index] = 2.0**-ONE_BITS
        elif signal.kind == "sqrt":
            units[index] = np.sqrt(operands[0] * 2.0**BITS) / 2**ONE_BITS
        elif signal.kind == "reciprocal":
            most = np.ceil(np.log2(max(HEADROOM * size, 1e-60) * operands[0])) + BITS - 1
            units[index] = 2 ** (np.clip(most, 0, BITS - 1) + 1 - BITS - ONE_BITS) / operands[0]

    def constants(self, weight_unit: Floats) -> dict[str, Ints]:
        """As `Program` and the step name them: by the number of their signal."""
        found: dict[str, Any] = {}
        for index, signal in enumerate(self._program.signals):
            unit, operands = self.units[index], [self.units[x] for x in signal.operands]
            if signal.kind == "sum":
                constant, *factors = self._terms[index]
                if signal.constant is not None:
                    found[f"_{index}"] = np.clip(constant / unit, -CONSTANT, CONSTANT)
                for term, factor, of in zip(signal.operands, factors, operands, strict=True):
                    name, ratio = f"_{index}_{term}", factor * of / unit
                    found |= coefficient(name, np.abs(ratio), _WIDTHS)
                    found[name] = found[name] * np.sign(ratio)
            elif signal.kind in ("input", "factor", "argument"):
                found[f"_{index}"] = np.log2((operands or [weight_unit])[0] / unit)
            elif signal.kind == "product":
                found[f"_{index}"] = np.log2(unit / operands[0] / operands[1]) - PRODUCT_BITS
            elif signal.kind == "exp":
                found[f"_{index}"] = np.log2(unit)
            elif signal.kind == "reciprocal":
                found[f"_{index}"] = np.log2(unit * operands[0]) + BITS - 1 + ONE_BITS
        return {name: np.rint(x).astype(np.int32) for name, x in found.items()}

    @np.errstate(all="ignore")
    def errors_within(self, limits: Floats) -> list[float]:
        """For values up to these sizes, in any neuron."""
        pairs = zip(self._program.signals, limits, strict=True)
        values = [np.True_ if is_truth(signal.node) else size for signal, size in pairs]
        return [float(np.max(x)) for x in self.errors(values, everywhere=True)]

    def errors(self, values: list[Any], *, everywhere: bool = False) -> list[Array]:
        """How far each signal can lie from its float `values`; for a truth, whether it can differ.

        With `everywhere`, the values are only limits, and no comparison is taken to be close.
        """
        errors: list[Any] = []
        for index, signal in enumerate(self._program.signals):
            unit, size = self.units[index], np.abs(values[index])
            x, e = ([each[n] for n in signal.operands] for each in (values, errors))
            error: Any = 0.0
            match signal.kind:
                case "sum":
                    constant, *factors = self._terms[index]
                    error = unit / 2 * (constant != 0)
                    error = error + (0 if signal.carried is None else errors[signal.carried])
                    for factor, value, off in zip(factors, x, e, strict=True):
                        term = abs(factor) * (abs(value) + off)
                        error = error + abs(factor) * off + term / 2**14.5 + 1.5 * unit * (term > 0)
                case "product":
                    error = abs(x[0]) * e[1] + abs(x[1]) * e[0] + e[0] * e[1] + 2.5 * unit
                case "minimum" | "maximum":
                    first = x[0] > x[1] if signal.kind == "maximum" else x[0] < x[1]
                    close = everywhere | (abs(x[0] - x[1]) <= e[0] + e[1])
                    error = np.where(close, np.maximum(*e), np.where(first, *e))
                case "where" if everywhere:
                    error = np.maximum(e[1], e[2])
                case "where":
                    either = abs(x[1] - x[2]) + np.maximum(e[1], e[2])
                    error = np.where(e[0], either, np.where(x[0], e[1], e[2]))
                case "exp":
                    error = size * (np.exp(e[0]) * (1 + ERROR) - 1) + unit
                case "sin" | "cos":
                    error = e[0] + ERROR
                case "sqrt":
                    slope = 1 / np.maximum(0 if everywhere else size, np.sqrt(e[0]) + 1e-60)
                    error = e[0] * slope + ERROR * size + 2 * unit
                case "reciprocal":
                    share = np.minimum(e[0] * size, 1 - 1e-9)
                    error = size * (share + ERROR) / (1 - share) + 2 * unit
                case "positive":
                    error = (abs(x[0]) <= e[0]) & (e[0] > 0)
                case "xor" | "factor" | "argument":
                    error = e[0]
                case "and_" | "or_":  # unless one side settles it for certain
                    settles = [
                        ~off & (y != (signal.kind == "and_")) for y, off in zip(x, e, strict=True)
                    ]
                    error = (e[0] | e[1]) & ~(settles[0] | settles[1])
            errors.append(np.asarray(error, bool if is_truth(signal.node) else float))
        return errors
