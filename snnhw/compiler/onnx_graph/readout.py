"""A read-out as an ONNX function: its one definition, run on stand-ins for arrays of float64."""

from typing import Any

import numpy as np
import onnx
from numpy.lib.mixins import NDArrayOperatorsMixin

from snnhw.compiler.onnx_graph.builder import Builder
from snnhw.graph.compiled import Population
from snnhw.graph.readouts.base import LEAD_PER_OVERSHOOT, Readout, Value
from snnhw.graph.readouts.detector import Detector
from snnhw.neurons.registry import STEPS, end_state

_OPERATORS = {
    np.add: "Add", np.subtract: "Sub", np.multiply: "Mul", np.divide: "Div", np.negative: "Neg",
    np.maximum: "Max", np.minimum: "Min", np.absolute: "Abs", np.sqrt: "Sqrt", np.exp: "Exp",
    np.less: "Less", np.greater: "Greater",
}  # fmt: skip
_NO_SCORE = np.float64(-np.inf)


class Real(NDArrayOperatorsMixin):
    def __init__(self, g: Builder, name: str) -> None:
        self.g, self.name = g, g.cast(name, np.float64)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **more: Any) -> Any:
        if ufunc not in _OPERATORS or method != "__call__" or more:
            return NotImplemented
        return Real(self.g, self.g(_OPERATORS[ufunc], *map(_operand, operands)))


def _operand(value: Value) -> Any:
    return value.name if isinstance(value, Real) else np.asarray(value, np.float64)


class _TracedOutput:
    """An `Output` whose spikes are a raster, steps × batch × neurons. It notes what is `read`."""

    def __init__(self, g: Builder, population: Population, steps: int) -> None:
        self._g, self._population = g, population
        self.end = steps
        self.read: dict[str, None] = {}

    def _input(self, name: str) -> Real:
        self.read[name] = None
        return Real(self._g, name)

    @property
    def time(self) -> Value:
        return Real(self._g, self._g("Unsqueeze", self._g("Range", 0, self.end, 1), [1, 2]))

    @property
    def lead(self) -> Value:
        return self._input("overshoot") * LEAD_PER_OVERSHOOT

    @property
    def voltage(self) -> Value:
        names = STEPS[self._population.model].registers
        return end_state(self._population, {name: self._input(name) for name in names})[0]

    def _over_spikes(self, reduction: str, values: Value, neutral: Any) -> str:
        fired = self._g.cast(self._input("spikes").name, bool)
        chosen = self._g("Where", fired, _operand(values), neutral)
        return self._g(reduction, chosen, [0], keepdims=0)

    def largest(self, values: Value) -> Value:
        return Real(self._g, self._over_spikes("ReduceMax", values, _NO_SCORE))

    def total(self, values: Value) -> Value:
        summed = Real(self._g, self._over_spikes("ReduceSum", values, np.float64(0)))
        return self.largest(0.0) + summed


def scores_function(readout: Readout, output: Population) -> onnx.FunctionProto:
    """`Readout.step_scores`, from the registers in each step."""
    g = Builder()
    traced = _TracedOutput(g, output, 0)
    voltage = traced.voltage
    if readout.quantities:
        scores = readout.in_units(voltage).name
    elif isinstance(readout, Detector):
        scores = (1 / (1 + np.exp(-voltage))).name
    else:
        scores = g("Softmax", voltage.name)
    values = {"scores": g("Transpose", scores, perm=[1, 0, 2])}
    doc = "Each output's probability or quantity, as batch × steps × outputs."
    return g.function("Scores", doc, list(traced.read), values)


def readout_function(readout: Readout, output: Population, steps: int) -> onnx.FunctionProto:
    """`Readout.predict`. Its inputs are named for what they take of the output layer."""
    g = Builder()
    traced = _TracedOutput(g, output, int(steps))
    if readout.quantities:
        values = {"prediction": readout.in_units(traced.voltage).name}
        doc = "The quantities in the data's units, from the outputs' voltage at the trial's end."
        return g.function("Quantities", doc, list(traced.read), values)
    scores = readout.scores(traced).name
    # Not compared with -inf, as some releases of onnxruntime reduce to the lowest finite number.
    decided = g("Greater", g("ReduceMax", scores, [1], keepdims=0), np.finfo(np.float64).min)
    winner = g("Where", decided, g("ArgMax", scores, axis=1, keepdims=0), np.int64(-1))
    doc = f"The class, read by {readout.title}; -1 if there is none."
    return g.function(type(readout).__name__, doc, list(traced.read), {"prediction": winner})
