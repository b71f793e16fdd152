"""Weight scales: choosing the one that loses least, and rounding to it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.errors import InputError
from snnhw.graph.connectivity.base import Matrix
from snnhw.integer.arithmetic import largest_integer
from snnhw.integer.compensation import compensated

_SMALLEST_RANGE = 1e-3  # for neurons whose weights are all zero, or as good as
# By bits: the least range, as a share of the peak.
_DEEPEST_CUT = {2: 0.08, 3: 0.15, 4: 0.3, 5: 0.5}


@dataclass(frozen=True, eq=False)
class Scale:
    """A population's weight scale. It is chosen once, and kept when the weights change."""

    unit: Floats  # see `Population.weight_unit`
    exponent: int
    # For weights that will not change again: small ones may use this finer exponent, and only
    # what is not zero is stored.
    fine_exponent: int | None = None
    clocked: bool = False  # whether clock spikes bring in its initial state
    weight_range: float = 0.0
    activity: Floats | None = None  # samples × all sources: the data on which errors are to cancel
    exact: bool = False  # the weights are whole units, and one that is too wide takes two synapses

    @property
    def final(self) -> bool:
        return self.fine_exponent is not None

    @property
    def level(self) -> Floats:
        """For each neuron, the trained weight that a stored weight of 1 stands for."""
        return self.unit * 2.0**self.exponent

    def compensate(self, matrices: list[Matrix], bits: int) -> list[Matrix]:
        """Dense weights, moved to neighbouring levels whose errors cancel on `activity`."""
        if self.activity is None or not all(isinstance(x, np.ndarray) for x in matrices):
            return matrices
        levels = np.hstack(matrices) / self.level[:, None]
        rounded = compensated(levels, self.activity, largest_integer(bits)) * self.level[:, None]
        return list(np.hsplit(rounded, np.cumsum([x.shape[1] for x in matrices[:-1]], dtype=int)))

    def quantise(self, matrix: Matrix, bits: int) -> tuple[list[tuple[int, Ints]], int]:
        """For each exponent, integers for the `stored` weights; and how many were clipped."""
        largest = largest_integer(bits)
        scaled = np.multiply(stored(matrix), by_row(matrix, 1 / self.level), dtype=np.float64)
        parts = []
        if self.exact:
            high = np.clip(np.trunc(scaled), -largest, largest)
            rest = np.rint((scaled - high) * 2.0**self.exponent)
            return [(0, rest.astype(np.int32)), (self.exponent, high.astype(np.int32))], 0
        if self.fine_exponent not in (None, self.exponent):
            fine = scaled * 2.0 ** (self.exponent - self.fine_exponent)
            small = np.abs(fine) < largest + 0.5
            parts.append((self.fine_exponent, np.rint(fine * small).astype(np.int32)))
            scaled *= ~small
        np.rint(scaled, out=scaled)
        low, high, beyond = scaled.min(initial=0), scaled.max(initial=0), 0
        if not np.isfinite(high - low):
            raise InputError("its weights hold NaN or infinity; train again with a lower rate")
        if max(-low, high) > largest:
            beyond = int(np.count_nonzero(scaled > largest) + np.count_nonzero(scaled < -largest))
            np.clip(scaled, -largest, largest, out=scaled)
        return [*parts, (self.exponent, scaled.astype(np.int32))], beyond


@dataclass(frozen=True, eq=False)
class Incoming:
    """All weights into a population, one matrix a projection, for choosing its scale."""

    matrices: list[Matrix]
    bits: int
    least_range: Floats  # that each neuron must be able to hold
    # For each matrix, samples × sources: how much each source did on data, if there is any.
    activity: Callable[[], list[Floats] | None]
    once: list[bool]  # for each matrix, whether its sources fire only once in a trial
    highest_threshold: float = np.inf  # that leaves room in the registers, as data has shown
    measured_current: Floats | None = None  # each neuron's largest, if it wrapped round on data
    largest_weight: float = np.inf  # see `Target.largest_weight`

    def most_summed(self, memory: Floats) -> Floats:
        """The largest sum of inputs of one sign that a neuron can get over `memory` steps."""
        most = np.zeros((2, len(self.least_range)))
        for matrix, once in zip(self.matrices, self.once, strict=True):
            for total, sign in zip(most, (1, -1), strict=True):
                volley = with_stored(matrix, np.maximum(sign * stored(matrix), 0)).sum(axis=1)
                total += volley * (1 if once else memory)
        return np.asarray(most.max(axis=0))

    def entries(self) -> tuple[Ints, Floats]:
        """The neuron and the value of each weight that is not zero."""
        neurons, rows, values = np.arange(len(self.least_range)), [np.zeros(0, int)], [np.zeros(0)]
        for matrix in self.matrices:
            weights = stored(matrix)
            rows.append(np.broadcast_to(by_row(matrix, neurons), weights.shape)[weights != 0])
            values.append(weights[weights != 0])
        return np.concatenate(rows), np.concatenate(values)

    def levels(self, shared: bool = False) -> Floats:
        """For each neuron, the weight that an integer 1 should stand for.

        A smaller level rounds more finely and clips more. The choice minimises the squared error
        of the weights and, given their sources' activity, of the summed input that they cause.
        """
        floor = np.maximum(self.least_range, _SMALLEST_RANGE)
        peak = np.max([0 * floor, *map(_peaks, self.matrices)], axis=0)
        if shared:
            peak, floor = np.full_like(peak, peak.max()), np.full_like(floor, floor.max())
        if self.bits in _DEEPEST_CUT:
            fractions = np.geomspace(1, _DEEPEST_CUT[self.bits], 24)
        else:  # clipping gains too little here; the choice is only among ways to round
            fractions = np.geomspace(1, 1.05, 6)
        levels = np.maximum(fractions[:, None] * peak, floor) / largest_integer(self.bits)
        errors = np.stack(list(self._errors(levels)))
        if shared:
            errors = np.broadcast_to(errors.sum(axis=1, keepdims=True), errors.shape)
        return np.asarray(levels[np.argmin(errors, axis=0), np.arange(len(peak))])

    def _errors(self, levels: Floats) -> Iterator[Floats]:
        largest = largest_integer(self.bits)
        seen = [x.astype(np.float32) for x in self.activity() or ()]
        power = sum(np.vdot(x, x) for x in seen) / max(1, sum(x.size for x in seen))
        for level in levels:
            errors = []
            for matrix in self.matrices:
                weights, step = stored(matrix), by_row(matrix, level)
                rounded = np.clip(np.rint(weights / step), -largest, largest) * step
                errors.append(with_stored(matrix, rounded - weights))
            squared = sum((_squares(error) for error in errors), 0 * level)
            if power:
                summed = sum(x @ e.T.astype(np.float32) for x, e in zip(seen, errors, strict=True))
                # A little of the weights' own error guards inputs that the data never used.
                squared = np.mean(np.square(summed), axis=0) + 0.05 * power * squared
            yield squared


def highest_exponent(largest_weight: float, bits: int) -> float:
    """By which weights of so many bits may be shifted, and stay within `largest_weight`."""
    return float(np.floor(np.log2(largest_weight / largest_integer(bits))))


def stored(matrix: Matrix) -> Array:
    """All entries of a dense matrix, or those that a sparse one holds."""
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.data)


def with_stored(matrix: Matrix, values: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return values
    return type(matrix)((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def by_row(matrix: Matrix, values: Array) -> Array:
    """One value for each row, spread so that it lines up with `stored`."""
    if isinstance(matrix, np.ndarray):
        return values[:, None]
    return np.repeat(values, np.diff(matrix.indptr))


def _peaks(matrix: Matrix) -> Any:
    peaks = abs(matrix).max(axis=1)
    return peaks if isinstance(matrix, np.ndarray) else peaks.toarray().ravel()


def _squares(matrix: Matrix) -> Any:
    if isinstance(matrix, np.ndarray):
        return np.einsum("ij,ij->i", matrix, matrix)
    return (matrix * matrix).sum(axis=1)
