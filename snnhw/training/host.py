"""The forward pass on the host, by any of the engines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.engines import checks
from snnhw.engines.pytree import Network
from snnhw.engines.result import NO_CHIP, ChipRun, Result
from snnhw.engines.scope import Engine, Gradient
from snnhw.engines.simulate import simulate_unchecked
from snnhw.engines.statistics import statistics
from snnhw.engines.stepped.engine import Wanted
from snnhw.engines.stepped.in_numpy import predict_in_steps
from snnhw.errors import InputError
from snnhw.graph.ends import input_encoder, readout_of
from snnhw.graph.network import Pseudo
from snnhw.graph.readouts.base import ListedOutput
from snnhw.scoring.scores import score_of
from snnhw.signals.encoders import encode
from snnhw.signals.events import Events
from snnhw.signals.samples import Samples, Split
from snnhw.training.devices import local_copy, spread
from snnhw.training.engine_choice import choose_engine
from snnhw.training.objective import Objective

EVENT_MULTIPLE = 16  # padded batches come in few shapes, since JAX compiles for each


def events_for(net: Network, samples: Samples) -> Events:
    """A batch's input spikes, checked, as the kernel trusts them."""
    if net.encoder is not None or net.dt is not None:
        events = encode(input_encoder(net), samples)
    elif isinstance(samples, Events):
        events = samples
    else:
        raise InputError("the network has no encoder, so its samples must be spike events")
    if events.values is not None and net.dt is None:
        raise InputError("events: have values, which only an imported network takes; remove them")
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


@partial(jax.jit, static_argnums=0)
def _loss_and_cotangents(objective: Objective, result: Result, targets: Array) -> Any:
    return jax.value_and_grad(objective.loss)(result, targets)


def kernel_gradients(
    net: Network,
    events: Events,
    targets: Array,
    objective: Objective,
    budget: int,
    chip: ChipRun = NO_CHIP,
) -> tuple[float, Network]:
    """At most the loss goes through JAX: that spares the copies and waits of a callback."""
    from snnhw.engines.exact.kernel.layout import FirstSpikeLoss
    from snnhw.engines.exact.kernel.theta import KernelPass

    batch = KernelPass(net, events.offsets, events.times, events.channels, budget, chip)
    if settings := objective.by_first_spikes:
        gradients, value, most = batch.descend(FirstSpikeLoss(targets, *settings))
        if chip is NO_CHIP:
            check_budget(net, most)
        return value, gradients
    times, spikes, most = batch.forward(objective.n_spikes, objective.all_layers)
    if chip is NO_CHIP:
        check_budget(net, most)
    result = Result(cast(Any, times), cast(Any, spikes))
    loss, cotangents = _loss_and_cotangents(objective, result, targets)
    layers = [np.asarray(x) for x in cotangents.spikes]
    gradients, _ = batch.backward(np.asarray(cotangents.times), layers)
    return float(loss), gradients


@dataclass(frozen=True)
class _Rerun:
    """A value, so that the compiled update which calls it is found again."""

    objective: Objective
    pseudo: Pseudo

    def __call__(self, times: Any, channels: Any, targets: Any, net: Network) -> Any:
        net, objective = replace(net, pseudo=self.pseudo), self.objective
        result, most = simulate_unchecked(net, times, channels, objective.n_spikes, "jax")
        return jnp.where(most > net.budget, jnp.inf, objective.loss(result, targets)), result.times


@partial(jax.jit, static_argnums=0)
def _jax_gradients(
    objective: Objective, net: Network, times: Any, channels: Any, targets: Any
) -> Any:
    def loss(net: Network) -> Any:
        result, most = simulate_unchecked(net, times, channels, objective.n_spikes, "jax")
        return objective.loss(result, targets), most

    return jax.value_and_grad(loss, has_aux=True)(net)


class Host:
    """Spike times and gradients. With several devices, each takes a share of the batch."""

    def __init__(
        self,
        net: Network,
        engine: Engine = "auto",
        frozen: Sequence[str] = (),
        gradient: Gradient = "auto",
    ) -> None:
        self.choice = choose_engine(net, engine, frozen, gradient)
        self._devices = jax.device_count()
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

    def gradients(
        self, net: Network, events: Events, targets: Array, objective: Objective, trial: int = 0
    ) -> tuple[float, Network]:
        if self.engine == "kernel":
            return kernel_gradients(net, events, targets, objective, net.budget)

        def place(tree: Any, axis: int | None) -> Any:
            # An epoch's last batch may not divide; then every device computes all of it.
            axis = None if len(events) % self._devices else axis
            return tree if self._devices == 1 else spread(tree, axis)

        def local(tree: Any) -> Any:
            return tree if self._devices == 1 else local_copy(tree)

        if self.stepped:
            task = net, events, objective.wanted, objective.loss, targets
            loss, gradients = local(self.stepped.gradients(*task, place=place))
        else:
            batch = place(net, None), *place((*self._padded(net, events), targets), 0)
            (loss, most), gradients = local(_jax_gradients(objective, *batch))
            check_budget(net, most)
        return float(loss), gradients

    def rerun(self, net: Network, events: Events, targets: Array, objective: Objective) -> Any:
        if self.stepped:  # a loss that moves in whole steps is no guide to a line search
            return None
        batch = *self._padded(net, events), targets
        return jax.tree_util.Partial(_Rerun(objective, net.pseudo), *batch)

    def predict(self, net: Network, split: Split) -> Array:
        """The class of each sample, or -1 where no output fires; or its quantities."""
        if net.dt is not None:
            return predict_in_steps(net, split)
        every_spike = not readout_of(net).ends_at_first_spike
        parts = [
            decide(net, self.run(net, events_for(net, samples), all_layers=every_spike))
            for _, samples in self._batches(split)
        ]
        return readout_of(net).joined(parts)

    def survey(self, net: Network, split: Split) -> tuple[Array, dict[str, float]]:
        """Predictions and the paper's figures; `early` ones count up to the first output spike."""
        predictions, parts = [], []
        labels = np.zeros(len(split), np.int64) if split.labels is None else split.labels
        for indices, samples in self._batches(split):
            result = self.run(net, events_for(net, samples), all_layers=True)
            predictions.append(decide(net, result))
            parts.append(statistics(result.times, result.spikes, labels[indices]))
        total = sum(parts[1:], parts[0])
        lenient = {"accuracy_with_pseudospikes": total.accuracy(pseudospikes=True)}
        return np.concatenate(predictions), {
            **({} if split.labels is None else lenient),
            "silent": total.silent(),
            "silent_early": total.silent(early=True),
            "activity": total.activity(),
            "activity_early": total.activity(early=True),
        }

    def score(self, net: Network, split: Split, objective: Objective, trial: int = 0) -> float:
        if split.target_times is None:
            return score_of(split, self.predict(net, split))
        return -objective.mean(
            split,
            lambda _, samples: self.run(net, events_for(net, samples), objective.n_spikes, True),
        )

    def _batches(self, split: Split) -> Iterator[tuple[Ints, Samples]]:
        """Smaller on a grid, whose arrays may hold every step."""
        return split.batches({"grid": 250, "grid-jax": 50}.get(self.engine, 1000))

    @staticmethod
    def _padded(net: Network, events: Events) -> tuple[Any, Any]:
        times, channels = events.padded(EVENT_MULTIPLE)
        return times.astype(net.dtype), channels
