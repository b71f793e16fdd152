"""Training a network in steps, such as an import, on the host or with a chip in the loop."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.engines.in_steps import predict_in_steps
from snnhw.engines.pytree import Network
from snnhw.engines.surrogate import SurrogateRun
from snnhw.graph.inputs import on_steps
from snnhw.graph.network import INPUT, in_numpy
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.spikes import Spikes
from snnhw.signals.events import Events
from snnhw.signals.samples import Split
from snnhw.training.objective import Objective, targets_of

_CELLS_A_PART = 2**25  # samples × steps × neurons whose values are kept for the backward pass


class Gradients:
    """A batch in parts that fit the memory."""

    def __init__(self, net: Network) -> None:
        run = SurrogateRun(net)
        self.steps, self._sizes = run.steps, {own.name: own.size for own in net.populations}
        self._sizes[INPUT] = net.inputs
        self._most = max(1, _CELLS_A_PART // (run.steps * sum(self._sizes.values())))

        @partial(jax.jit, static_argnums=0)
        def of_part(objective: Objective, net: Network, given: Any, ends: Any, labels: Any) -> Any:
            return jax.value_and_grad(lambda x: objective.loss(run(x, given, ends), labels))(net)

        self._of_part = of_part

    def __call__(
        self,
        net: Network,
        spikes: dict[str, Spikes],
        input_scale: float,
        end_voltage: Floats | None,
        *task: Any,
    ) -> tuple[float, Network]:
        (labels, objective), total = task, None
        for first, count in self._parts(len(labels)):
            own = slice(first, first + count)
            given = {x: self._raster(x, spike_part(s, first, count)) for x, s in spikes.items()}
            given[INPUT] *= input_scale
            ends = None if end_voltage is None else end_voltage[own].astype(net.dtype)
            part = self._of_part(objective, net, given, ends, labels[own])
            part = jax.tree.map(partial(jnp.multiply, count / len(labels)), part)
            total = part if total is None else jax.tree.map(jnp.add, total, part)
        assert total is not None
        return float(total[0]), total[1]

    def _parts(self, samples: int) -> Iterator[tuple[int, int]]:
        size = -(-samples // -(-samples // self._most))
        return ((first, min(size, samples - first)) for first in range(0, samples, size))

    def _raster(self, name: str, spikes: Spikes) -> Array:
        shape = self.steps, len(spikes), self._sizes[name]
        places = np.ravel_multi_index((spikes.steps, spikes.samples, spikes.neurons), shape)
        raster = np.zeros(shape, np.float32 if name == INPUT else np.uint8)
        np.add.at(raster.reshape(-1), places, np.asarray(spikes.amounts, raster.dtype))
        return raster


class SurrogateHost:
    def __init__(self, net: Network) -> None:
        self._gradients = Gradients(net)

    def gradients(
        self, net: Network, events: Events, targets: Array, objective: Objective, trial: int = 0
    ) -> tuple[float, Network]:
        inputs = on_steps(events, self._gradients.steps, net.dt or 1.0, net.inputs)[0]
        return self._gradients(net, {INPUT: inputs}, 1.0, None, targets, objective)

    def rerun(self, net: Network, events: Events, targets: Array, objective: Objective) -> None:
        """A loss that moves in whole spikes is no guide to a line search."""

    def score(self, net: Network, split: Split, objective: Objective, trial: int = 0) -> float:
        return float(np.mean(predict_in_steps(in_numpy(net), split) == targets_of(split)))
