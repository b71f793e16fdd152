"""The kernel's two passes. One sample runs at a time, so that its state stays in the cache."""

import math

from snnhw.arrays import Array
from snnhw.engines.exact.kernel.primitives import inlined
from snnhw.engines.exact.kernel.simd import (
    LANES,
    if_negative,
    load,
    lowest_lane,
    magnitude,
    store,
    zeros,
)
from snnhw.engines.grid import leaky, quadratic
from snnhw.engines.grid import rows as r
from snnhw.engines.grid.arrays import Batch, Gradients, Graph, Scratch, entry
from snnhw.engines.grid.synapses import copy, deliver, feed, feed_back, fill, pull_back

_FLUSH_EVERY = 16  # steps; numbers that decay below the normal range are slow on many CPUs


@inlined
def _flush(array: Array, first: int, count: int) -> None:
    for j in range(first, first + count, LANES):
        value = load(array, j)
        store(array, j, if_negative(magnitude(value) - 1e-25, 0.0, value))


@inlined
def _start(graph: Graph, s: Scratch) -> None:
    n = graph.lanes
    for own in graph.populations:
        for j in range(own[0], own[0] + own[1], LANES):
            store(s.tape, j, load(graph.rules, r.X * n + j))
            store(s.tape, r.FLOWING * n + j, load(graph.rules, r.CURRENT * n + j))
            second = load(graph.rules, r.Y * n + j) if own[3] else zeros(s.tape) - 1e30
            store(s.tape, r.SECOND * n + j, second)
            store(s.tape, r.GAIN * n + j, zeros(s.tape) + 1.0)
    for lane in range(n):
        s.counts[lane] = 0


@entry
def run_sample(
    graph: Graph, s: Scratch, batch: Batch, sample: int, stride: int, spikes: Array
) -> None:
    """With a `stride` the tape keeps each step; without, `spikes` gets the first times."""
    n, vectors = graph.lanes, graph.lanes // LANES
    recalled = stride > 0 and len(batch.kept) > 0
    if recalled:
        copy(s.inputs, batch.kept[sample], graph.steps * n)
    else:
        feed(graph, s, batch, sample)
    _start(graph, s)
    for step in range(graph.steps):
        now, at = step * stride, step * n
        if step % _FLUSH_EVERY == 0:
            _flush(s.tape, now, 2 * n)
        for own in graph.populations:
            first, slots, sent = own[0], 0 if stride else own[7], 0
            for j in range(first, first + own[1], LANES):
                word, forced = step * vectors + j // LANES, -1
                if len(batch.forced):
                    forced = batch.forced[sample * graph.steps * vectors + word]
                if own[3]:
                    fired = quadratic.step(graph, s, j, now, now + stride, at, forced)
                else:
                    fired = leaky.step(graph, s, j, now, now + stride, at, forced)
                s.fired[word] = fired
                while fired:
                    lane = j + lowest_lane(fired)
                    fired &= fired - 1
                    if s.counts[lane] < slots:
                        past = min(max(s.row[lane], -0.5), 0.5) if own[3] else 0.5
                        slot = own[8] + graph.neurons[lane] * slots + s.counts[lane]
                        spikes[slot] = max(step + past, 0)
                    s.counts[lane] += 1
                    s.sorted[sent] = graph.neurons[lane]
                    sent += 1
            if sent and not recalled:
                for link in range(own[5], own[6]):
                    deliver(graph, s, link, step, s.sorted, (0, sent))


@entry
def forward(
    graph: Graph, s: Scratch, batch: Batch, first: int, last: int, ends: Array, spikes: Array
) -> None:
    n = graph.lanes
    for sample in range(first, last):
        end, own = ends[sample], spikes[sample]
        for slot in range(len(own)):
            own[slot] = math.inf
        run_sample(graph, s, batch, sample, 0, own)
        if len(batch.kept):
            copy(batch.kept[sample], s.inputs, graph.steps * n)
        for j in range(0, r.LATE * n, LANES):
            store(end, j, load(s.tape, j))
        for j in range(0, n, LANES):
            late = zeros(end)
            for row in range(graph.steps, graph.rows):
                late = late + load(s.inputs, row * n + j)
            store(end, r.LATE * n + j, late)
        for lane in range(n):
            end[r.COUNT * n + lane] = s.counts[lane]
        fill(end, r.LEVEL * n, r.LEVEL * n + n)


@inlined
def _start_back(graph: Graph, s: Scratch, by_end: Array) -> bool:
    """Whether any highest voltage has a cotangent."""
    n, end, peaks = graph.lanes, graph.steps * r.STATE_ROWS * graph.lanes, False
    for own in graph.populations:
        for j in range(own[0], own[0] + own[1], LANES):
            by_first = load(by_end, j)
            if own[3]:
                by_first = by_first * load(s.tape, end + r.SECOND * n + j)
                by_first = by_first - load(by_end, r.SECOND * n + j) * load(s.tape, end + j)
            store(s.adjoint, j, by_first)
            store(s.adjoint, r.FLOWING * n + j, load(by_end, r.FLOWING * n + j))
            for row in range(graph.steps, graph.rows):
                store(s.inputs, row * n + j, load(by_end, r.LATE * n + j))
        for lane in range(own[0], own[0] + (0 if own[3] else own[1])):
            if by_end[r.SECOND * n + lane] != 0:
                leaky.find_peak(graph, s, lane)
                peaks = True
    return peaks


@inlined
def _finish_back(graph: Graph, s: Scratch, by: Gradients) -> None:
    n = graph.lanes
    for own in graph.populations:
        for j in range(own[0], own[0] + own[1], LANES):
            by_first = load(s.adjoint, j)
            if own[3]:
                leaky.accumulate(by.rules, r.Y * n + j, 0.0 - by_first * load(s.tape, j))
                by_first = by_first * load(s.tape, r.SECOND * n + j)
            leaky.accumulate(by.rules, r.X * n + j, by_first)
            leaky.accumulate(by.rules, r.CURRENT * n + j, load(s.adjoint, r.FLOWING * n + j))


@entry
def backward(
    graph: Graph,
    s: Scratch,
    batch: Batch,
    first: int,
    last: int,
    by_ends: Array,
    by_spikes: Array,
    by: Gradients,
) -> None:
    """Each sample's neurons run again, so that their states need not be kept."""
    n, vectors, stride = graph.lanes, graph.lanes // LANES, r.STATE_ROWS * graph.lanes
    fill(s.shifts, graph.steps * n, graph.rows * n)
    for sample in range(first, last):
        by_end, by_spike = by_ends[sample], by_spikes[sample]
        run_sample(graph, s, batch, sample, stride, s.row)
        peaks = _start_back(graph, s, by_end)
        for step in range(graph.steps - 1, -1, -1):
            now, at = step * stride, step * n
            if step % _FLUSH_EVERY == 0:
                _flush(s.adjoint, 0, 2 * n)
            for index in range(len(graph.populations) - 1, -1, -1):
                own = graph.populations[index]
                for j in range(own[0], own[0] + own[1], LANES):
                    if peaks and not own[3]:
                        leaky.peak_back(graph, s, by_end, j, step)
                    fired = int(s.fired[step * vectors + j // LANES])
                    while fired:
                        lane = j + lowest_lane(fired)
                        fired &= fired - 1
                        s.counts[lane] -= 1
                        by_shift, slot, neuron = 0.0, s.counts[lane], graph.neurons[lane]
                        if slot < own[7]:
                            by_shift = by_spike[own[8] + neuron * own[7] + slot]
                        for link in range(own[5], own[6]):
                            by_shift += pull_back(graph, s, by, link, step, neuron)
                        if own[3]:
                            quadratic.spike_back(graph, s, lane, by_shift)
                        else:
                            leaky.spike_back(graph, s, lane, now, at, by_shift)
                    if own[3]:
                        quadratic.step_back(graph, s, by, by_end, j, now, at, not own[4])
                    else:
                        leaky.step_back(graph, s, by, by_end, j, now, at)
        _finish_back(graph, s, by)
        feed_back(graph, s, by, batch, sample)
