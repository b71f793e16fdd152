"""A network on the host, by whichever engine suits it: from samples to predictions."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.engines import checks
from snnhw.engines.choice import choose_engine
from snnhw.engines.pytree import Network
from snnhw.engines.result import Result
from snnhw.engines.scope import Engine, Gradient
from snnhw.engines.simulate import simulate_unchecked
from snnhw.engines.stepped.engine import Wanted
from snnhw.engines.stepped.in_numpy import predict_in_steps
from snnhw.errors import InputError
from snnhw.graph.ends import input_encoder, readout_of
from snnhw.graph.readouts.base import ListedOutput
from snnhw.signals.encoders import encode
from snnhw.signals.events import Events
from snnhw.signals.samples import Samples, Split

EVENT_MULTIPLE = 16  # padded batches come in few shapes, since JAX compiles for each


def events_for(net: Network, samples: Samples) -> Events:
    """A batch's input spikes, checked, as the kernel trusts them."""
    if net.encoder is not None or net.dt is not None:
        events = encode(input_encoder(net), samples)
    elif isinstance(samples, Events):
        events = samples
    else:
        raise InputError("the network has no encoder, so its samples must be spike events")
    checks.check_values(net, events)
    inputs, times, channels = net.inputs, events.times, events.channels
    if not 0 <= channels.min(initial=0) <= channels.max(initial=0) < inputs:
        raise InputError(f"input channels must be from 0 to {inputs - 1}, the network's inputs")
    if not 0 <= times.min(initial=0) <= times.max(initial=0) <= net.duration * (1 + 1e-6):
        raise InputError(f"input times must lie in the trial, from 0 to {net.duration:g}")
    return events


def check_budget(net: Network, most: Any) -> None:
    checks.raise_known(checks.budget_fault(net, most))


def decide(net: Network, result: Result) -> Array:
    """What the network's read-out predicts, from ordinary spikes; -1 if there is no class."""
    readout = readout_of(net)
    times = np.asarray(result.times if readout.ends_at_first_spike else result.spikes[-1])
    voltage = None if result.voltage is None else np.asarray(result.voltage, np.float64)
    ordinary = np.where(times < net.duration, times, np.inf)
    return readout.predict(ListedOutput.of_times(ordinary, net.duration, voltage))


class Simulator:
    def __init__(
        self,
        net: Network,
        engine: Engine = "auto",
        frozen: Sequence[str] = (),
        gradient: Gradient = "auto",
    ) -> None:
        self.choice = choose_engine(net, engine, frozen, gradient)
        self.engine, self.stepped = self.choice

    def run(
        self, net: Network, events: Events, n_spikes: int = 1, all_layers: bool = False
    ) -> Result:
        if self.stepped:
            return self.stepped.run(net, events, Wanted(n_spikes, all_layers))
        if self.engine == "kernel":
            from snnhw.engines.exact.kernel.theta import KernelPass

            batch = KernelPass(net, events.offsets, events.times, events.channels, net.budget)
            times, spikes, most = batch.forward(n_spikes, all_layers)
            result = Result(cast(Any, times), cast(Any, spikes))
        else:
            result, most = simulate_unchecked(net, *self._padded(net, events), n_spikes, "jax")
        check_budget(net, most)
        return result

    def predict(self, net: Network, split: Split) -> Array:
        """The class of each sample, or -1 where no output fires; or its quantities."""
        if net.dt is not None:
            return predict_in_steps(net, split)
        every_spike = not readout_of(net).ends_at_first_spike
        parts = [decide(net, result) for _, result in self.results(net, split, every_spike)]
        return readout_of(net).joined(parts)

    def results(
        self, net: Network, split: Split, all_layers: bool
    ) -> Iterator[tuple[Ints, Result]]:
        """Each batch's indices, and its result."""
        for indices, samples in self._batches(split):
            yield indices, self.run(net, events_for(net, samples), all_layers=all_layers)

    def _batches(self, split: Split) -> Iterator[tuple[Ints, Samples]]:
        """Smaller on a grid, whose arrays may hold every step."""
        return split.batches({"grid": 250, "grid-jax": 50}.get(self.engine, 1000))

    @staticmethod
    def _padded(net: Network, events: Events) -> tuple[Any, Any]:
        times, channels = events.padded(EVENT_MULTIPLE)
        return times.astype(net.dtype), channels
