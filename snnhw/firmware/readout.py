"""A read-out in integers: its one definition, run on stand-ins that collect linear sums."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from snnhw.arrays import Floats, Ints
from snnhw.firmware.declarations import Declarations
from snnhw.graph.compiled import Compiled, Population
from snnhw.graph.ends import front_end_of, readout_of
from snnhw.graph.readouts.base import LEAD_PER_OVERSHOOT
from snnhw.graph.readouts.detector import Detector
from snnhw.integer.step import OVERSHOOT_BITS
from snnhw.neurons.registry import STEPS, end_state

PART = "the read-out"
_SUM_BITS = 61  # of an int64, which leaves room for rounding
_DIVISOR_SHIFT = 4
_LEAST_PRECISION = 2**24  # an output's range, in its last bits


class _UnsupportedError(Exception):
    pass


class _Whole(NamedTuple):
    """An integer in C, and a bound on its size."""

    text: str
    bound: float


@dataclass(frozen=True, eq=False)
class _Quotient:
    dividend: "_Sum"
    divisor: "_AtLeast"


@dataclass(frozen=True, eq=False)
class _AtLeast:
    value: "_Sum"
    floor: float


class _OverSpikes(NamedTuple):
    value: "_Sum"
    adds: bool  # or else it keeps the largest


_ONE = _Whole("", 1)


class _Sum(NDArrayOperatorsMixin):
    """Terms, each with a coefficient for all outputs or for each."""

    def __init__(self, terms: dict[_Whole | _Quotient, Any]) -> None:
        self.terms = terms

    @classmethod
    def of(cls, value: Any) -> "_Sum":
        return value if isinstance(value, _Sum) else cls({_ONE: np.asarray(value, np.float64)})

    def scaled(self, factor: Any) -> "_Sum":
        return _Sum({term: x * np.asarray(factor, np.float64) for term, x in self.terms.items()})

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **more: Any) -> Any:
        a, b = given[0], given[-1]
        if ufunc in (np.add, np.subtract):
            a, b = _Sum.of(a).terms, _Sum.of(b).scaled(1 if ufunc is np.add else -1).terms
            return _Sum({term: a.get(term, 0) + b.get(term, 0) for term in a | b})
        if ufunc is np.negative:
            return self.scaled(-1)
        if ufunc is np.divide and isinstance(b, _AtLeast):
            return _Sum({_Quotient(a, b): 1.0})
        if not (isinstance(a, _Sum) and isinstance(b, _Sum)):
            if ufunc is np.multiply:
                return self.scaled(b if a is self else a)
            if ufunc is np.divide and a is self:
                return self.scaled(1 / b)
            if ufunc is np.maximum and a is self and np.ndim(b) == 0 and b > 2**-_DIVISOR_SHIFT:
                return _AtLeast(self, b)
        raise _UnsupportedError(f"it takes {ufunc.__name__}")

    @property
    def bound(self) -> Any:
        """For each output, on the size of any integer that is worked out on the way."""
        return sum(
            abs(x)
            * (term.bound if isinstance(term, _Whole) else term.dividend.bound * 2**_DIVISOR_SHIFT)
            for term, x in self.terms.items()
        )


class _Output:
    """The stand-in for `Output`, in the step `now` of output `n`, whose registers are at `r`."""

    def __init__(self, compiled: Compiled, population: Population, crossings: bool) -> None:
        self._population, self.end = population, compiled.steps
        self.time = _Sum({_Whole("now", compiled.steps): 1.0})
        overshoot = _Whole("state->overshoot[n]", 2.0 ** (31 + OVERSHOOT_BITS))
        self.lead = _Sum({overshoot: LEAD_PER_OVERSHOOT}) if crossings else 0.0
        self._largest = 2.0 ** max(compiled.target.state_bits, STEPS[population.model].state_bits)

    @property
    def voltage(self) -> Any:
        names = STEPS[self._population.model].registers
        registers = {
            x: _Sum({_Whole(f"r[{row}]", self._largest): 1.0}) for row, x in enumerate(names)
        }
        return end_state(self._population, registers)[0]

    def largest(self, values: Any) -> _OverSpikes:
        return _OverSpikes(_Sum.of(values), False)

    def total(self, values: Any) -> _OverSpikes:
        return _OverSpikes(_Sum.of(values), True)


@dataclass(frozen=True)
class ReadoutCode:
    score: str  # of output `n`, or what one of its spikes gives to that
    shift: int  # a score's bits below the point
    over_spikes: bool
    adds: bool
    names_class: bool
    level: str = ""  # a detector's least score
    pause: int = 0  # its steps from an event to its like


def readout_code(compiled: Compiled, crossings: bool, declared: Declarations) -> ReadoutCode | str:
    """The code, or why there is none."""
    readout, output = readout_of(compiled), compiled.population(compiled.output)
    traced = _Output(compiled, output, crossings)
    try:
        found = readout.in_units(traced.voltage) if readout.quantities else readout.scores(traced)
        over_spikes, adds = isinstance(found, _OverSpikes), getattr(found, "adds", False)
        if not isinstance(value := found.value if over_spikes else found, _Sum):
            raise _UnsupportedError("it is no sum")
        bounds = np.ravel(value.bound) * (compiled.steps if adds else 1)
        if (shift := _shift(bounds)) < 0 or np.ldexp(bounds.min(), shift) < _LEAST_PRECISION:
            raise _UnsupportedError("64 bits cannot hold its outputs' ranges; give them like units")
        level, pause = "", 0
        if isinstance(readout, Detector):
            level = declared.each("levels", _levels(value, shift, output, readout.level), "n", PART)
            pause = min(round(readout.pause / front_end_of(compiled).step), 2**31)
            declared.member(
                "resting", "u4", output.size, PART, "steps until another event may come"
            )
            declared.member("above", "u1", output.size, PART, "whether the score is at its level")
            declared.member("events", "u1", output.size, PART, "whether the last step had one")
    except (_UnsupportedError, TypeError) as error:
        return str(error)
    if over_spikes:
        declared.member("scores", "i8", output.size, PART, "from the output spikes so far")
    score = _fixed(value, shift, "factors", declared)
    return ReadoutCode(score, shift, over_spikes, adds, not readout.quantities, level, pause)


def _shift(bounds: Any) -> int:
    return _SUM_BITS - math.ceil(math.log2(max(np.max(bounds), 1)))


def _whole(coefficients: Floats, shift: int) -> Ints:
    return np.atleast_1d(np.rint(np.ldexp(coefficients, shift))).astype(np.int64)


def _fixed(value: _Sum, shift: int, name: str, declared: Declarations) -> str:
    """An expression of int64 for the value times 2 to the power of `shift`."""
    parts = []
    for number, (term, coefficients) in enumerate(value.terms.items()):
        table = f"{name}{number}"
        if isinstance(term, _Quotient):
            dividend, divisor = term.dividend.scaled(coefficients), term.divisor.value
            above = _fixed(dividend, shift + _DIVISOR_SHIFT, f"{table}_", declared)
            below = _fixed(divisor, fine := _shift(divisor.bound), f"{table}_divisor", declared)
            floor = round(term.divisor.floor * 2**_DIVISOR_SHIFT)
            parts.append(f"({above}) / larger(({below}) >> {fine - _DIVISOR_SHIFT}, {floor})")
        elif (whole := _whole(coefficients, shift)).any():
            factor = f"(int64_t){declared.each(table, whole, 'n', PART)}"
            parts.append(f"{factor} * {term.text}" if term.text else factor)
    return " + ".join(parts) or "0"


def _levels(voltage: _Sum, shift: int, output: Population, level: float) -> Ints:
    """The least scores that the host takes to be at the level, which rounding may lie right on."""
    terms = [term for term in voltage.terms if term is not _ONE]
    if len(terms) != 1 or not isinstance(terms[0], _Whole) or np.min(voltage.terms[terms[0]]) <= 0:
        raise _UnsupportedError("the outputs' voltage does not rise with a single register")
    gain, offset, most = voltage.terms[terms[0]], voltage.terms.get(_ONE, 0.0), terms[0].bound
    least = np.clip(np.floor((level - offset) / gain + np.zeros(output.size)) - 1, -most, most)
    for _ in range(3):
        least += end_state(output, dict.fromkeys(STEPS[output.model].registers, least))[0] < level
    return np.asarray(least.astype(np.int64) * _whole(gain, shift) + _whole(offset, shift))
