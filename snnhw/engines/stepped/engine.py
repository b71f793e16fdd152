"""A batch's result, or its loss and gradients, from either version of the stepped engine.

The kernel is called between compiled functions, which spares the waits of a callback.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from snnhw.arrays import Array
from snnhw.engines.pytree import Network
from snnhw.engines.result import NO_CHIP, ChipRun, Result, Seen
from snnhw.engines.stepped import layout
from snnhw.engines.stepped.in_jax import JAX, Feed, run_in_jax
from snnhw.engines.stepped.kernel.batch import Batch
from snnhw.engines.stepped.kernel.plan import Plan
from snnhw.engines.stepped.layout import Carried, Grid, LayerState, Task
from snnhw.engines.stepped.result import result_of
from snnhw.engines.stepped.transition import prepared, stream_records
from snnhw.graph.limits import MAX_DELAY, MAX_STEPS
from snnhw.graph.network import in_numpy
from snnhw.graph.spikes import Spikes
from snnhw.signals.events import Events
from snnhw.trace.reals import NUMPY_REALS

Loss = Callable[[Any, Any], Any]


class Wanted(NamedTuple):
    """How much of the spikes a `Result` must hold."""

    n_spikes: int = 1
    all_layers: bool = False
    observed: bool = False  # in place of a `Result`: each layer's variables after the given spikes


class Start(NamedTuple):
    """What a batch begins with, beside the network."""

    carried: Carried | None
    seen: Seen

    def having(self, flaws: Any) -> "Start":
        return self._replace(seen=self.seen._replace(flaws=flaws))


class Descended(NamedTuple):
    loss: Any
    gradients: Network
    layers: list[LayerState] | None  # after the chunk, if it went on from a state or observed
    of_flaws: Any = None
    of_events: Any = None  # where the kernel observed: by the logarithm of each one's value


@partial(jax.jit, static_argnums=0)
def _pack(task: Task, net: Network, start: Start) -> Any:
    begins = start.carried, start.seen.flaws
    return Plan(JAX, net, task, *begins).pack(JAX, net, *begins)


@partial(jax.jit, static_argnums=0)
def _pack_back(task: Task, net: Network, start: Start, parts: Any, direct: Any) -> Any:
    """The gradient of the network and the flaws, from the flat array's in each part of a batch."""
    _, back = jax.vjp(lambda net, x: _pack(task, net, start.having(x)), net, start.seen.flaws)
    return jax.tree.map(jnp.add, back(sum(parts[1:], parts[0])), direct)


@partial(jax.jit, static_argnums=0)
def _result(static: tuple[Task, int, int], net: Network, source: Any, start: Start) -> Any:
    """With the state that is carried on. `source` is the kernel's outputs, or plain JAX's feed."""
    (task, n_spikes, reach), (carried, seen) = static, start
    if isinstance(source, Feed):
        runs = run_in_jax(net, task, reach, source, carried, seen.flaws)
    else:
        runs = Plan(JAX, net, task, None, seen.flaws).unpack(JAX, source)
    if task.observes:
        return (net, seen.flaws, [run.state.variables for run in runs]), [x.state for x in runs]
    return result_of(net, task, runs, n_spikes, seen), carried and [run.state for run in runs]


@partial(jax.jit, static_argnums=(0, 1))
def _descend(loss: Loss, static: Any, net: Network, source: Any, start: Start, targets: Any) -> Any:
    def value(model: Any, source: Any) -> Any:
        result, layers = _result(static, model[0], source, start.having(model[1]))
        return loss(result, targets), layers

    descend = jax.value_and_grad(value, 0 if isinstance(source, Feed) else (0, 1), True)
    return descend((net, start.seen.flaws), source)


@dataclass
class SteppedEngine:
    grid: Grid
    surrogate: bool = False
    kernel: bool = True  # else plain JAX
    frozen: Sequence[str] = ()  # the kernel may skip the gradients of these
    _slots: int = 8  # where all spikes are wanted; it grows to what the network fires
    _plans: dict[Any, Plan] = field(default_factory=dict)

    def at_rest(self, net: Network, samples: int, flaws: Any = None) -> list[LayerState]:
        """A state for so many streams, with room for the longest lag that training may reach."""
        net, task = in_numpy(net), Task(self.grid, self.surrogate, (), depth=MAX_STEPS)
        depth = max(1, *(int(x.max()) for x in layout.lags(net, layout.links(net), task)))
        if "delays" not in self.frozen and any(
            x.delays is not None for x in layout.projections(net)
        ):
            depth = max(depth, MAX_DELAY + len(net.layers))
        return [
            LayerState(
                {name: x.repeat(samples, 0) for name, x in state.variables.items()},
                np.zeros((samples, 2, depth, state.in_flight.shape[-1]), net.dtype),
            )
            for _, _, state in prepared(NUMPY_REALS, net, task, None, jax.device_get(flaws))
        ]

    def run(
        self,
        net: Network,
        events: Events,
        wanted: Wanted,
        chip: ChipRun = NO_CHIP,
        carried: Carried | None = None,
    ) -> Result:
        while True:
            static, source, _ = self._forward(net, events, wanted, chip, carried, ())
            result: Result = _result(static, net, source, Start(carried, chip.seen))[0]
            counts = result.counts if wanted.all_layers and result.counts else ()
            most = int(max((np.asarray(x).max(initial=0) for x in counts), default=0))
            if most <= self._slots:
                return result
            self._slots = 1 << (most - 1).bit_length()

    def gradients(self, *batch: Any) -> tuple[Any, Network]:
        """The loss and the gradients of `descend`."""
        return self.descend(*batch)[:2]

    def descend(
        self,
        net: Network,
        events: Events,
        wanted: Wanted,
        loss: Loss,
        targets: Array,
        chip: ChipRun = NO_CHIP,
        place: Callable[[Any, int | None], Any] = lambda tree, axis: tree,
        carried: Carried | None = None,
    ) -> Descended:
        """`loss` must be hashable. `place` cuts plain JAX's arrays over devices, along an axis."""
        if wanted.all_layers:
            self.run(net, events, wanted, chip, carried)  # to find the slots
        tuned = any(name not in self.frozen for x in net.layers for name in x.parameters or ())
        delays = "delays" not in self.frozen and not wanted.observed
        learned = (
            "weights",
            "coefficients" * (tuned or wanted.observed),
            "delays" * delays,
            "times" * wanted.observed,
        )
        static, source, batch = self._forward(net, events, wanted, chip, carried, learned)
        start = Start(carried, chip.seen)
        if batch is None:
            feed = Feed._make([*place(source[:3], 1), place(source.lags, None)])
            start = start._replace(carried=place(carried, 0))
            placed = place(net, None), feed, start, place(targets, 0)
            (value, layers), (gradients, of_flaws) = _descend(loss, static, *placed)
            return Descended(value, gradients, layers, of_flaws)
        (value, layers), (direct, cotangents) = _descend(loss, static, net, source, start, targets)
        parts, of_events = batch.backward(cotangents)
        gradients, of_flaws = _pack_back(static[0], net, start, list(parts), direct)
        return Descended(value, gradients, layers, of_flaws, of_events)

    def _forward(
        self,
        net: Network,
        events: Events,
        wanted: Wanted,
        chip: ChipRun,
        carried: Carried | None,
        learned: tuple[str, ...],
    ) -> tuple[tuple[Task, int, int], Any, Batch | None]:
        hidden = self._slots * wanted.all_layers
        slots = *(hidden for _ in net.layers[1:]), max(hidden, wanted.n_spikes)
        depth = carried.layers[0].in_flight.shape[2] if carried else None
        task = Task(self.grid, self.surrogate, slots, stream_records(net), depth)
        if wanted.observed:
            task = Task(self.grid, False, (0,) * len(slots), observes=True)
        leaves, tree = jax.tree.flatten((net, chip.seen.flaws))
        key = task, tree, net.dtype, carried and len(carried.fresh), *map(np.shape, leaves)
        if key not in self._plans:
            begins = jax.device_get((carried, chip.seen.flaws))
            self._plans[key] = Plan(NUMPY_REALS, in_numpy(net), task, *begins)
        plan = self._plans[key]
        parameters = _pack(task, net, Start(carried, chip.seen)) if self.kernel else None
        lags = layout.lags(net, plan.links, task)
        if self.kernel:
            batch = Batch(plan, parameters, lags, events, chip.spikes, learned)
            return (task, wanted.n_spikes, 0), batch.forward(), batch
        # A power of two, so that delays which grow seldom change a shape.
        reach = depth or 1 << max(int(x.max()) for x in lags).bit_length()
        return (task, wanted.n_spikes, reach), _feed(plan, events, chip.spikes, lags), None


def _feed(plan: Plan, events: Events, given: Sequence[Spikes] | None, lags: Any) -> Feed:
    grid = plan.task.grid
    raster = np.zeros((grid.steps, len(events), plan.channels), plan.dtype)
    cells = layout.nearest_steps(grid, events.times), events.owners(), events.channels
    np.add.at(raster, cells, np.asarray(1 if events.values is None else events.values, plan.dtype))
    layers = zip(given or (), plan.places, strict=False)
    rasters = [spikes.raster(grid.steps, place.size).swapaxes(0, 1) for spikes, place in layers]
    return Feed(raster, None, rasters or None, [x[0] if (x == x[0]).all() else x for x in lags])
