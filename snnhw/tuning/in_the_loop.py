"""The forward pass on a backend; gradients and pseudodynamics on the host, from its spikes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import jax
import numpy as np

from snnhw.arrays import Array, Floats, ranks
from snnhw.backends.base import Backend
from snnhw.backends.measurements import checked_run
from snnhw.compiler.requantise import dequantise, requantise
from snnhw.engines.choice import Choice, choose_engine
from snnhw.engines.exact.replay import replay
from snnhw.engines.pytree import Network
from snnhw.engines.result import ChipRun, Result, Seen
from snnhw.engines.scope import STEPPED, Engine, Gradient, runs
from snnhw.engines.simulator import EVENT_MULTIPLE, check_budget, events_for
from snnhw.engines.stepped.engine import Wanted
from snnhw.engines.stepped.layout import Grid
from snnhw.graph.compiled import Compiled, Population
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.ends import readout_of
from snnhw.graph.inputs import gives_state, to_spikes
from snnhw.graph.network import in_numpy
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.neurons.registry import STEPS, end_state
from snnhw.scoring.answers import Answers
from snnhw.scoring.classify import listen, predict
from snnhw.scoring.scores import score_of
from snnhw.signals.events import Events
from snnhw.signals.samples import Split
from snnhw.training.host import kernel_gradients
from snnhw.training.objective import Objective
from snnhw.tuning.chip_model.evidence import as_events
from snnhw.tuning.chip_model.model import ChipModel


def _slots(spikes: Spikes, neurons: int) -> int:
    """The least power of two that holds any neuron's spikes in a sample."""
    most = np.bincount(spikes.samples * neurons + spikes.neurons).max(initial=1)
    return 1 << int(most - 1).bit_length()


def spike_times(spikes: Spikes, neurons: int, dt: float) -> Floats:
    """Samples × neurons × spikes, padded with inf."""
    owners = spikes.samples * neurons + spikes.neurons
    order = np.argsort(owners, kind="stable")
    times = np.full((len(spikes) * neurons, _slots(spikes, neurons)), np.inf)
    times[owners[order], ranks(owners[order])] = spikes.steps[order] * dt
    return times.reshape(len(spikes), neurons, -1)


@partial(jax.jit, static_argnums=0)
def _replay_gradients(objective: Objective, net: Network, trial: Any, targets: Array) -> Any:
    def loss(net: Network) -> Any:
        result, _ = replay(net, **trial, n_spikes=objective.n_spikes)
        return objective.loss(result, cast(Any, targets))

    return jax.value_and_grad(loss)(net)


class InTheLoop:
    """It knows of the chip only the `Backend` interface and, if given, a `model` of it.

    That model learns from every batch, and the gradients go through it.
    """

    def __init__(
        self,
        compiled: Compiled,
        backend: Backend,
        read_state: bool = False,
        model: ChipModel | None = None,
        engine: Engine = "auto",
        frozen: Sequence[str] = (),
        gradient: Gradient = "auto",
    ) -> None:
        """`backend` holds `compiled`, whose scales all later weights share."""
        self.compiled = self._first = compiled
        self._backend, self._read_state = backend, read_state
        self._model, self._asked = model, (engine, frozen, gradient)
        self._on_chip: Any = None
        self._choice: Choice | None = None

    def as_sent(self, net: Network) -> Network:
        return self._model.trimmed(in_numpy(net)) if self._model else in_numpy(net)

    def send(self, net: Network) -> None:
        if net.layers is not self._on_chip:
            self.compiled = requantise(self._first, self.as_sent(net))
            # A backend's update keeps the structure, which sparse weights change as they pass zero.
            dense = all(p.connectivity == DENSE for x in net.populations for p in x.incoming)
            (self._backend.update if dense and net.dt is None else self._backend.load)(
                self.compiled
            )
            # With the weights and delays that the integers stand for. An import's are split and
            # merged, so they map to no one weight.
            self._held = net if net.dt is not None else dequantise(self.compiled, in_numpy(net))
            self._on_chip = net.layers

    def measure(self, events: Events, trial: int, reads: bool) -> tuple[Spikes, Measurement]:
        """Of the network that was sent last. With `reads`, the state of all layers is wanted."""
        inputs = to_spikes(self.compiled, events)
        state = gives_state(self.compiled, self._read_state and (reads or bool(self._model)))
        measured = checked_run(self._backend, self.compiled, inputs, trial, state)
        measured = measured if state else replace(measured, state=None)
        if self._model:
            self._model.note(
                self._held, (self.compiled, inputs, measured, trial), self._reads(measured)
            )
        return inputs, measured

    def _layers(self) -> list[Population]:
        """In the order of the trained network."""
        return [self.compiled.population(population.name) for population in self._held.populations]

    def _reads(self, measured: Measurement) -> tuple[bool, ...]:
        """Which layers' state may be used. A voltage that names the class is always the chip's."""
        state, output = measured.state or {}, self.compiled.output
        whole = ({*STEPS[p.model].registers} <= {*state.get(p.name, ())} for p in self._layers())
        layers = zip(self._layers(), whole, strict=True)
        return tuple(given and (self._read_state or p.name == output) for p, given in layers)

    def _run(
        self, net: Network, events: Events, trial: int, exact: bool
    ) -> tuple[Network, Events, ChipRun]:
        """The network as the host believes that the chip has it, the input, and what it did."""
        self.send(net)
        inputs, measured = self.measure(events, trial, True)
        held = replace(net, layers=self._held.layers)
        view, seen = self._model.view(held, exact) if self._model else (held, Seen())
        layers = zip(self._layers(), self._reads(measured), strict=True)
        ends = [
            end_state(p, (measured.state or {})[p.name]) if read else None for p, read in layers
        ]
        spikes = [measured.spikes[population.name] for population in self._layers()]
        seen = seen._replace(end_states=measured.state and ends)
        events = as_events(self.compiled, inputs)
        events = self._model.felt(events) if self._model and not exact else events
        return view, events, ChipRun(spikes, seen, self.compiled.dt)

    def choice(self, net: Network) -> Choice:
        (engine, *others), grid = self._asked, Grid(self.compiled.steps, self.compiled.dt)
        if self._model and engine == "auto" and runs("grid", net):  # no other follows all flaws
            engine = "stepped"
        self._choice = self._choice or choose_engine(net, engine, *others, grid)  # type: ignore[call-arg, arg-type]
        return self._choice

    def _trial(self, net: Network, events: Events, chip: ChipRun) -> dict[str, Any]:
        """The arguments of `replay`."""
        times, channels = events.padded(EVENT_MULTIPLE)
        layers = zip(chip.spikes or (), self._layers(), strict=True)
        return {
            "times": _within(times, net.duration),
            "channels": channels,
            "measured": [_within(spike_times(x, p.size, chip.dt), net.duration) for x, p in layers],
            "end_state": chip.seen.end_states,
            "tau_factors": chip.seen.tau_factors,
            "dt": chip.dt,
        }

    def gradients(
        self, net: Network, events: Events, targets: Array, objective: Objective, trial: int
    ) -> tuple[float, Network]:
        engine, stepped = self.choice(net)
        view, events, chip = self._run(net, events, trial, not stepped)
        if stepped:
            task = objective.wanted, objective.loss, targets, chip
            loss, gradients, *_ = stepped.descend(view, events, *task)
        elif engine == "kernel":
            most = self.compiled.steps  # a chip's neurons keep to no budget of the host's
            if objective.all_layers:
                layers = zip(chip.spikes or (), self._layers(), strict=True)
                most = max(_slots(spikes, p.size) for spikes, p in layers)
            loss, gradients = kernel_gradients(view, events, targets, objective, most, chip)
        else:
            arguments = self._trial(net, events, chip)
            loss, gradients = _replay_gradients(objective, view, arguments, targets)
        if self._model:
            gradients = self._model.back(net, gradients, not stepped)
        return float(loss), gradients

    def rerun(self, net: Network, events: Events, targets: Array, objective: Objective) -> None:
        """A chip cannot be called from inside a compiled update."""

    def predict(self, net: Network, split: Split, trial: int = 0) -> Array:
        self.send(net)
        parts: list[Array] = []
        for indices, samples in split.batches():
            _, measured = self.measure(events_for(net, samples), trial + int(indices[0]), False)
            parts.append(predict(self.compiled, measured))
        return readout_of(self.compiled).joined(parts)

    def listen(self, net: Network, split: Split, trial: int = 0) -> Answers:
        self.send(net)
        answers: Answers = listen(self.compiled, self._backend, split, trial).predictions
        return answers

    def run(self, net: Network, events: Events, n_spikes: int, trial: int = 0) -> Result:
        """The chip's spikes, followed by the host's pseudospikes."""
        exact = runs("jax", net) and self._asked[0] not in STEPPED
        stepped = None if exact else self.choice(net).stepped
        view, events, chip = self._run(net, events, trial, not stepped)
        if stepped:
            return stepped.run(view, events, Wanted(n_spikes, True), chip)
        result, most = replay(view, **self._trial(net, events, chip), n_spikes=n_spikes)
        check_budget(net, most)
        return cast(Result, result)

    def score(self, net: Network, split: Split, objective: Objective, trial: int = 0) -> float:
        if split.task:
            return score_of(split, self.listen(net, split, trial))
        if split.target_times is None:
            return score_of(split, self.predict(net, split, trial))
        return -objective.mean(
            split,
            lambda first, samples: self.run(
                net, events_for(net, samples), objective.n_spikes, trial + first
            ),
        )


def _within(times: Floats, duration: float) -> Floats:
    """A LIF's last step may lie a fraction of a step past the trial's end."""
    return np.where(times < np.inf, np.minimum(times, duration), np.inf)
