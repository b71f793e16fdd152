"""Runs a batch through the Numba kernel, on all threads."""

import threading
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.data.events import Events
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import in_numpy
from snnhw.neurons.registry import grid_flow_of
from snnhw.parallel import chunks, thread_map
from snnhw.simulation.grid import layout, passes
from snnhw.simulation.grid.arrays import Batch, Gradients, Graph, Scratch
from snnhw.simulation.grid.layout import Grid
from snnhw.simulation.grid.rows import END_ROWS, LANES, RULE_ROWS, STATE_ROWS, Trial
from snnhw.simulation.pytree import Network

_LEAST_A_PART, _MOST_PARTS = 16, 4  # each part has gradients of its own, which must be summed
_kept = threading.local()


def _flat(net: Network, dt: float, tau_factors: Any) -> Any:
    rules = layout.rule_table(net, dt, tau_factors).ravel()
    return layout.flat_weights(net), rules, layout.flat_delays(net, dt)


_flatten = jax.jit(_flat, static_argnums=1)


@partial(jax.jit, static_argnums=1)
def _unflatten(net: Network, dt: float, tau_factors: Any, parts: Any, direct: Network) -> Any:
    """The network's gradient, from those of the flat arrays in each part of the batch."""
    total = jax.tree.map(lambda first, *others: sum(others, first), *parts)
    (gradients,) = jax.vjp(lambda net: _flat(net, dt, tau_factors), net)[1](total)
    return jax.tree.map(jnp.add, gradients, direct)


def _aligned(count: int, dtype: Any = np.float32) -> Array:
    """On a cache line, as a vector that straddles two costs double."""
    size = count * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype)


def _scratch(graph: Graph, events: int, steps_kept: int) -> Scratch:
    """This thread's, which only ever grows: new memory costs more than a small batch."""
    n, listed = graph.lanes, max(events, graph.lanes)
    sizes = (
        *(graph.rows * n, graph.rows * n, steps_kept * STATE_ROWS * n, graph.steps * n // LANES),
        *(n, 2 * n, n, n, max(graph.steps, graph.channels) + 2, listed, listed, listed),
    )
    kept: Scratch | None = getattr(_kept, "scratch", None)
    if kept is None or any(len(array) < size for array, size in zip(kept, sizes, strict=True)):
        kinds = "f4", "f4", "f4", "u2", "i4", "f4", "f4", "f4", "u4", "u4", "u4", "u4"
        sizes = tuple(map(max, sizes, map(len, kept))) if kept else sizes
        kept = _kept.scratch = Scratch(*map(_aligned, sizes, kinds))
    return kept


def _graph(net: Network, grid: Grid, slots: Sequence[int], weights: Any, rules: Any) -> Graph:
    places, sources, lags = layout.places(net), layout.source_index(net), layout.lags(net, grid)
    outgoing: list[list[tuple[int, ...]]] = [[] for _ in sources]
    starts, synapses = [np.zeros(0, np.int64)], [np.zeros((0, 2), np.uint32)]
    first_weight = first_lag = 0
    for (projection, target), lag in zip(layout.links(net), lags, strict=True):
        listed, shared = -1, int(lag[0]) if lag.min() == lag.max() else -1
        if projection.connectivity != DENSE:
            own = layout.by_source(projection.connectivity, projection.weights.shape)
            listed = sum(map(len, starts))
            starts.append(own[0] + sum(map(len, synapses)))
            synapses.append(own[1])
        link = target.first, target.width, first_weight, first_lag, shared, listed
        outgoing[sources[projection.source]].append(link)
        first_weight += layout.flat_size(projection, target)
        first_lag += len(lag)
    links, populations = list(outgoing[-1]), []
    sizes = [place.own.size * count for place, count in zip(places, slots, strict=True)]
    for index in layout.stepping_order(net):
        own, first, width = places[index]
        kind = grid_flow_of(own.neuron.model).quadratic, own.neuron.has_current
        span = len(links), len(links) + len(outgoing[index])
        populations.append((first, width, own.size, *kind, *span, slots[index], sum(sizes[:index])))
        links += outgoing[index]
    all_lags = np.concatenate(lags)
    return Graph(
        steps=grid.steps,
        rows=grid.steps + int(all_lags.max()) + 1,
        lanes=places[-1].first + places[-1].width,
        channels=net.inputs,
        dt=grid.dt,
        populations=np.array(populations, np.int64),
        links=np.array(links, np.int64),
        input_links=len(outgoing[-1]),
        lags=all_lags,
        starts=np.concatenate(starts),
        synapses=synapses[-1] if len(synapses) == 2 else np.concatenate(synapses),
        weights=_read_only(weights),
        rules=_read_only(rules),
    )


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
    ) -> None:
        self._net, self._tau_factors, self._slots = net, tau_factors, slots
        weights, rules, _ = _flatten(net, grid.dt, tau_factors)
        plain = in_numpy(net)
        self._graph = _graph(plain, grid, slots, weights, rules)
        self._sizes = [len(layer.v_init) for layer in plain.layers]
        self._batch = Batch(
            _read_only(events.offsets, np.int64),
            _read_only(events.times, np.float64),
            _read_only(events.channels, np.int32),
            _read_only(() if forced is None else forced.ravel(), np.uint16),
        )
        self._samples, self._events = len(events), int(np.diff(events.offsets).max(initial=0))
        self._parts = chunks(self._samples, _LEAST_A_PART, _MOST_PARTS)

    def forward(self) -> Trial:
        graph, samples = self._graph, self._samples
        edges = np.cumsum([0, *np.multiply(self._sizes, self._slots)])
        ends = _aligned(samples * END_ROWS * graph.lanes).reshape(samples, END_ROWS * graph.lanes)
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
            weights, rules, delays = sums = tuple(map(_aligned, sizes))
            for array in sums:
                array.fill(0)
            own = Gradients(weights, rules, delays, of_rules, delayed and "delays" not in frozen)
            scratch = _scratch(graph, self._events, graph.steps + 1)
            passes.backward(graph, scratch, self._batch, *part, by_ends, by_spikes, own)
            return sums

        parts = thread_map(run, self._parts)
        gradients: Network = _unflatten(net, graph.dt, self._tau_factors, parts, direct)
        return gradients
