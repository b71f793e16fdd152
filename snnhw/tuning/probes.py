"""Runs that only ask what a chip is like, and the watch for a chip that falls silent."""

from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.backends.base import Backend
from snnhw.backends.emulator import Emulator
from snnhw.backends.measurements import checked_run
from snnhw.errors import BackendError
from snnhw.graph.chunks import State
from snnhw.graph.compiled import CLOCK, FULL_VALUE, Compiled, Projection, SparseWeights
from snnhw.graph.inputs import gives_state
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.integer.arithmetic import largest_integer
from snnhw.neurons.registry import STEPS
from snnhw.signals.events import Events
from snnhw.verification.rounding import without_flaws

CALLS = 12  # the samples of a roll call
_FEWEST_SPIKES = 20  # that the design must have, for a silence to be suspect


class SilentChipError(BackendError):
    """`tuned` is the best result from before the silence, if the run had come so far."""

    tuned: Any = None


def _activity(compiled: Compiled, measured: Measurement, samples: int) -> dict[str, Array]:
    """For each layer that can be seen, whether each neuron did anything, as samples × neurons."""
    found = {}
    for layer in compiled.populations:
        step, spikes = STEPS[layer.model], measured.spikes[layer.name]
        if step.can_fire(layer.parameters):
            found[layer.name] = np.zeros((samples, layer.size), bool)
            found[layer.name][spikes.samples, spikes.neurons] = True
        elif layer.name == compiled.output and measured.state and gives_state(compiled):
            found[layer.name] = np.any([x != 0 for x in measured.state[layer.name].values()], 0)
    return found


def _as_designed(compiled: Compiled, inputs: Spikes) -> dict[str, Array]:
    design = Emulator()
    design.load(without_flaws(compiled))
    return _activity(compiled, design.run(inputs), len(inputs))


def roll_call(compiled: Compiled, backend: Backend, trial: int) -> dict[str, Array]:
    """Which neurons are dead: they never answer input that makes their design answer.

    All weights are at their largest, and input is ever denser. `compiled` is loaded afterwards.
    """

    def exciting(projection: Projection) -> Projection:
        weights, most = projection.weights, largest_integer(compiled.weight_bits)
        if projection.source == CLOCK:
            return projection
        if isinstance(weights, SparseWeights):
            return replace(projection, weights=replace(weights, values=0 * weights.values + most))
        return replace(projection, weights=np.full_like(weights, most))

    loud = replace(compiled, projections=tuple(map(exciting, compiled.projections)))
    shape, density = (CALLS, compiled.steps, compiled.inputs), np.geomspace(0.005, 0.6, CALLS)
    inputs = Spikes.from_raster(np.random.default_rng(0).random(shape) < density[:, None, None])
    if compiled.input_scale is not None:
        inputs = replace(inputs, values=np.full(len(inputs.steps), FULL_VALUE, np.int32))
    backend.load(loud)
    measured = checked_run(backend, loud, inputs, trial, gives_state(compiled))
    backend.load(compiled)
    design, chip = _as_designed(loud, inputs), _activity(compiled, measured, CALLS)
    dead = {name: ~chip[name].any(axis=0) & (x.sum(axis=0) > 2) for name, x in design.items()}
    for name in (name for name, x in dead.items() if x.any() and not chip[name].any()):
        raise _silence(name, trial)
    return dead


def _silence(layer: str, trial: int) -> SilentChipError:
    return SilentChipError(
        f"the chip fell silent: after {trial:,} samples, no neuron of {layer} answers, however "
        "strong its input; check the chip's power, its link and its driver"
    )


def thinned(events: Events, rng: np.random.Generator) -> Events:
    """Without some channels of each sample, so that those which fire together are told apart."""
    owners = events.owners()
    chances = rng.uniform(0.5, 1, (len(events), 1))
    stays = rng.random((len(events), events.channels.max(initial=0) + 1)) < chances
    kept = stays[owners, events.channels]
    offsets = np.searchsorted(owners[kept], np.arange(len(events) + 1))
    values = None if events.values is None else events.values[kept]
    return Events(offsets, events.times[kept], events.channels[kept], values)


class Watched(Backend):
    """Where a layer is silent and its design is not, a roll call tells whether the chip works."""

    takes_values = True

    def __init__(self, backend: Backend) -> None:
        self._backend, self._excused = backend, set[str]()

    def load(self, compiled: Compiled) -> None:
        self._backend.load(compiled)
        self._compiled = compiled

    def update(self, compiled: Compiled) -> None:
        self._backend.update(compiled)
        self._compiled = compiled

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        measured = checked_run(self._backend, self._compiled, inputs, first_trial, read_state)
        seen = _activity(self._compiled, measured, len(inputs))
        silent = {name for name, x in seen.items() if not x.any()}
        if news := silent - self._excused:
            design = _as_designed(self._compiled, inputs)
            if suspects := [x for x in seen if x in news and design[x].sum() >= _FEWEST_SPIKES]:
                if getattr(self._backend, "left", lambda: CALLS)() < CALLS:
                    raise _silence(suspects[0], first_trial)
                roll_call(self._compiled, self._backend, first_trial)
        self._excused = silent
        return measured

    @property
    def runs_chunks(self) -> bool:
        return self._backend.runs_chunks

    def run_chunk(
        self, inputs: Spikes, steps: int, state: State | None = None, trial: int = 0
    ) -> tuple[Measurement, State]:
        return self._backend.run_chunk(inputs, steps, state, trial)
