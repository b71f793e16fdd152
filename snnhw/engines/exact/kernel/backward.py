"""One sample's gradients, layer by layer from the output, from the tape of its forward pass."""

import math

from snnhw.arrays import Array
from snnhw.engines.exact.kernel.layout import Gradients, Packed, Workspace
from snnhw.engines.exact.kernel.primitives import inlined
from snnhw.engines.exact.kernel.simd import lane_sum, load, store, zeros
from snnhw.trace.llvm import LANES


@inlined
def undo_pseudodynamics(net: Packed, work: Workspace, layer: int, gradients: Gradients) -> None:
    """Start `carried` from `angle_cotangent`, which then takes the previous layer's cotangents."""
    width, kick_cotangent, into = net.widths[layer], work.scratch, gradients.weights
    for j in range(0, width, LANES):
        y, p = load(work.y[layer], j), load(work.p[layer], j)
        carried = load(work.angle_cotangent, j) / (y * y + p * p + 1e-37)
        store(work.carried, j, carried)
        store(kick_cotangent, j, carried * y * y * (1 / math.pi))
    if layer == 0 or not net.pseudo:
        return
    before = work.angle[layer - 1]
    for i in range(net.inputs[layer]):
        start, total, angle = net.weight_start[layer] + i * width, zeros(kick_cotangent), before[i]
        for j in range(0, width, LANES):
            cotangent = load(kick_cotangent, j)
            total = total + cotangent * load(net.weights, start + j)
            store(into, start + j, load(into, start + j) + angle * cotangent)
        work.angle_cotangent[i] = lane_sum(total)
    for i in range(net.inputs[layer], net.widths[layer - 1]):
        work.angle_cotangent[i] = 0


@inlined
def undo_sweep(
    net: Packed, work: Workspace, layer: int, gradients: Gradients, source_cotangent: Array
) -> None:
    """Add the layer's gradients, and those of its inputs' times to `source_cotangent`, if any."""
    width, omega, tape, into = net.widths[layer], net.omega[layer], work.tape, gradients.weights
    carried, firsts, channels = work.carried, work.segment_first[layer], work.event_channel[layer]
    timed = len(source_cotangent) > 0 or net.delayed
    s = work.spikes[layer] - 1
    for g in range(work.segments[layer] - 1, -1, -1):
        place = work.tape_start[layer] + 3 * width * g
        for j in range(0, width if work.segment_rescaled[layer, g] else 0, LANES):
            store(carried, j, load(carried, j) * load(tape, place + 2 * width + j))
        while s >= 0 and work.spike_segment[layer, s] == g:
            n, y, p = work.spike_neuron[layer, s], work.spike_y[layer, s], work.spike_p[layer, s]
            carried[n] -= work.spike_cotangent[layer, s] / (omega[n] * (y * y + p * p))
            s -= 1
        for e in range(firsts[g], firsts[g + 1]):
            start, total = net.weight_start[layer] + channels[e] * width, zeros(tape)
            for j in range(0, width, LANES):
                cotangent = load(carried, j)
                store(into, start + j, load(into, start + j) + cotangent * load(tape, place + j))
                if timed:
                    slope = load(tape, place + width + j) * load(omega, j)
                    total = total + cotangent * slope * load(net.weights, start + j)
            # A delayed spike that is held at the trial's end does not move.
            if timed and (work.event_time[layer, e] < net.duration or not net.delayed):
                time_cotangent = lane_sum(total)
                gradients.delays[layer, channels[e]] += time_cotangent
                if len(source_cotangent):
                    source_cotangent[work.event_source[layer, e]] += time_cotangent
    v_gradient = gradients.v_init[layer]
    for j in range(0, width, LANES):
        y = load(net.y_init[layer], j)
        store(v_gradient, j, load(v_gradient, j) + load(carried, j) * y * y)
