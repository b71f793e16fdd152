"""One sample through one layer: its events in order, its spikes, and its end state."""

import math
from typing import Any

from snnhw.arrays import Array
from snnhw.engines.exact.kernel.layout import Measured, Packed, Workspace
from snnhw.engines.exact.kernel.primitives import angles, argsort, inlined, rotations
from snnhw.engines.exact.kernel.simd import (
    if_negative,
    load,
    lowest_lane,
    magnitude,
    negative_lanes,
    root,
    store,
    zeros,
)
from snnhw.trace.llvm import LANES

# Rescale once the pairs may have grown or shrunk this much, so that |z|² stays within float32.
_GROWTH_LIMIT = 1e8


@inlined
def sort_events(
    net: Packed, work: Workspace, layer: int, times: Array, channels: Array, count: int
) -> None:
    arrivals, order = work.columns[0], work.indices[0]
    for e in range(count):
        arrivals[e] = min(times[e] + net.delays[layer, channels[e]], net.duration)
    argsort(arrivals, count, order, work.indices[1])
    for e in range(count):
        work.event_time[layer, e] = arrivals[order[e]]
        work.event_channel[layer, e] = channels[order[e]]
        work.event_source[layer, e] = order[e]


@inlined
def cut_segments(net: Packed, work: Workspace, layer: int, events: int, dt: Any) -> None:
    """Cut the trial at each input, at each measured spike, and at least every quarter turn."""
    times, starts, firsts = work.event_time[layer], work.segment_time[layer], work.segment_first
    longest = net.duration if dt else times.dtype.type(math.pi / 2) / net.omega[layer, 0]
    spikes = work.spikes[layer] if dt else 0
    slack = dt / 4  # measured times lie on a grid, up to rounding
    now, e, s, g = times.dtype.type(0), 0, 0, 0
    while True:
        starts[g], firsts[layer, g] = now, e
        while e < events and times[e] <= now + slack:
            e += 1
        while s < spikes and work.spike_time[layer, s] <= now + slack:
            work.spike_segment[layer, s] = g
            s += 1
        until = min(times[e] if e < events else net.duration, now + longest)
        if s < spikes:
            until = min(until, work.spike_time[layer, s])
        now = until
        g += 1
        if now >= net.duration and e == events and s == spikes:
            break
    starts[g], firsts[layer, g] = now, e
    work.segments[layer] = g


@inlined
def _sum_rows(weights: Array, start: int, width: int, channels: Array, into: Array) -> None:
    count = len(channels)
    for j in range(0, width, LANES):
        even = odd = zeros(weights)
        for pair in range(count >> 1):
            even = even + load(weights, start + j + channels[2 * pair] * width)
            odd = odd + load(weights, start + j + channels[2 * pair + 1] * width)
        if count & 1:
            even = even + load(weights, start + j + channels[count - 1] * width)
        store(into, j, even + odd)


@inlined
def _tape(ys: Array, ps: Array, kicks: Array, row: int, width: int, tape: Array, at: int) -> None:
    for j in range(0, width, LANES):
        y, p = load(ys, j), load(ps, j)
        store(tape, at + j, y * y)
        store(tape, at + width + j, y * (p + p - y * load(kicks, row + j)))


@inlined
def _flow_held(
    ys: Array, ps: Array, kicks: Array, row: int, width: int, measured: Measured, turn: int
) -> None:
    """As on the chip: a neuron that would fire waits at threshold for its measured spike."""
    for j in range(0, width, LANES):
        y = load(ys, j)
        p = load(ps, j) - y * load(kicks, row + j)
        sine, cosine = load(measured.sines, turn + j), load(measured.cosines, turn + j)
        y, p = y * cosine + p * sine, p * cosine - y * sine
        early = if_negative(sine, sine, y)
        if negative_lanes(early):
            y, p = if_negative(early, 0.0, y), if_negative(early, 0.0 - root(y * y + p * p), p)
        store(ys, j, y)
        store(ps, j, p)


@inlined
def _flow(
    ys: Array, ps: Array, kicks: Array, row: int, first: int, last: int, sine: Any, cosine: Any
) -> int:
    """Kick and rotate at most 64 neurons. Returns one bit for each, set if it fired."""
    fired = 0
    for j in range(first, last, LANES):
        y = load(ys, j)
        p = load(ps, j) - y * load(kicks, row + j)
        y, p = y * cosine + p * sine, p * cosine - y * sine
        store(ys, j, magnitude(y))
        store(ps, j, if_negative(y, 0.0 - p, p))
        fired |= negative_lanes(y) << (j - first)
    return fired


@inlined
def _rescale(ys: Array, ps: Array, width: int, tape: Array, place: int) -> None:
    for j in range(0, width, LANES):
        y, p = load(ys, j), load(ps, j)
        factor = 1.0 / (y + magnitude(p) + 1e-18)
        store(ys, j, y * factor)
        store(ps, j, p * factor)
        store(tape, place + j, factor * factor)


@inlined
def sweep(net: Packed, measured: Measured, work: Workspace, layer: int, taped: Any) -> None:
    """Carry the layer through its segments. It stops early if the spikes outgrow their room."""
    width, segments, start = net.widths[layer], work.segments[layer], net.weight_start[layer]
    ys, ps, starts = work.y[layer], work.p[layer], work.segment_time[layer]
    channels, firsts = work.event_channel[layer], work.segment_first[layer]
    neurons, spike_segment = work.spike_neuron[layer], work.spike_segment[layer]
    spike_y, spike_p, reaches = work.spike_y[layer], work.spike_p[layer], net.reach[layer]
    sines, cosines, replaying = work.columns[0], work.columns[1], measured.dt > 0
    if not replaying:
        rotations(starts, net.omega[layer, 0], sines, cosines, segments)
    growth, s, room = 1.0, 0, net.sizes[layer] * net.budget
    for g in range(segments):
        first, last = firsts[g], firsts[g + 1]
        place = work.tape_start[layer] + 3 * width * (g if taped else 0)
        if last - first == 1:
            kicks, row = net.weights, start + channels[first] * width
        else:
            kicks, row = work.scratch, 0
            _sum_rows(net.weights, start, width, channels[first:last], kicks)
        if taped and last > first:
            _tape(ys, ps, kicks, row, width, work.tape, place)
        # A measured spike follows the inputs of its step, which may have caused it.
        while replaying and s < work.spikes[layer] and spike_segment[s] == g:
            n = neurons[s]
            kicked = ps[n] - ys[n] * kicks[row + n]
            ys[n], ps[n] = 0, math.sqrt(ys[n] * ys[n] + kicked * kicked)
            spike_y[s], spike_p[s] = 0, ps[n]
            s += 1
        if replaying:
            gap = int(2 * (starts[g + 1] - starts[g]) / measured.dt + 0.5)
            turn = (layer * measured.sines.shape[1] + gap) * measured.sines.shape[2]
            _flow_held(ys, ps, kicks, row, width, measured, turn)
        for j in range(0, 0 if replaying else width, 64):
            fired = _flow(ys, ps, kicks, row, j, min(j + 64, width), sines[g], cosines[g])
            while fired:
                n = j + lowest_lane(fired)
                neurons[s], spike_segment[s], spike_y[s], spike_p[s] = n, g, ys[n], ps[n]
                fired &= fired - 1
                s += 1
        if s > room and not replaying:
            break
        reach = 1.0
        for e in range(first, last):
            reach += reaches[channels[e]]
        growth *= reach
        work.segment_rescaled[layer, g] = growth > _GROWTH_LIMIT
        if growth > _GROWTH_LIMIT:
            _rescale(ys, ps, width, work.tape, place + 2 * width)
            growth = 1.0
    if not replaying:
        work.spikes[layer] = s
        times = work.spike_time[layer]
        angles(spike_y, spike_p, times, s)
        for e in range(s):
            g = spike_segment[e]
            times[e] = max(starts[g], starts[g + 1] - times[e] / net.omega[layer, 0])


@inlined
def start_pseudodynamics(net: Packed, work: Workspace, layer: int) -> None:
    """Each neuron of the layer before acts once more, by its phase as a fraction of the period."""
    width, ys, ps = net.widths[layer], work.y[layer], work.p[layer]
    before, inputs = work.angle[layer - 1], net.inputs[layer]
    for j in range(0, width if layer else 0, LANES):
        start = net.weight_start[layer] + j
        even = odd = zeros(ys)
        for i in range(0, inputs - 1, 2):
            even = even + before[i] * load(net.weights, start + i * width)
            odd = odd + before[i + 1] * load(net.weights, start + (i + 1) * width)
        if inputs & 1:
            even = even + before[inputs - 1] * load(net.weights, start + (inputs - 1) * width)
        store(ps, j, load(ps, j) - (even + odd) * load(ys, j) * (1 / math.pi))
    angles(ys, ps, work.angle[layer], width)


@inlined
def adopt_voltages(net: Packed, work: Workspace, layer: int, voltages: Array) -> None:
    """Turn each pair to the measured voltage. Its length, which carries derivatives, stays."""
    ys, ps = work.y[layer], work.p[layer]
    for j in range(0, net.widths[layer], LANES):
        y, p, ratio = load(ys, j), load(ps, j), (0.5 - load(voltages, j)) / net.r
        y = root((y * y + p * p) / (1.0 + ratio * ratio))
        store(ys, j, y)
        store(ps, j, ratio * y)
