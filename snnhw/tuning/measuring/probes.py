"""Probe networks, which have the shape of the trained one and measure it a layer at a time.

The layers before the one that is probed only pass a volley on. A *sweep* then tries weights and
times on two of the layer's sources, which gives each neuron's time constant, offset and noise, and
finds the most informative weight and time. A *round* then probes one source a sample at those.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from snnhw.arrays import Floats, Ints
from snnhw.backends.base import Backend
from snnhw.backends.measurements import checked_run
from snnhw.compiler.compile import compile_model
from snnhw.compiler.requantise import requantise
from snnhw.errors import quietly
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import INPUT, Layer, Network, Population
from snnhw.graph.neuron import Neuron
from snnhw.graph.spikes import Spikes
from snnhw.graph.stages import delay_steps
from snnhw.messages import warn
from snnhw.tuning.measuring.evidence import Evidence, evidence_of, joined
from snnhw.tuning.measuring.fit import Linearised, fit_probes
from snnhw.tuning.measuring.model import UNKNOWN, LayerModel, with_weights
from snnhw.tuning.measuring.residuals import Trials, respond

_LEVELS = np.geomspace(1 / 16, 1, 9)  # of the sweep's weights, as shares of the strongest
_TIMES, _SWEPT, _CALLS = 5, 2, 24
_VOLLEY = 3  # how many sources feed each neuron that passes a volley on
_STRONGEST = 3.0  # times the weight at which one spike makes a neuron fire
_MOST_ROUNDS, _SURE_ENOUGH, _KNOWN_ENOUGH = 4, 0.025, 0.15
_BATCH = 256
_CHANGED = 0.1  # the median change of a synapse that a chip of the same kind would pass
SAMPLES_A_LAYER = len(_LEVELS) * _TIMES * _SWEPT + _CALLS


class _Setting(NamedTuple):
    """The step and weights of a probe at which a layer's response says most about a synapse."""

    step: int
    weights: Floats  # for each neuron


def _firing_weight(neuron: Neuron, like: Compiled) -> float:
    """The weight at which one spike makes a resting neuron fire within τ and half the trial."""
    unit, wait = neuron.usual_weight(like.dt), neuron.time_on(like.dt) / like.dt
    weights = unit * np.geomspace(0.05, 500, 96, dtype=np.float32)
    steps = int(np.clip(wait, 1, like.steps // 2))
    totals, zero = np.zeros((1, steps, len(weights)), np.float32), 0 * weights[None]
    totals[0, 0] = weights
    trials = Trials(zero + neuron.start_voltage, zero, np.zeros(totals.shape, bool), None)
    beyond = respond(neuron, like.dt, {}, trials, zero + 1, zero, totals).residual[1, 0]
    # A neuron that fires by itself in that time still needs a push that shows.
    return max(float(weights[np.argmax(np.append(beyond[:-1], 1) > 0)]), unit)


class Prober:
    def __init__(
        self, net: Network, like: Compiled, backend: Backend, read_state: bool, trial: int = 0
    ) -> None:
        """Load a probe network, which the backend still holds afterwards."""
        self._backend, self._read_state, self.trial = backend, read_state, trial
        self._net, self._populations = replace(net, encoder=None, readout=None), net.populations
        neurons = [population.neuron for population in self._populations]
        firing = (_firing_weight(neuron, like) for neuron in neurons if neuron.can_fire)
        self._strongest = _STRONGEST * max(firing, default=1.0)
        fastest = min(neuron.time_on(like.dt) for neuron in neurons) / like.dt
        self._leads = np.geomspace(like.steps, min(like.steps / 4, 2 * fastest), _TIMES)
        self._models = [LayerModel.unknown(population) for population in self._populations]
        with quietly():  # warnings of a probe's ranges say nothing of the user's network
            loudest = self._network(len(net.layers), {})
            self._frame = compile_model(
                loudest, like.target, like.recipe, weight_range=self._strongest
            )
        backend.load(self._frame)

    def _forward(self, index: int) -> list[int]:
        """The projections that a volley can reach without passing the layer itself."""
        earlier = {INPUT} | {population.name for population in self._populations[:index]}
        return [n for n, p in enumerate(self._populations[index].incoming) if p.source in earlier]

    def _live(self, index: int, projection: int) -> Ints:
        source, size = self._models[index].sources[projection]
        dead = {model.name: model.dead for model in self._models}.get(source, np.zeros(size, bool))
        return np.flatnonzero(~dead)

    def _network(self, probed: int, weights: dict[int, Floats]) -> Network:
        """The layers before `probed` pass a volley on; it has `weights`, by projection."""

        def layer(index: int, trained: Layer, population: Population) -> Layer:
            matrices: list[Any] = [np.zeros(p.shape, np.float32) for p in population.incoming]
            for n in self._forward(index)[: int(index < probed)]:
                sources = self._live(index, n)[:_VOLLEY]
                matrices[n][:, sources] = self._strongest * min(1, 2 / max(1, len(sources)))
            for n, matrix in weights.items() if index == probed else ():
                matrices[n] = matrix
            rest = np.full(population.size, population.neuron.start_voltage, np.float32)
            current = None if population.i_init is None else 0 * rest
            return replace(with_weights(trained, matrices), v_init=rest, i_init=current)

        layers = map(layer, range(len(self._models)), self._net.layers, self._populations)
        return replace(self._net, layers=tuple(layers))

    def _run(self, net: Network, index: int, steps: Ints, channels: Ints) -> Evidence:
        """Probe a layer. Each sample has the spikes of one row of `channels`, in its step."""
        compiled = requantise(self._frame, net)
        self._backend.update(compiled)
        offsets = np.arange(len(steps) + 1, dtype=np.int64) * channels.shape[1]
        when = np.repeat(steps, channels.shape[1]).astype(np.int32)
        inputs = Spikes(offsets, when, channels.ravel().astype(np.int32))
        measured = checked_run(self._backend, compiled, inputs, self.trial, self._read_state)
        self.trial += len(steps)
        return evidence_of(net, compiled, inputs, measured, index, self._read_state)

    def _volleys(self, count: int) -> Ints:
        return np.tile(np.arange(min(_VOLLEY, self._frame.inputs)), (count, 1))

    def _send(
        self, index: int, projection: int, weights: Floats, sources: Ints, steps: Ints
    ) -> Iterator[Evidence]:
        """Send a spike from each source by itself at each of the steps, and yield the evidence."""
        from_outside = self._populations[index].incoming[projection].source == INPUT
        # Inputs can be chosen by sample; a layer's neurons all fire, so the weights must choose.
        size = _BATCH if from_outside else 1
        for chosen in (sources[first : first + size] for first in range(0, len(sources), size)):
            from_chosen = weights * np.isin(range(weights.shape[1]), chosen)
            net = self._network(index, {projection: from_chosen})
            channels = np.repeat(chosen, len(steps))[:, None]
            if not from_outside:
                channels = self._volleys(len(steps))
            yield self._run(net, index, np.tile(steps, len(chosen)), channels)

    def _roll_call(self, index: int) -> LayerModel:
        """Which neurons never answer a volley, and whether the others always answer alike."""
        model = self._models[index]
        net, steps = self._network(index + 1, {}), np.zeros(_CALLS, int)
        trials = self._run(net, index, steps, self._volleys(_CALLS)).trials
        counts, ends = trials.fired.sum(axis=1), [[0]] if trials.voltage is None else trials.voltage
        varies = (trials.fired != trials.fired[0]).any() or np.ptp(np.arctan(ends), 0).max() > 0.01
        model = replace(model, noisy=bool(varies))
        usual = np.ceil(np.median(counts, axis=0))
        if not (self._populations[index].neuron.can_fire and usual.any()):
            return model
        lost = np.maximum(usual - counts, 0).sum() / (_CALLS * usual.sum())
        return replace(model, dead=~counts.any(axis=0), dropped=float(lost))

    def _sweep(self, index: int) -> tuple[Evidence, Ints]:
        projection, population = self._forward(index)[0], self._populations[index]
        live, shape = self._live(index, projection), population.incoming[projection].shape
        sources = np.resize(live[:: max(1, len(live) // _SWEPT)], _SWEPT)
        steps = np.rint(self._frame.steps - self._leads).astype(int)
        parts = (
            self._send(index, projection, np.full(shape, level * self._strongest), sources, steps)
            for level in _LEVELS
        )
        return joined([evidence for part in parts for evidence in part]), steps

    def _best_setting(self, model: LayerModel, sweep: Evidence, steps: Ints) -> _Setting:
        linearised = Linearised(model, sweep)
        information = linearised.gain_slope**2 * linearised.trust(model.scatter)
        if sweep.trials.voltage is None:
            information = information[:1]
        information = np.log(information.sum(axis=0) + UNKNOWN**-2)
        information = information.reshape(len(_LEVELS), _SWEPT, _TIMES, -1).mean(axis=1)
        # An unknown factor is as good as a level or two up or down.
        padded = np.pad(information, ((2, 2), (0, 0), (0, 0)), "edge")
        padded[:2] = np.log(UNKNOWN**-2)
        information = sliding_window_view(padded, 5, axis=0) @ np.array([1, 2, 2, 2, 1])
        best = int(information.max(axis=0).sum(axis=1).argmax())
        levels = _LEVELS[information[:, best].argmax(axis=0)]
        return _Setting(int(steps[best]), self._strongest * levels)

    def _round(self, index: int, setting: _Setting) -> Iterator[Evidence]:
        model, incoming = self._models[index], self._populations[index].incoming
        waits = {n: delay_steps(incoming[n], self._frame.dt).mean() for n in self._forward(index)}
        for n, wait in waits.items():
            step = max(0, round(setting.step + next(iter(waits.values())) - wait))
            weights = setting.weights[:, None] / model.values[model.rows(n)].T
            weights = np.minimum(weights, self._strongest)
            yield from self._send(index, n, weights, self._live(index, n), np.array([step]))

    def _unsure(self, index: int) -> float:
        """The spread that nearly all of the synapses that can be probed are within."""
        model = self._models[index]
        rows = (model.spreads[model.rows(n)][self._live(index, n)] for n in self._forward(index))
        return float(np.quantile(np.concatenate([*rows])[:, ~model.dead], 0.98))

    def measure(self, known: Sequence[LayerModel] | None, samples: float) -> list[LayerModel]:
        """Measure in at most `samples`, which must cover the sweeps. Known synapses are kept."""
        last, priors, seen, settings, enough = self.trial + samples, {}, {}, {}, {}
        for index in range(len(self._models)):
            if not (self._forward(index) and len(self._live(index, self._forward(index)[0]))):
                continue
            called = self._roll_call(index)
            sweep, steps = self._sweep(index)
            prior = replace(called, dead=called.dead & ~sweep.trials.fired.any(axis=(0, 1)))
            model = fit_probes(prior, prior, sweep, 16, find_scatter=True)
            enough[index] = _SURE_ENOUGH
            if known and _still_holds(earlier := known[index].loosened(UNKNOWN), model, sweep):
                prior = replace(prior, values=earlier.values, spreads=earlier.spreads)
                model = fit_probes(prior, prior, sweep, 12, find_scatter=True)
                enough[index] = _KNOWN_ENOUGH
            self._models[index], priors[index] = model, prior
            seen[index], settings[index] = [sweep], self._best_setting(model, sweep, steps)
        for _ in range(_MOST_ROUNDS):
            for index in reversed(seen):  # later layers cost less, and matter more
                cost = sum(len(self._live(index, n)) for n in self._forward(index))
                if self.trial + cost <= last and self._unsure(index) > enough[index]:
                    seen[index] += self._round(index, settings[index])
                    task = priors[index], self._models[index], joined(seen[index])
                    self._models[index] = fit_probes(*task, rounds=6)
        return self._models


def _still_holds(earlier: LayerModel, fresh: LayerModel, sweep: Evidence) -> bool:
    """Whether the ratio of each neuron's swept synapses, which ignores its gain, is unchanged."""
    rows, alive = [sweep.rows.min(), sweep.rows.max()], ~fresh.dead
    changes = np.diff(np.log(fresh.values[rows] / earlier.values[rows]), axis=0)[0]
    errors = np.linalg.norm([*fresh.spreads[rows], *earlier.spreads[rows]], axis=0)
    if np.median(np.abs(changes[alive]) - 1.5 * errors[alive]) < _CHANGED:
        return True
    warn(f"measurements: those of {fresh.name} are not this chip's, so it is measured anew")
    return False
