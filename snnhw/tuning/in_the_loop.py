"""The forward pass on a backend; gradients and pseudodynamics on the host, from its spikes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, cast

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
from snnhw.neurons.registry import end_state
from snnhw.scoring.answers import Answers
from snnhw.scoring.classify import listen, predict
from snnhw.scoring.scores import score_of
from snnhw.signals.events import Events
from snnhw.signals.samples import Split
from snnhw.training.host import kernel_gradients
from snnhw.training.objective import Objective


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


class Known(Protocol):
    """What probes have shown of a chip."""

    @property
    def tau_factors(self) -> Sequence[Floats]: ...

    def with_gains(self, net: Network) -> Network:
        """Each weight times the factor that the chip gives it."""


class InTheLoop:
    """It knows of the chip only the `Backend` interface and, if given, what probes showed."""

    def __init__(
        self,
        compiled: Compiled,
        backend: Backend,
        read_state: bool = False,
        calibration: Known | None = None,
        engine: Engine = "auto",
        frozen: Sequence[str] = (),
        gradient: Gradient = "auto",
    ) -> None:
        """`backend` holds `compiled`, whose scales all later weights share."""
        self.compiled = self._first = compiled
        self._backend, self._read_state = backend, read_state
        self._calibration, self._asked = calibration, (engine, frozen, gradient)
        self._on_chip: Any = None
        self._choice: Choice | None = None

    def as_sent(self, net: Network) -> Network:
        return in_numpy(net)

    def send(self, net: Network) -> None:
        if net.layers is not self._on_chip:
            self._model = self.as_sent(net)
            self.compiled = requantise(self._first, self._model)
            # A backend's update keeps the structure, which sparse weights change as they pass zero.
            dense = all(p.connectivity == DENSE for x in net.populations for p in x.incoming)
            (self._backend.update if dense and net.dt is None else self._backend.load)(
                self.compiled
            )
            self._on_chip = net.layers

    def _measure(self, events: Events, trial: int, read_state: bool) -> tuple[Spikes, Measurement]:
        inputs = to_spikes(self.compiled, events)
        return inputs, checked_run(self._backend, self.compiled, inputs, trial, read_state)

    def _host_view(self, net: Network) -> Network:
        """The network that was last sent, as the host believes that the chip holds it."""
        if net.dt is not None:  # its integers are split and merged, so they map to no one weight
            return net
        view = replace(net, layers=dequantise(self.compiled, self._model).layers)
        return self._calibration.with_gains(view) if self._calibration else view

    def _layers(self) -> list[Population]:
        """In the order of the trained network."""
        return [self.compiled.population(population.name) for population in self._model.populations]

    def _end_states(self, measured: Measurement) -> Any:
        """A voltage that names the class is always the chip's."""
        if measured.state is None:
            return None
        read = self._read_state
        return [
            end_state(p, measured.state[p.name]) if read or p.name == self.compiled.output else None
            for p in self._layers()
        ]

    def _run(self, net: Network, events: Events, trial: int) -> tuple[Network, Events, Measurement]:
        self.send(net)
        inputs, measured = self._measure(
            events, trial, gives_state(self.compiled, self._read_state)
        )
        if not gives_state(self.compiled, self._read_state):
            measured = replace(measured, state=None)
        values = None if inputs.values is None else inputs.values * (self.compiled.input_scale or 1)
        on_steps = Events(inputs.offsets, inputs.steps * self.compiled.dt, inputs.neurons, values)
        return self._host_view(net), on_steps, measured

    def choice(self, net: Network) -> Choice:
        grid = Grid(self.compiled.steps, self.compiled.dt)
        self._choice = self._choice or choose_engine(net, *self._asked, grid)
        return self._choice

    def _chip_run(self, measured: Measurement) -> ChipRun:
        factors = self._calibration.tau_factors if self._calibration else None
        spikes = [measured.spikes[population.name] for population in self._layers()]
        return ChipRun(spikes, Seen(self._end_states(measured), factors), self.compiled.dt)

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
        view, events, measured = self._run(net, events, trial)
        (engine, stepped), chip = self.choice(net), self._chip_run(measured)
        if stepped:
            task = objective.wanted, objective.loss, targets, chip
            loss, gradients = stepped.gradients(view, events, *task)
        elif engine == "kernel":
            most = self.compiled.steps  # a chip's neurons keep to no budget of the host's
            if objective.all_layers:
                most = max(_slots(measured.spikes[p.name], p.size) for p in self._layers())
            loss, gradients = kernel_gradients(view, events, targets, objective, most, chip)
        else:
            arguments = self._trial(net, events, chip)
            loss, gradients = _replay_gradients(objective, view, arguments, targets)
        if self._calibration:
            gradients = self._calibration.with_gains(gradients)  # the chain rule
        return float(loss), gradients

    def rerun(self, net: Network, events: Events, targets: Array, objective: Objective) -> None:
        """A chip cannot be called from inside a compiled update."""

    def predict(self, net: Network, split: Split, trial: int = 0) -> Array:
        self.send(net)
        parts: list[Array] = []
        for indices, samples in split.batches():
            first, state = trial + int(indices[0]), gives_state(self.compiled)
            _, measured = self._measure(events_for(net, samples), first, state)
            parts.append(predict(self.compiled, measured))
        return readout_of(self.compiled).joined(parts)

    def listen(self, net: Network, split: Split, trial: int = 0) -> Answers:
        self.send(net)
        answers: Answers = listen(self.compiled, self._backend, split, trial).predictions
        return answers

    def run(self, net: Network, events: Events, n_spikes: int, trial: int = 0) -> Result:
        """The chip's spikes, followed by the host's pseudospikes."""
        view, events, measured = self._run(net, events, trial)
        chip = self._chip_run(measured)
        exact = runs("jax", net) and self._asked[0] not in STEPPED
        if not exact and (stepped := self.choice(net).stepped):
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
