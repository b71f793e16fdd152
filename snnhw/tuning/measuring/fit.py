"""Fitting a layer's model to evidence: robust Gauss-Newton steps, for each neuron by itself."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array

from snnhw.arrays import Floats
from snnhw.tuning.measuring.evidence import Evidence
from snnhw.tuning.measuring.file import LARGEST
from snnhw.tuning.measuring.model import GAIN, OFFSET, TAU, LayerModel
from snnhw.tuning.measuring.residuals import Response, Trials, respond

_WILD = 1e9  # as of a voltage that ran away, whose square single precision might not hold
_CHUNK = 64  # samples; JAX compiles for each shape
# What registers round, and what the model leaves out: absolute, and as a share of the input.
_LEAST_ERROR, _LEAST_SHARE = 0.002, 0.005
_OUTLYING = 3.0  # standard errors, at which a residual counts half
_MEDIAN_SQUARE = 0.455  # of a standard normal
_LONGEST_STEP = 0.4
_LEAST_SPREAD = 1e-3


class Linearised:
    """The residuals of some evidence, and their derivatives by the rows of a model."""

    def __init__(self, model: LayerModel, evidence: Evidence) -> None:
        values, steps = model.values.astype(np.float32), evidence.trials.fired.shape[1]
        self._weights = evidence.weights * values[evidence.rows] * values[GAIN]
        busy = np.flatnonzero(np.diff(evidence.arrivals.indptr))  # the steps that have input
        self._arrivals, self._shape = evidence.arrivals[busy], values.shape
        self._samples = _summing(busy // steps, evidence.samples)
        self._rows = _summing(evidence.rows, len(values))
        parts = [
            self._respond(values, evidence.part(first, first + _CHUNK))
            for first in range(0, evidence.samples, _CHUNK)
        ]
        whole = (np.concatenate(x, axis=1) for x in zip(*parts, strict=True))
        self.response = Response._make(np.where(np.abs(x) < _WILD, x, 0) for x in whole)
        self.gain_slope = self._through(self._weights, 1)

    def _respond(self, values: Floats, evidence: Evidence) -> Response:
        count, steps, size = evidence.trials.fired.shape

        def padded(array: Any) -> Any:
            return np.pad(array, [(0, _CHUNK - count)] + [(0, 0)] * (array.ndim - 1), "edge")

        def copies(row: Any) -> Any:
            return np.full((_CHUNK, size), row, np.float32)

        found = respond(
            evidence.population.neuron,
            evidence.dt,
            {name: copies(row) for name, row in evidence.population.parameters.items()},
            Trials._make(None if x is None else padded(x) for x in evidence.trials),
            copies(values[TAU]),
            copies(values[OFFSET]),
            padded((evidence.arrivals @ self._weights).reshape(count, steps, size)),
        )
        found = Response._make(np.asarray(x)[:, :count] for x in found)
        busy = np.diff(evidence.arrivals.indptr) > 0
        return found._replace(input_slope=found.input_slope.reshape(2, -1, size)[:, busy])

    def _through(self, weights: Floats, power: int) -> Floats:
        totals = self._arrivals @ weights
        return np.stack([self._samples @ (x**power * totals) for x in self.response.input_slope])

    def _of_neurons(self, power: int) -> list[Floats]:
        slopes = self.response.tau_slope, self.response.offset_slope, self.gain_slope
        return [slope**power for slope in slopes]

    def times(self, change: Floats, power: int = 1) -> Floats:
        """The change of the residuals; with a `power` of 2, their variance from the rows'."""
        total = self._through(self._weights**power * (self._rows.T @ change), power)
        return total + sum(x * row for x, row in zip(self._of_neurons(power), change, strict=False))

    def back(self, cotangents: Floats, power: int = 1) -> Floats:
        """The transpose of `times`."""
        pairs = zip(self.response.input_slope, cotangents, strict=True)
        total_cotangent = sum(x**power * (self._samples.T @ cotangent) for x, cotangent in pairs)
        rows = self._rows @ (self._weights**power * (self._arrivals.T @ total_cotangent))
        slopes = self._of_neurons(power)
        rows[[TAU, OFFSET, GAIN]] = [(slope * cotangents).sum(axis=(0, 1)) for slope in slopes]
        return np.asarray(rows)

    def variance(self, noise: float) -> Floats:
        of_trial = self.response.rounding + noise**2 * self.response.noise_variance
        return np.asarray(of_trial + _LEAST_ERROR**2 + (_LEAST_SHARE * self.gain_slope) ** 2)

    def misfit(self, noise: float, alive: Any) -> float:
        """About 1 if that noise explains the residuals, and more if it does not."""
        seen = (self.response.residual != 0) & (self.gain_slope != 0) & alive
        squares = (self.response.residual**2 / self.variance(noise))[seen]
        return float(np.sqrt(np.median(squares) / _MEDIAN_SQUARE)) if len(squares) else 0.0

    def noise(self, alive: Any) -> float:
        """The least that explains the residuals."""
        if self.misfit(0, alive) <= 1 or self.misfit(1, alive) >= 1:
            return float(self.misfit(0, alive) > 1)
        return float(brentq(lambda noise: self.misfit(noise, alive) - 1, 0, 1, xtol=1e-4))

    def trust(self, noise: float) -> Floats:
        """The weight of each residual. A lost spike, for one, makes an outlier."""
        return np.asarray(1 / (self.variance(noise) + (self.response.residual / _OUTLYING) ** 2))


def _summing(groups: Any, count: int) -> Any:
    ones = np.ones(len(groups), np.float32)
    return csr_array((ones, (groups, np.arange(len(groups)))), (count, len(groups)))


def _solve(apply: Callable[[Floats], Floats], wanted: Floats, diagonal: Floats, steps: int) -> Any:
    """Conjugate gradients, for each column by itself."""
    found, left = np.zeros_like(wanted), wanted
    direction = left / diagonal
    size = (left * direction).sum(axis=0)
    for _ in range(steps):
        image = apply(direction)
        length = size / ((direction * image).sum(axis=0) + 1e-30)
        found, left = found + length * direction, left - length * image
        before, size = size, (left * left / diagonal).sum(axis=0)
        direction = left / diagonal + size / (before + 1e-30) * direction
    return found


def _coordinates(values: Floats) -> Floats:
    found = np.log(np.maximum(values, 1 / LARGEST))
    found[OFFSET] = values[OFFSET]
    return np.asarray(found)


def _step(prior: LayerModel, model: LayerModel, line: Linearised, steps: int) -> LayerModel:
    trust, now = line.trust(model.scatter) * ~model.dead, _coordinates(model.values)
    held = (prior.spreads**-2).astype(np.float32)
    pull = held * (_coordinates(prior.values) - now).astype(np.float32)
    diagonal = held + line.back(trust, 2)
    change = _solve(
        lambda x: held * x + line.back(trust * line.times(x)),
        pull - line.back(trust * line.response.residual),
        diagonal,
        steps,
    )
    moved = now + np.clip(np.nan_to_num(change), -_LONGEST_STEP, _LONGEST_STEP)
    values = np.clip(np.exp(moved), 1 / LARGEST, LARGEST)
    values[OFFSET] = np.clip(moved[OFFSET], -LARGEST, LARGEST)
    return replace(model, values=values, spreads=_spreads(diagonal))


def _spreads(precision: Floats) -> Floats:
    return np.asarray(np.maximum(np.nan_to_num(precision.astype(float) ** -0.5), _LEAST_SPREAD))


def fit_probes(
    prior: LayerModel,
    start: LayerModel,
    evidence: Evidence,
    rounds: int,
    find_scatter: bool = False,
) -> LayerModel:
    """The likeliest model. Probes tell the synapses apart, so each has a spread of its own."""
    model = start
    for _ in range(rounds):
        line = Linearised(model, evidence)
        if find_scatter:
            model = replace(model, scatter=line.noise(~model.dead))
        model = _step(prior, model, line, steps=16)
    return model


def update(model: LayerModel, evidence: Evidence) -> LayerModel:
    """One step, for a batch of data. A sum over many unsure synapses says little of each."""
    line = Linearised(model, evidence)
    unsure = line.times((model.spreads**2).astype(np.float32), 2)
    gained = line.back(~model.dead / (1 / line.trust(model.scatter) + unsure), 2)
    return replace(_step(model, model, line, steps=6), spreads=_spreads(model.spreads**-2 + gained))
