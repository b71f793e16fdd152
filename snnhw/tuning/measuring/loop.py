"""The forward pass on a chip whose model gives the gradients, and learns from every batch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.arrays import Floats
from snnhw.backends.base import Backend
from snnhw.compiler.requantise import dequantise
from snnhw.engines.pytree import Network
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import in_numpy
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.signals.events import Events
from snnhw.tuning.in_the_loop import InTheLoop
from snnhw.tuning.measuring.evidence import evidence_of
from snnhw.tuning.measuring.file import Measurements
from snnhw.tuning.measuring.fit import update
from snnhw.tuning.measuring.model import OFFSET, TAU, LayerModel, delivered, scaled, trimmed

Trims = Sequence[Floats | None]
_WANDER = 0.0005  # of a neuron's values in one sample, so that the model can follow a drift
_MOST_CELLS = 2**23  # samples × steps × neurons in one update of the model


class _View:
    """What `InTheLoop` asks of a calibration."""

    def __init__(self, layers: Sequence[LayerModel], trims: Trims) -> None:
        self._factors = delivered(layers)
        self.tau_factors = [
            layer.values[TAU] * (1 if trim is None else trim)
            for layer, trim in zip(layers, trims, strict=True)
        ]

    def with_gains(self, net: Network) -> Network:
        return scaled(net, self._factors)


class MeasuredLoop(InTheLoop):
    def __init__(
        self,
        compiled: Compiled,
        backend: Backend,
        read_state: bool,
        known: Measurements,
        trims: Trims,
        method: tuple[Any, ...] = (),
        learns: bool = True,
    ) -> None:
        """This loop applies `trims` itself, so give it networks that are not yet trimmed."""
        super().__init__(compiled, backend, read_state, _View(known.layers, trims), *method)
        self.known, self._trims, self._learns = known, trims, learns

    def as_dict(self) -> dict[str, Any]:
        """The chip's latest model, for a checkpoint."""
        return self.known.as_dict()

    def as_sent(self, net: Network) -> Network:
        return trimmed(in_numpy(net), self._trims)

    def _host_view(self, net: Network) -> Network:
        held, layers = dequantise(self.compiled, self._model).layers, []
        for layer, model, given in zip(held, self.known.layers, net.layers, strict=True):
            v_init = layer.v_init + model.values[OFFSET].astype(net.dtype)
            layers.append(replace(layer, v_init=v_init, parameters=given.parameters))
        assert self._calibration is not None
        return self._calibration.with_gains(replace(net, layers=tuple(layers)))

    def _measure(self, events: Events, trial: int, read_state: bool) -> tuple[Spikes, Measurement]:
        if not self._learns:
            return super()._measure(events, trial, read_state)
        run = super()._measure(events, trial, read_state or self._read_state)
        layers = tuple(self._learned(index, *run) for index in range(len(self.known.layers)))
        self.known = replace(self.known, layers=layers)
        self._calibration = _View(layers, self._trims)
        return run

    def _learned(self, index: int, inputs: Spikes, measured: Measurement) -> LayerModel:
        model = self.known.layers[index]
        seen = evidence_of(self._model, self.compiled, inputs, measured, index, self._read_state)
        model = replace(model, dead=model.dead & ~seen.trials.fired.any(axis=(0, 1)))
        size = max(1, _MOST_CELLS // (self.compiled.steps * seen.population.size))
        for part in (seen.part(first, first + size) for first in range(0, seen.samples, size)):
            model = update(model.loosened(_WANDER * np.sqrt(part.samples)), part)
        return model
