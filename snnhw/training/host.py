"""Gradients and scores on the host, by any of the engines."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from snnhw.arrays import Array
from snnhw.engines.pytree import Network
from snnhw.engines.result import NO_CHIP, ChipRun, Result
from snnhw.engines.simulate import simulate_unchecked
from snnhw.engines.simulator import Simulator, check_budget, decide, events_for
from snnhw.engines.statistics import statistics
from snnhw.graph.network import Pseudo
from snnhw.scoring.answers import Answers
from snnhw.scoring.host import listen_on_host
from snnhw.scoring.scores import score_of
from snnhw.signals.events import Events
from snnhw.signals.samples import Split
from snnhw.training.devices import local_copy, spread
from snnhw.training.objective import Objective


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


def _place(samples: int, tree: Any, axis: int | None) -> Any:
    # An epoch's last batch may not divide; then every device computes all of it.
    axis = None if samples % jax.device_count() else axis
    return tree if jax.device_count() == 1 else spread(tree, axis)


def _local(tree: Any) -> Any:
    return tree if jax.device_count() == 1 else local_copy(tree)


class Host(Simulator):
    """Spike times and gradients. With several devices, each takes a share of the batch."""

    def gradients(
        self, net: Network, events: Events, targets: Array, objective: Objective, trial: int = 0
    ) -> tuple[float, Network]:
        if self.engine == "kernel":
            return kernel_gradients(net, events, targets, objective, net.budget)

        if self.stepped:
            return self.chunk_gradients(net, events, targets, objective, None)[:2]
        place = partial(_place, len(events))
        batch = place(net, None), *place((*self._padded(net, events), targets), 0)
        (loss, most), gradients = _local(_jax_gradients(objective, *batch))
        check_budget(net, most)
        return float(loss), gradients

    def at_rest(self, net: Network, streams: int) -> Any:
        assert self.stepped
        return self.stepped.at_rest(net, streams)

    def chunk_gradients(
        self, net: Network, events: Events, targets: Array, objective: Objective, carried: Any
    ) -> tuple[float, Network, Any]:
        """On the stepped engine, from what is `Carried`; with the layers' state after the chunk."""
        assert self.stepped
        task, place = (
            (net, events, objective.wanted, objective.loss, targets),
            partial(_place, len(events)),
        )
        found = self.stepped.descend(*task, place=place, carried=carried)
        loss, gradients, layers = _local(found[:3])
        return float(loss), gradients, layers

    def rerun(self, net: Network, events: Events, targets: Array, objective: Objective) -> Any:
        if self.stepped:  # a loss that moves in whole steps is no guide to a line search
            return None
        batch = *self._padded(net, events), targets
        return jax.tree_util.Partial(_Rerun(objective, net.pseudo), *batch)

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

    def predict(self, net: Network, split: Split, trial: int = 0) -> Array:
        return super().predict(net, split)

    def listen(self, net: Network, split: Split, trial: int = 0) -> Answers:
        return listen_on_host(net, split)

    def score(self, net: Network, split: Split, objective: Objective, trial: int = 0) -> float:
        if split.task:
            return score_of(split, self.listen(net, split))
        if split.target_times is None:
            return score_of(split, self.predict(net, split))
        return -objective.mean(
            split,
            lambda _, samples: self.run(net, events_for(net, samples), objective.n_spikes, True),
        )
