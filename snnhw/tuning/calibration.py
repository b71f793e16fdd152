"""Each neuron's time constant and input gain, estimated from probe runs on a backend.

Time constants: with no synapses, a neuron that starts charged fires after a time proportional to τ.
Gains: a layer gets one volley through equal weights, and the host looks up the weight at which its
own model, slowed by the measured τ, fires at the measured time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snnhw.arrays import Floats
from snnhw.backends.base import Backend
from snnhw.compiler.compile import compile_model
from snnhw.compiler.requantise import dequantise, requantise
from snnhw.engines.pytree import Network, by_layer, on_device
from snnhw.engines.simulate import simulate
from snnhw.graph.compiled import Compiled
from snnhw.graph.inputs import to_spikes
from snnhw.graph.network import Layer, Pseudo
from snnhw.graph.spikes import Spikes
from snnhw.signals.events import Events

_PROBES = 8  # for the time constants, and again for each layer's gains
_REPEATS = 4  # of each probe, against noise and lost spikes
_VOLLEY = 32  # synapses at most: enough to average their own mismatch, too few to overflow
_GRID = 96


@dataclass(frozen=True, eq=False)
class Calibration:
    """Factors on the design values, one array a layer; 1 for a neuron that never answered."""

    gains: Sequence[Floats]
    tau_factors: Sequence[Floats]
    samples: int = 0  # how many the probes cost

    def as_dict(self) -> dict[str, Any]:
        return {
            "gains": [x.tolist() for x in self.gains],
            "tau_factors": [x.tolist() for x in self.tau_factors],
            "samples": self.samples,
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Calibration":
        gains, factors = ([np.array(x) for x in stored[key]] for key in ("gains", "tau_factors"))
        return cls(gains, factors, stored["samples"])

    def with_gains(self, net: Network, power: int = 1) -> Network:
        """Each neuron's incoming weights times its gain, or a `power` of it."""

        def scaled(index: int, name: str, leaf: Any) -> Any:
            factor = (self.gains[index] ** power)[:, None].astype(leaf.dtype)
            return leaf * factor if name in ("weights", "recurrent") else leaf

        return by_layer(net, scaled)


def _charged(model: Network, charge: Floats) -> dict[str, Any]:
    """An initial state that fires sooner the larger the charge."""
    if not model.neuron.diverges:
        return {"v_init": 0 * charge, "i_init": charge}
    return {"v_init": charge, "i_init": 0 * charge if model.neuron.has_current else None}


def _first_spikes(model: Network, layer: Layer, times: Floats) -> Floats:
    """The host's first spike times, as samples × neurons, with all of `times` on one channel."""
    lone = Network((layer,), model.neuron, 3 * model.duration, Pseudo("off"), max_spikes=256)
    net = on_device(lone)
    times = np.where(times < lone.duration, times, np.inf)
    return np.asarray(simulate(net, times, np.zeros(times.shape, np.int32)).times[..., 0], float)


def _invert(values: Floats, times: Floats, wanted: Any) -> Any:
    """The value at which the spike comes at `wanted`, where larger values fire sooner."""
    fires = np.isfinite(times)
    return np.interp(wanted, times[fires][::-1], values[fires][::-1]) if fires.any() else np.nan


def _typical(estimates: Floats) -> Floats:
    """Over the first axis, the mean of the middle half; 1 where there is none."""
    ordered, counts = np.sort(estimates, axis=0), np.isfinite(estimates).sum(axis=0)
    rank = np.arange(len(ordered))[:, None]
    middle = (rank >= counts // 4) & (rank < counts - counts // 4)
    total = np.where(middle, ordered, 0).sum(axis=0)
    return np.asarray(np.where(counts > 0, total / np.maximum(middle.sum(axis=0), 1), 1.0))


def _first_measured(spikes: Spikes, neurons: int, dt: float) -> Floats:
    first = np.full((len(spikes), neurons), np.inf)
    np.minimum.at(first, (spikes.samples, spikes.neurons), spikes.steps * dt)
    return first


class _Prober:
    def __init__(self, model: Network, like: Compiled, backend: Backend, trial: int) -> None:
        self._model = replace(model, encoder=None, readout=None)
        self._like, self._backend = like, backend
        self.trial = trial
        self._charges = np.geomspace(0.05, 200, 4 * _GRID)
        unconnected = Layer(np.zeros((4 * _GRID, 1)), **_charged(model, self._charges))
        self._free_times = _first_spikes(model, unconnected, np.full((1, 1), np.inf))[0]
        # A LIF that has not fired by ln(2) τ never will.
        self._horizon = min(model.duration, 1.6 * self._free_times[self._free_times < np.inf].max())

    def _unconnected(self, fire_at: Sequence[float | None]) -> list[Layer]:
        """Layers with no weights, that fire by themselves at a time or else start at rest."""
        layers = []
        for layer, time in zip(self._model.layers, fire_at, strict=True):
            charge = 0.0 if time is None else _invert(self._charges, self._free_times, time)
            state = _charged(self._model, np.full(len(layer.weights), charge))
            layers.append(Layer(np.zeros(layer.weights.shape), **state))
        return layers

    def _runner(self, layers: list[Layer], reach: float) -> Callable[..., Any]:
        """Load probes like `layers`; the result runs one, and gives its weights and spikes."""
        model = replace(self._model, layers=tuple(layers))
        frame = compile_model(model, self._like.target, self._like.recipe, weight_range=reach)
        self._backend.load(frame)

        def run(layers: list[Layer], channels: Any = ()) -> Any:
            probe = replace(model, layers=tuple(layers))
            compiled = requantise(frame, probe)
            self._backend.update(compiled)
            times = np.zeros((_REPEATS, len(channels)))
            inputs = to_spikes(compiled, Events.from_padded(times, np.array(channels, np.int32)))
            spikes = self._backend.run(inputs, first_trial=self.trial).spikes
            self.trial += _REPEATS
            return dequantise(compiled, probe), [spikes[p.name] for p in compiled.populations]

        return run

    def tau_factors(self) -> list[Floats]:
        layers, dt = self._model.layers, self._like.dt
        times = self._horizon * np.linspace(0.3, 0.55, _PROBES)
        run = self._runner(self._unconnected([times[0]] * len(layers)), reach=1.0)
        ratios: list[list[Floats]] = [[] for _ in layers]
        for time in times:
            _, spikes = run(self._unconnected([time] * len(layers)))
            for into, layer, fired in zip(ratios, layers, spikes, strict=True):
                into.append(_first_measured(fired, len(layer.weights), dt) / time)
        return [np.clip(_typical(np.concatenate(x)), 0.2, 5) for x in ratios]

    def gains(self, index: int, tau_factors: Floats) -> Floats:
        neurons, inputs = self._model.layers[index].weights.shape
        dt, count = self._like.dt, min(_VOLLEY, inputs)
        early: list[float | None] = [None] * len(self._model.layers)
        if index:
            early[index - 1] = 0.05 * self._horizon
        totals = np.geomspace(0.05, 100, _GRID)
        resting = _charged(self._model, np.zeros(_GRID))
        table = Layer(totals[:, None] / count, **resting)
        nominal = _first_spikes(self._model, table, np.zeros((1, count)))[0]
        wanted = _invert(totals, nominal, self._horizon * np.linspace(0.35, 0.55, _PROBES))
        run = self._runner(self._unconnected(early), reach=float(np.max(wanted)) / count)
        estimates = []
        for probe, total in enumerate(wanted):
            sources = np.sort((probe * count + np.arange(count)) % inputs)
            layers = self._unconnected(early)
            layers[index].weights[:, sources] = total / count
            held, spikes = run(layers, () if index else sources)
            sent = count * held.layers[index].weights[:, sources[0]]
            first = _first_measured(spikes[index], neurons, dt) / tau_factors
            volleys: Floats = np.zeros((_REPEATS, count))
            if index:
                volleys = _first_measured(spikes[index - 1], inputs, dt)[:, sources]
            for volley, times in zip(volleys, first, strict=True):
                curves = _first_spikes(self._model, table, volley / tau_factors[:, None])
                felt = [_invert(totals, *pair) for pair in zip(curves, times, strict=True)]
                estimates.append(np.where(times < np.inf, np.array(felt) / sent, np.nan))
        return np.asarray(np.clip(_typical(np.array(estimates)), 0.2, 5))


def calibrate(model: Network, compiled: Compiled, backend: Backend, trial: int = 0) -> Calibration:
    """Probe the neurons that `compiled` uses. Afterwards the backend holds a probe network."""
    prober = _Prober(model, compiled, backend, trial)
    tau_factors = prober.tau_factors()
    gains = [prober.gains(index, factors) for index, factors in enumerate(tau_factors)]
    return Calibration(gains, tau_factors, prober.trial - trial)
