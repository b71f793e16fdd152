"""Runs a batch through the Numba kernel, on all threads."""

import threading
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from snnhw.arrays import Array, Ints, aligned
from snnhw.engines.grid import layout, passes
from snnhw.engines.grid.arrays import Batch, Gradients, Graph, Scratch
from snnhw.engines.grid.layout import Grid
from snnhw.engines.grid.rows import END_ROWS, LANES, RULE_ROWS, STATE_ROWS, Trial
from snnhw.engines.grid.wiring import wire
from snnhw.engines.pytree import Network
from snnhw.graph.network import in_numpy
from snnhw.parallel import gradient_parts, thread_map
from snnhw.signals.events import Events

_LEAST_A_PART = 16
_MOST_KEPT = 2**23  # numbers; the synapses of a larger batch are added again on the way back
_kept = threading.local()


def _flat(net: Network, dt: float, tau_factors: Any) -> Any:
    rules = layout.rule_table(net, dt, tau_factors).ravel()
    return layout.flat_weights(net), rules, layout.flat_delays(net, dt)


@partial(jax.jit, static_argnums=1)
def _flatten(net: Network, dt: float, tau_factors: Any) -> Any:
    delays = (p.delays for p, _ in layout.links(net) if p.delays is not None)
    return *_flat(net, dt, tau_factors)[:2], jnp.concatenate([jnp.zeros(0, net.dtype), *delays])


class _Structure:
    """A network that equals any other of its shapes and delays."""

    def __init__(self, net: Network, delays: Any) -> None:
        leaves, self._tree = jax.tree.flatten(net)
        self.net, self._key = net, (*map(np.shape, leaves), np.asarray(delays).tobytes())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: Any) -> bool:
        return bool(self._key == other._key and self._tree == other._tree)


@lru_cache(maxsize=2)
def _wired(structure: _Structure, grid: Grid, slots: tuple[int, ...]) -> Graph:
    return wire(in_numpy(structure.net), grid, slots)


@partial(jax.jit, static_argnums=1)
def _unflatten(net: Network, dt: float, tau_factors: Any, parts: Any, direct: Network) -> Any:
    """The network's gradient, from those of the flat arrays in each part of the batch."""
    total = jax.tree.map(lambda first, *others: sum(others, first), *parts)
    (gradients,) = jax.vjp(lambda net: _flat(net, dt, tau_factors), net)[1](total)
    return jax.tree.map(jnp.add, gradients, direct)


def _scratch(graph: Graph, events: int, steps_kept: int) -> Scratch:
    """This thread's, kept while it fits: new memory costs more than a small batch."""
    n, listed = graph.lanes, 1 << max(events, graph.lanes).bit_length()
    shape = graph.rows, graph.steps, graph.channels, n
    if (
        getattr(_kept, "shape", None) == shape
        and _kept.steps >= steps_kept
        and len(_kept.scratch.keys) >= events
    ):
        kept: Scratch = _kept.scratch
        return kept
    needs = {
        **dict.fromkeys(("inputs", "shifts"), (graph.rows * n, np.float32)),
        "tape": (steps_kept * STATE_ROWS * n, np.float32),
        "fired": (graph.steps * n // LANES, np.uint16),
        "counts": (n, np.int32),
        **dict.fromkeys(("adjoint", "peaks", "row"), (2 * n, np.float32)),
        "buckets": (max(graph.steps, graph.channels) + 2, np.uint32),
        **dict.fromkeys(("keys", "values", "sorted"), (listed, np.uint32)),
    }
    kept = _kept.scratch = Scratch(**{name: aligned(*need) for name, need in needs.items()})
    _kept.shape, _kept.steps = shape, steps_kept
    return kept


def _room_for_inputs(graph: Graph, events: Events, wanted: bool) -> Array:
    """This thread's, so one backward pass must come before its next forward pass."""
    shape = len(events), graph.steps * graph.lanes
    saves_work = len(events.times) > 4 * len(events) * graph.steps
    if not (wanted and saves_work and shape[0] * shape[1] <= _MOST_KEPT):
        return np.empty((0, 0), np.float32)
    if len(getattr(_kept, "inputs", ())) < shape[0] * shape[1]:
        _kept.inputs = aligned(shape[0] * shape[1], np.float32, None)
    room: Array = _kept.inputs[: shape[0] * shape[1]].reshape(shape)
    return room


def _read_only(values: Any, dtype: Any = np.float32) -> Array:
    """As JAX's arrays are, so that Numba compiles for one type."""
    array = np.ascontiguousarray(values, dtype).view()
    array.flags.writeable = False
    return array


class CpuPass:
    """One batch. The events must lie in the trial and on the network's channels."""

    def __init__(
        self,
        net: Network,
        grid: Grid,
        events: Events,
        slots: Sequence[int],
        forced: Ints | None = None,
        tau_factors: Any = None,
        for_gradients: bool = False,
    ) -> None:
        self._net, self._tau_factors, self._slots = net, tau_factors, slots
        weights, rules, delays = _flatten(net, grid.dt, tau_factors)
        graph = _wired(_Structure(net, delays), grid, tuple(slots))
        self._graph = graph._replace(weights=_read_only(weights), rules=_read_only(rules))
        self._sizes = [len(layer.v_init) for layer in net.layers]
        self._batch = Batch(
            _read_only(events.offsets, np.int64),
            _read_only(events.times, np.float64),
            _read_only(events.channels, np.int32),
            _read_only(() if forced is None else forced.ravel(), np.uint16),
            _room_for_inputs(graph, events, for_gradients),
        )
        self._samples, self._events = len(events), int(np.diff(events.offsets).max(initial=0))
        self._parts = gradient_parts(self._samples, _LEAST_A_PART, weights.nbytes)

    def forward(self) -> Trial:
        graph, samples = self._graph, self._samples
        edges = np.cumsum([0, *np.multiply(self._sizes, self._slots)])
        ends = aligned((samples, END_ROWS * graph.lanes), np.float32, None)
        spikes = np.empty((samples, edges[-1]), np.float32)

        def run(part: tuple[int, int]) -> None:
            passes.forward(
                graph, _scratch(graph, self._events, 1), self._batch, *part, ends, spikes
            )

        thread_map(run, self._parts)
        by_layer = zip(edges, edges[1:], self._sizes, self._slots, strict=False)
        return Trial(
            ends.reshape(samples, END_ROWS, graph.lanes),
            tuple(spikes[:, a:b].reshape(samples, size, slots) for a, b, size, slots in by_layer),
        )

    def backward(self, by: Trial, direct: Network, frozen: Sequence[str] = ()) -> Network:
        """`direct` is added. The gradients of `frozen` delays and parameters are not complete."""
        graph, samples, net = self._graph, self._samples, self._net
        by_ends = _read_only(by.ends).reshape(samples, -1)
        by_spikes = _read_only(np.hstack([np.asarray(x).reshape(samples, -1) for x in by.spikes]))
        of_rules = any(name not in frozen for x in net.layers for name in x.parameters or ())
        delayed = any(p.delays is not None for own in net.populations for p in own.incoming)

        def run(part: tuple[int, int]) -> tuple[Array, ...]:
            sizes = len(graph.weights), RULE_ROWS * graph.lanes, len(graph.lags)
            weights, rules, delays = sums = tuple(aligned(size, np.float32) for size in sizes)
            own = Gradients(weights, rules, delays, of_rules, delayed and "delays" not in frozen)
            scratch = _scratch(graph, self._events, graph.steps + 1)
            passes.backward(graph, scratch, self._batch, *part, by_ends, by_spikes, own)
            return sums

        parts = thread_map(run, self._parts)
        gradients: Network = _unflatten(net, graph.dt, self._tau_factors, parts, direct)
        return gradients
