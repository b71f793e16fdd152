"""A batch's result, or its loss and gradients, from either version of the grid engine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.engines.grid.in_jax import Feed, run_in_jax
from snnhw.engines.grid.layout import Grid, places
from snnhw.engines.grid.result import Seen, end_voltages, grid_result
from snnhw.engines.grid.rows import COUNT, LANES, Trial
from snnhw.engines.pytree import Network
from snnhw.engines.simulate import Result
from snnhw.graph.network import in_numpy
from snnhw.graph.spikes import Spikes
from snnhw.signals.events import Events

Loss = Callable[[Result, Any], Any]
_FEWEST_SLOTS = 8


class Wanted(NamedTuple):
    """How much of the spikes a `Result` must hold."""

    n_spikes: int = 1
    all_layers: bool = False


class ChipRun(NamedTuple):
    """A trial that ran elsewhere. Its spikes stand in for the engine's own."""

    spikes: Sequence[Spikes]
    seen: Seen = Seen()


_result = jax.jit(grid_result, static_argnums=(1, 3))
_end_voltages = jax.jit(end_voltages, static_argnums=1)
_run_in_jax = jax.jit(run_in_jax, static_argnums=(1, 3))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _cotangents(loss: Loss, dt: float, n_spikes: int, *arguments: Any) -> Any:
    def value(net: Network, trial: Trial, seen: Seen, targets: Any) -> Any:
        return loss(grid_result(net, dt, trial, n_spikes, seen), targets)

    return jax.value_and_grad(value, argnums=(0, 1))(*arguments)


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _jax_gradients(loss: Loss, grid: Grid, n_spikes: int, slots: Any, *arguments: Any) -> Any:
    def value(net: Network, feed: Feed, seen: Seen, targets: Any) -> Any:
        trial = run_in_jax(net, grid, feed, slots, seen.tau_factors)
        return loss(grid_result(net, grid.dt, trial, n_spikes, seen), targets)

    return jax.value_and_grad(value)(*arguments)


@dataclass
class GridEngine:
    grid: Grid
    kernel: bool = True  # else plain JAX
    frozen: Sequence[str] = ()  # the kernel may skip the gradients of these
    _slots: int = _FEWEST_SLOTS  # where all spikes are wanted; it grows to what the network fires

    def run(
        self, net: Network, events: Events, wanted: Wanted, chip: ChipRun | None = None
    ) -> Result:
        trial = self._forward(net, events, wanted, chip)[1]
        result: Result = _result(net, self.grid.dt, trial, wanted.n_spikes, _seen(chip))
        return result

    def counts(self, net: Network, events: Events) -> list[Array]:
        """For each layer, each sample's and neuron's spikes."""
        ends = np.asarray(self._forward(net, events, Wanted(), None)[1].ends)
        return [place.pick(ends[:, COUNT]) for place in places(net)]

    def voltages(self, net: Network, events: Events) -> list[Array]:
        """For each layer, each sample's and neuron's voltage after the last step."""
        ends = self._forward(net, events, Wanted(), None)[1].ends
        return [np.asarray(x) for x in _end_voltages(net, self.grid.dt, ends)]

    def gradients(
        self,
        net: Network,
        events: Events,
        wanted: Wanted,
        loss: Loss,
        targets: Array,
        chip: ChipRun | None = None,
        place: Callable[[Any, bool], Any] = lambda tree, by_sample: tree,
    ) -> tuple[Any, Network]:
        """`loss` must be hashable. `place` lays the arrays of plain JAX over devices."""
        seen = _seen(chip)
        if self.kernel:
            batch, trial = self._forward(net, events, wanted, chip, for_gradients=True)
            task = loss, self.grid.dt, wanted.n_spikes
            value, (direct, by_trial) = _cotangents(*task, net, trial, seen, targets)
            return value, batch.backward(by_trial, direct, self.frozen)
        if wanted.all_layers:
            self._forward(net, events, wanted, chip)  # to find the slots
        feed = Feed.of(in_numpy(net), self.grid, events, self._forced(net, chip))
        feed = place(feed._replace(raster=None), False)._replace(raster=place(feed.raster, True))
        arguments = place(net, False), feed, seen, place(targets, True)
        slots = self._slots_for(net, wanted)
        found: tuple[Any, Network] = _jax_gradients(
            loss, self.grid, wanted.n_spikes, slots, *arguments
        )
        return found

    def _slots_for(self, net: Network, wanted: Wanted) -> tuple[int, ...]:
        hidden = self._slots * wanted.all_layers
        return *(hidden for _ in net.layers[1:]), max(hidden, wanted.n_spikes)

    def _forward(
        self,
        net: Network,
        events: Events,
        wanted: Wanted,
        chip: ChipRun | None,
        for_gradients: bool = False,
    ) -> tuple[Any, Trial]:
        forced, factors = self._forced(net, chip), _seen(chip).tau_factors
        while True:
            slots, batch = self._slots_for(net, wanted), None
            if self.kernel:
                # Numba loads only where it is used.
                from snnhw.engines.grid.on_cpu import CpuPass

                batch = CpuPass(net, self.grid, events, slots, forced, factors, for_gradients)
                trial = batch.forward()
            else:
                feed = Feed.of(in_numpy(net), self.grid, events, forced)
                trial = _run_in_jax(net, self.grid, feed, slots, factors)
            most = int(np.asarray(trial.ends)[:, COUNT].max(initial=0)) if wanted.all_layers else 0
            if most <= self._slots:
                return batch, trial
            self._slots = 1 << (most - 1).bit_length()

    def _forced(self, net: Network, chip: ChipRun | None) -> Ints | None:
        if chip is None:
            return None
        layers = places(net)
        shape = len(chip.spikes[0]), self.grid.steps, layers[-1].first + layers[-1].width
        fired = np.zeros(shape, bool)
        for place, spikes in zip(layers, chip.spikes, strict=True):
            fired[spikes.samples, spikes.steps, place.lanes[spikes.neurons]] = True
        words = np.packbits(fired, axis=2, bitorder="little").view(f"<u{LANES // 8}")
        return np.asarray(words, np.uint16)


def _seen(chip: ChipRun | None) -> Seen:
    return Seen() if chip is None else chip.seen
