"""Whole networks, a sample at a time, so that all of a sample's state stays in the cache."""

import math

import numpy as np

from snnhw.engines.exact.kernel.backward import undo_pseudodynamics, undo_sweep
from snnhw.engines.exact.kernel.forward import (
    adopt_voltages,
    cut_segments,
    sort_events,
    start_pseudodynamics,
    sweep,
)
from snnhw.engines.exact.kernel.layout import (
    Batch,
    FirstSpikeLoss,
    Gradients,
    Measured,
    Packed,
    Workspace,
)
from snnhw.engines.exact.kernel.loss import into_cotangents
from snnhw.engines.exact.kernel.primitives import entry, inlined


@inlined
def _forward(
    net: Packed, measured: Measured, batch: Batch, work: Workspace, sample: int, taped: np.bool_
) -> int:
    """Fill the workspace; return the most spikes of one neuron, at once if that is over budget."""
    first, last = batch.offsets[sample], batch.offsets[sample + 1]
    times, channels = batch.times[first:last], batch.channels[first:last]
    most = 0
    for layer in range(len(net.sizes)):
        for j in range(net.widths[layer]):
            work.y[layer, j], work.p[layer, j] = net.y_init[layer, j], net.p_init[layer, j]
            work.counts[layer, j] = 0
        if measured.dt:
            first, last = measured.offsets[layer, sample], measured.offsets[layer, sample + 1]
            work.spikes[layer] = last - first
            for s in range(last - first):
                work.spike_neuron[layer, s] = measured.neurons[first + s]
                time = measured.steps[first + s] * measured.dt
                work.spike_time[layer, s] = min(time, net.duration)
        # With the spikes and the end state measured, only the derivatives need the model.
        if taped or not len(measured.voltages):
            sort_events(net, work, layer, times, channels, len(times))
            cut_segments(net, work, layer, len(times), measured.dt)
            sweep(net, measured, work, layer, taped)
        for s in range(work.spikes[layer]):
            j = work.spike_neuron[layer, s]
            work.spike_rank[layer, s] = work.counts[layer, j]
            work.counts[layer, j] += 1
            most = max(most, work.counts[layer, j])
        if most > net.budget:
            break
        if len(measured.voltages):
            adopt_voltages(net, work, layer, measured.voltages[layer, sample])
        if net.pseudo:
            start_pseudodynamics(net, work, layer)
        times = work.spike_time[layer][: work.spikes[layer]]
        channels = work.spike_neuron[layer]
    return most


@inlined
def _write_results(net: Packed, batch: Batch, work: Workspace, sample: int) -> None:
    top, output, base = len(net.sizes) - 1, batch.output[sample], 0
    for j in range(net.sizes[top]):
        for k in range(work.counts[top, j], output.shape[1]):
            ahead = (k - work.counts[top, j] + 1) * math.pi - work.angle[top, j]
            output[j, k] = net.duration + ahead / net.omega[top, j] if net.pseudo else math.inf
    for s in range(work.spikes[top]):
        if work.spike_rank[top, s] < output.shape[1]:
            output[work.spike_neuron[top, s], work.spike_rank[top, s]] = work.spike_time[top, s]
    for layer in range(top + 1 if len(batch.spikes) else 0):
        for s in range(work.spikes[layer]):
            j, k = base + work.spike_neuron[layer, s], work.spike_rank[layer, s]
            batch.spikes[sample, j, k] = work.spike_time[layer, s]
        base += net.sizes[layer]


@inlined
def _backward(
    net: Packed, cotangents: Batch, work: Workspace, sample: int, gradients: Gradients
) -> None:
    top, output, base = len(net.sizes) - 1, cotangents.output[sample], 0
    for layer in range(top + 1):
        for s in range(work.spikes[layer]):
            j, k = work.spike_neuron[layer, s], work.spike_rank[layer, s]
            work.spike_cotangent[layer, s] = 0
            if len(cotangents.spikes):
                work.spike_cotangent[layer, s] = cotangents.spikes[sample, base + j, k]
            if layer == top and k < output.shape[1]:
                work.spike_cotangent[layer, s] += output[j, k]
        base += net.sizes[layer]
    angle_cotangent = work.angle_cotangent
    for j in range(len(angle_cotangent)):
        angle_cotangent[j] = 0
    for j in range(net.sizes[top] if net.pseudo else 0):
        for k in range(work.counts[top, j], output.shape[1]):
            angle_cotangent[j] -= output[j, k] / net.omega[top, j]
    input_cotangent = gradients.times[cotangents.offsets[sample] : cotangents.offsets[sample + 1]]
    for layer in range(top, -1, -1):
        undo_pseudodynamics(net, work, layer, gradients)
        source_cotangent = work.spike_cotangent[layer - 1] if layer else input_cotangent
        undo_sweep(net, work, layer, gradients, source_cotangent)


@entry
def run_forward(
    net: Packed, measured: Measured, batch: Batch, work: Workspace, first: int, last: int
) -> int:
    """Write the results of these samples; return the most spikes of one neuron."""
    most = 0
    for sample in range(first, last):
        most = max(most, _forward(net, measured, batch, work, sample, np.bool_(False)))
        if most > net.budget:
            break
        _write_results(net, batch, work, sample)
    return most


@entry
def run_backward(
    net: Packed,
    measured: Measured,
    cotangents: Batch,
    work: Workspace,
    first: int,
    last: int,
    gradients: Gradients,
    loss: FirstSpikeLoss,
) -> tuple[int, float]:
    """Add these samples' gradients; return the most spikes of one neuron, and the summed `loss`.

    With labels, this is a batch's only pass. Without, it is the second: running each sample again
    is cheaper than keeping a batch's tape.
    """
    most, total = 0, 0.0
    for sample in range(first, last):
        most = max(most, _forward(net, measured, cotangents, work, sample, np.bool_(True)))
        if most > net.budget:
            break
        if len(loss.labels):
            _write_results(net, cotangents, work, sample)
            times = cotangents.output[sample]
            total += into_cotangents(loss, times, loss.labels[sample], net.duration)
        _backward(net, cotangents, work, sample, gradients)
    return most, total
