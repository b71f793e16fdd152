"""The forward pass on a backend; gradients and pseudodynamics on the host, from its spikes."""

from functools import partial
from typing import Any, cast

import jax
import numpy as np

from snnhw.arrays import Array, Floats, Ints, ranks
from snnhw.backends.base import Backend
from snnhw.backends.measurements import measurement_fault
from snnhw.compiler.requantise import dequantise, requantise
from snnhw.data.dataset import Split
from snnhw.data.events import Events
from snnhw.errors import BackendError
from snnhw.evaluation.classify import predict
from snnhw.graph.compiled import Compiled
from snnhw.graph.inputs import gives_state, to_spikes
from snnhw.graph.network import in_numpy
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.neurons.registry import end_state
from snnhw.simulation.pytree import Network, by_layer
from snnhw.simulation.replay import replay, replay_unchecked
from snnhw.simulation.simulate import Engine, Result, uses_kernel
from snnhw.training.calibration import Calibration
from snnhw.training.host import EVENT_MULTIPLE, events_for, kernel_gradients
from snnhw.training.objective import Objective, targets_of


def spike_times(spikes: Spikes, neurons: int, dt: float) -> Floats:
    """Samples × neurons × spikes, padded with inf to a power of two."""
    owners = spikes.samples * neurons + spikes.neurons
    order = np.argsort(owners, kind="stable")
    slots = ranks(owners[order])
    times = np.full((len(spikes) * neurons, 1 << int(slots.max(initial=0)).bit_length()), np.inf)
    times[owners[order], slots] = spikes.steps[order] * dt
    return times.reshape(len(spikes), neurons, -1)


@partial(jax.jit, static_argnums=0)
def _replay_gradients(objective: Objective, net: Network, trial: Any, targets: Array) -> Any:
    def loss(net: Network) -> Any:
        result, _ = replay_unchecked(net, **trial, n_spikes=objective.n_spikes)
        return objective.loss(result, cast(Any, targets))

    return jax.value_and_grad(loss)(net)


class InTheLoop:
    """It knows of the chip only the `Backend` interface and, if given, what probes showed."""

    def __init__(
        self,
        compiled: Compiled,
        backend: Backend,
        read_state: bool = False,
        calibration: Calibration | None = None,
        engine: Engine = "auto",
    ) -> None:
        """`backend` holds `compiled`, whose scales all later weights share."""
        self.compiled = compiled
        self._backend, self._read_state = backend, read_state
        self._calibration, self._engine = calibration, engine
        self._on_chip: Any = None

    def send(self, net: Network) -> None:
        if net.layers is not self._on_chip:
            self._model = in_numpy(net)
            self.compiled = requantise(self.compiled, self._model)
            self._backend.update(self.compiled)
            self._on_chip = net.layers

    def _measure(self, events: Events, trial: int, read_state: bool) -> tuple[Spikes, Measurement]:
        inputs = to_spikes(self.compiled, events)
        measured = self._backend.run(inputs, first_trial=trial, read_state=read_state)
        if fault := measurement_fault(measured, self.compiled, len(events), read_state):
            raise BackendError(f"the backend broke its interface: {fault}; run snnhw conformance")
        return inputs, measured

    def _host_view(self, net: Network) -> Network:
        """The network that was last sent, as the host believes that the chip holds it."""
        held = dequantise(self.compiled, self._model).layers
        view = by_layer(net, lambda n, name, leaf: np.asarray(getattr(held[n], name), leaf.dtype))
        return self._calibration.with_gains(view) if self._calibration else view

    def _end_states(self, measured: Measurement) -> list[tuple[Floats, Floats | None]] | None:
        if not self._read_state or measured.state is None:
            return None
        return [end_state(own, measured.state[own.name]) for own in self.compiled.populations]

    def _trial(self, net: Network, events: Events, measured: Measurement) -> dict[str, Any]:
        """The arguments of `replay`."""
        compiled = self.compiled
        times, channels = events.padded(EVENT_MULTIPLE)
        spikes = [
            spike_times(measured.spikes[p.name], p.size, compiled.dt) for p in compiled.populations
        ]
        return {
            "times": _within(times, net.duration),
            "channels": channels,
            "measured": [_within(x, net.duration) for x in spikes],
            "end_state": self._end_states(measured),
            "tau_factors": self._calibration and self._calibration.tau_factors,
            "dt": compiled.dt,
        }

    def _events(self, inputs: Spikes) -> Events:
        return Events(inputs.offsets, inputs.steps * self.compiled.dt, inputs.neurons)

    def gradients(
        self, net: Network, events: Events, targets: Array, objective: Objective, trial: int
    ) -> tuple[float, Network]:
        self.send(net)
        inputs, measured = self._measure(events, trial, self._read_state)
        view, events = self._host_view(net), self._events(inputs)
        if uses_kernel(net, self._engine):
            loss, gradients = self._by_kernel(view, events, measured, targets, objective)
        else:
            arguments = self._trial(net, events, measured)
            loss, gradients = _replay_gradients(objective, view, arguments, targets)
        if self._calibration:
            gradients = self._calibration.with_gains(gradients)  # the chain rule
        return float(loss), gradients

    def _by_kernel(
        self, view: Network, events: Events, measured: Measurement, *task: Any
    ) -> tuple[float, Network]:
        from snnhw.simulation.kernels.theta import ChipRun

        spikes = [measured.spikes[population.name] for population in self.compiled.populations]
        ends = self._end_states(measured)
        chip = ChipRun(
            self.compiled.dt,
            [(layer.offsets, layer.steps, layer.neurons) for layer in spikes],
            [voltage for voltage, _ in ends] if ends else None,
            self._calibration.tau_factors if self._calibration else None,
        )
        targets, objective = task
        # A chip's neurons keep to no budget of the host's.
        most = self.compiled.steps
        if objective.all_layers:
            owners = (
                s.samples * len(w.v_init) + s.neurons
                for s, w in zip(spikes, view.layers, strict=True)
            )
            most = 1 << max(int(np.bincount(x).max(initial=0)) for x in owners).bit_length()
        return kernel_gradients(view, events, targets, objective, most, chip)

    def rerun(self, net: Network, events: Events, targets: Array, objective: Objective) -> None:
        """A chip cannot be called from inside a compiled update."""

    def predict(self, net: Network, split: Split, trial: int = 0) -> Ints:
        self.send(net)
        parts: list[Ints] = [np.empty(0, np.int64)]
        for indices, samples in split.batches():
            first, state = trial + int(indices[0]), gives_state(self.compiled)
            _, measured = self._measure(events_for(net, samples), first, state)
            parts.append(predict(self.compiled, measured))
        return np.concatenate(parts)

    def run(self, net: Network, events: Events, n_spikes: int, trial: int = 0) -> Result:
        """The chip's spikes, followed by the host's pseudospikes."""
        self.send(net)
        inputs, measured = self._measure(events, trial, self._read_state)
        arguments = self._trial(net, self._events(inputs), measured)
        return replay(self._host_view(net), **arguments, n_spikes=n_spikes)

    def score(self, net: Network, split: Split, objective: Objective, trial: int = 0) -> float:
        if split.target_times is None:
            return float(np.mean(self.predict(net, split, trial) == targets_of(split)))
        return -objective.mean(
            split,
            lambda first, samples: self.run(
                net, events_for(net, samples), objective.n_spikes, trial + first
            ),
        )


def _within(times: Floats, duration: float) -> Floats:
    """A LIF's last step may lie a fraction of a step past the trial's end."""
    return np.where(times < np.inf, np.minimum(times, duration), np.inf)
