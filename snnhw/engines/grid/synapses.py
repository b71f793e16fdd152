"""Spikes through synapses, and cotangents back through them."""

from typing import Any

from snnhw.arrays import Array
from snnhw.engines.exact.kernel.primitives import inlined
from snnhw.engines.exact.kernel.simd import LANES, lane_sum, load, store, zeros
from snnhw.engines.grid.arrays import Batch, Gradients, Graph, Scratch

_BLOCK = 4 * LANES  # what the registers hold


@inlined
def add_rows(
    into: Array, at: int, table: Array, base: int, stride: int, width: int, rows: Array, span: Any
) -> None:
    """Add the table's `rows[span[0]:span[1]]` to `into`. The sums stay in registers."""
    blocks = width - width % _BLOCK
    for j in range(0, blocks, _BLOCK):
        a = b = c = d = zeros(table)
        for k in range(span[0], span[1]):
            row = base + j + stride * rows.flat[k]
            a, b = a + load(table, row), b + load(table, row + LANES)
            c, d = c + load(table, row + 2 * LANES), d + load(table, row + 3 * LANES)
        for part, total in enumerate((a, b, c, d)):
            place = at + j + part * LANES
            store(into, place, load(into, place) + total)
    for j in range(blocks, width, LANES):
        a = load(into, at + j)
        for k in range(span[0], span[1]):
            a = a + load(table, base + j + stride * rows.flat[k])
        store(into, at + j, a)


@inlined
def copy(into: Array, source: Array, count: int) -> None:
    for j in range(0, count, LANES):
        store(into, j, load(source, j))


@inlined
def fill(array: Array, first: int, last: int) -> None:
    for j in range(first, last, LANES):
        store(array, j, zeros(array))


@inlined
def _add_row(into: Array, at: int, table: Array, row: int, width: int) -> None:
    for j in range(0, width, LANES):
        store(into, at + j, load(into, at + j) + load(table, row + j))


@inlined
def _dot(a: Array, at: int, b: Array, other: int, width: int) -> Any:
    total = zeros(a)
    for j in range(0, width, LANES):
        total = total + load(a, at + j) * load(b, other + j)
    return lane_sum(total)


@inlined
def deliver(graph: Graph, s: Scratch, link: int, step: int, sources: Array, span: Any) -> None:
    """The spikes `sources[span[0]:span[1]]` of one step."""
    own = graph.links[link]
    if own[4] >= 0 and own[5] < 0:
        at = (step + own[4]) * graph.lanes + own[0]
        add_rows(s.inputs, at, graph.weights, own[2], own[6], own[1], sources, span)
    else:
        _deliver_each(graph, s, link, step, sources, span)


@inlined
def _deliver_each(
    graph: Graph, s: Scratch, link: int, step: int, sources: Array, span: Any
) -> None:
    own = graph.links[link]
    first, width, weights, lags, listed = own[0], own[1], own[2], own[3], own[5]
    row = own[6]
    for k in range(span[0], span[1]):
        source = sources[k]
        at = (step + graph.lags[lags + source]) * graph.lanes + first
        if listed < 0:
            _add_row(s.inputs, at, graph.weights, weights + source * row, width)
            continue
        for n in range(graph.starts[listed + source], graph.starts[listed + source + 1]):
            target, tap = graph.synapses[n, 0], graph.synapses[n, 1]
            if row:
                _add_row(s.inputs, at + target, graph.weights, weights + tap, row)
            else:
                s.inputs.flat[at + target] += graph.weights.flat[weights + tap]


@inlined
def pull_back(graph: Graph, s: Scratch, by: Gradients, link: int, step: int, source: int) -> Any:
    """Add one spike's share of the gradients, and give the cotangent of its shift."""
    own = graph.links[link]
    first, width, weights, lags, listed = own[0], own[1], own[2], own[3], own[5]
    at = (step + graph.lags[lags + source]) * graph.lanes + first
    if listed < 0:
        row = weights + source * own[6]
        _add_row(by.weights, row, s.inputs, at, width)
        shift = _dot(s.shifts, at, graph.weights, row, width)
    elif own[6]:
        depth, total = own[6], zeros(s.shifts)
        for n in range(graph.starts[listed + source], graph.starts[listed + source + 1]):
            target, tap = at + graph.synapses[n, 0], weights + graph.synapses[n, 1]
            for j in range(0, depth, LANES):
                store(by.weights, tap + j, load(by.weights, tap + j) + load(s.inputs, target + j))
                total = total + load(graph.weights, tap + j) * load(s.shifts, target + j)
        shift = lane_sum(total)
    else:
        shift = lane_sum(zeros(s.shifts))
        for n in range(graph.starts[listed + source], graph.starts[listed + source + 1]):
            target, tap = at + graph.synapses[n, 0], weights + graph.synapses[n, 1]
            by.weights.flat[tap] += s.inputs.flat[target]
            shift += graph.weights.flat[tap] * s.shifts.flat[target]
    by.delays[lags + source] += shift
    return shift


@inlined
def _group(s: Scratch, keys: Array, values: Array, count: int, groups: int) -> None:
    """A counting sort: the values of key `k` are `sorted[buckets[k]:buckets[k + 1]]`."""
    for k in range(groups + 2):
        s.buckets[k] = 0
    for e in range(count):
        s.buckets.flat[keys[e] + 2] += 1
    for k in range(groups):
        s.buckets[k + 2] += s.buckets[k + 1]
    for e in range(count):
        place = s.buckets.flat[keys[e] + 1]
        s.sorted[place] = values[e]
        s.buckets.flat[keys[e] + 1] = place + 1


@inlined
def _list_events(graph: Graph, s: Scratch, batch: Batch, sample: int) -> int:
    """Their steps as the keys, and their channels as the values. Returns their number."""
    first, count = batch.offsets[sample], batch.offsets[sample + 1] - batch.offsets[sample]
    times, channels = batch.times[first:], batch.channels[first:]
    for e in range(count):
        s.keys[e] = min(int(times[e] / graph.dt + 0.5), graph.steps - 1)
        s.values[e] = channels[e]
    return int(count)


@inlined
def feed(graph: Graph, s: Scratch, batch: Batch, sample: int) -> None:
    """Each step's input from outside."""
    fill(s.inputs, 0, graph.rows * graph.lanes)
    _group(s, s.keys, s.values, _list_events(graph, s, batch, sample), graph.steps)
    for link in range(graph.input_links):
        own = graph.links[link]
        first, width, weights, lag, listed = own[0], own[1], own[2], own[4], own[5]
        if lag < 0 or listed >= 0:
            for step in range(graph.steps):
                span = int(s.buckets[step]), int(s.buckets[step + 1])
                _deliver_each(graph, s, link, step, s.sorted, span)
            continue
        for j in range(0, width, _BLOCK):  # so few columns of the weights stay in the cache
            part = min(_BLOCK, width - j)
            for step in range(graph.steps):
                span = int(s.buckets[step]), int(s.buckets[step + 1])
                if span[0] < span[1]:
                    at = (step + lag) * graph.lanes + first + j
                    add_rows(s.inputs, at, graph.weights, weights + j, own[6], part, s.sorted, span)


@inlined
def feed_back(graph: Graph, s: Scratch, by: Gradients, batch: Batch, sample: int) -> None:
    _group(s, s.values, s.keys, _list_events(graph, s, batch, sample), graph.channels)
    for link in range(graph.input_links):
        own = graph.links[link]
        first, width, weights, lags, listed = own[0], own[1], own[2], own[3], own[5]
        for channel in range(graph.channels):
            span = int(s.buckets[channel]), int(s.buckets[channel + 1])
            if span[0] == span[1]:
                continue
            if listed >= 0:
                for k in range(span[0], span[1]):
                    pull_back(graph, s, by, link, int(s.sorted[k]), channel)
                continue
            base, row = graph.lags[lags + channel] * graph.lanes + first, weights + channel * own[6]
            add_rows(by.weights, row, s.inputs, base, graph.lanes, width, s.sorted, span)
            if by.of_delays:
                fill(s.row, 0, width)
                add_rows(s.row, 0, s.shifts, base, graph.lanes, width, s.sorted, span)
                by.delays[lags + channel] += _dot(s.row, 0, graph.weights, row, width)
