"""The arrays that the kernel reads and writes. The first axis of most is the layer."""

from typing import Any, NamedTuple

import numpy as np

from snnhw.arrays import Array, aligned
from snnhw.trace.llvm import LANES


class Packed(NamedTuple):
    """A network, packed into padded arrays."""

    weights: Array  # w / r; for each layer, one padded row an input
    weight_start: Array
    inputs: Array
    sizes: Array
    widths: Array  # sizes padded to whole vectors, with neurons at (0, 0) that never fire
    reach: Array  # the largest |w / r| of each input
    delays: Array
    y_init: Array
    p_init: Array
    omega: Array  # for each neuron; all equal unless a chip's time constants were calibrated
    duration: Any
    r: Any
    budget: int
    pseudo: bool
    delayed: bool


class Measured(NamedTuple):
    """A chip's spikes, all layers end to end. With `dt` 0 there are none: the kernel finds them."""

    dt: Any
    offsets: Array  # layers × (samples + 1)
    steps: Array
    neurons: Array
    voltages: Array  # layers × samples × width at the trial's end; empty if not read
    sines: Array  # layers × gap in half steps × width; a trial may end between two steps
    cosines: Array


class Batch(NamedTuple):
    """Input events and results, or their cotangents. An empty result array is not wanted."""

    offsets: Array
    times: Array
    channels: Array
    output: Array  # samples × outputs × n_spikes
    spikes: Array  # samples × all neurons × budget


class FirstSpikeLoss(NamedTuple):
    """The arguments of `first_spike_cross_entropy`."""

    labels: Array  # empty where the cotangents are given
    temperature: float = 1.0
    early: float = 0.0
    deadline: float = np.inf  # the time of one more rival


class Gradients(NamedTuple):
    weights: Array  # with respect to w / r, laid out as in `Packed`
    v_init: Array  # with respect to v / r
    delays: Array
    times: Array  # of the input events; empty if not wanted


class Workspace(NamedTuple):
    """One sample's pass. A segment is the inputs of one instant, then the flow to the next."""

    event_time: Array
    event_channel: Array
    event_source: Array  # its index among the previous layer's spikes, or the input events
    segment_time: Array
    segment_first: Array  # its first event
    segment_rescaled: Array
    segments: Array
    spike_neuron: Array
    spike_segment: Array
    spike_rank: Array  # how many earlier spikes its neuron has
    spike_y: Array
    spike_p: Array
    spike_time: Array
    spike_cotangent: Array
    spikes: Array
    counts: Array
    y: Array
    p: Array
    angle: Array  # at the start of the pseudodynamics
    tape: Array  # three rows a segment: y², y (p + p'), and the square of a rescaling after it
    tape_start: Array
    carried: Array  # the one number a neuron that the backward pass carries
    angle_cotangent: Array
    scratch: Array
    columns: Array  # scratch, as long as the events
    indices: Array


def make_workspace(net: Packed, measured: Measured, input_events: int) -> Workspace:
    real, layers, width = net.weights.dtype, len(net.sizes), int(net.widths.max())
    if measured.dt:
        spikes = np.diff(measured.offsets).max(axis=1, initial=0)
        cuts = spikes
    else:
        # One spike over the budget for each neuron, so that a segment's spikes always have room.
        spikes = net.sizes * (net.budget + 1)
        cuts = np.ceil(1.01 * net.duration * net.omega[:, 0] / (np.pi / 2)).astype(int)
    segments = np.append(input_events, spikes[:-1]) + cuts + 3
    longest = int(max(segments.max(), spikes.max())) + LANES + 1
    tape_start = np.append(0, np.cumsum(3 * segments * net.widths))

    def table(dtype: Any) -> Array:
        return np.empty((layers, longest), dtype)

    y, p, angle = aligned((3, layers, width), real)
    carried, angle_cotangent, scratch = aligned((3, width), real)

    return Workspace(
        event_time=table(real),
        event_channel=table(np.int32),
        event_source=table(np.int32),
        segment_time=table(real),
        segment_first=table(np.int32),
        segment_rescaled=table(np.bool_),
        segments=np.zeros(layers, np.int64),
        spike_neuron=table(np.int32),
        spike_segment=table(np.int32),
        spike_rank=table(np.int32),
        spike_y=table(real),
        spike_p=table(real),
        spike_time=table(real),
        spike_cotangent=table(real),
        spikes=np.zeros(layers, np.int64),
        counts=np.empty((layers, width), np.int32),
        y=y,
        p=p,
        angle=angle,
        tape=aligned(tape_start[-1], real, fill=None),
        tape_start=tape_start,
        carried=carried,
        angle_cotangent=angle_cotangent,
        scratch=scratch,
        columns=np.empty((2, longest), real),
        indices=np.empty((2, longest), np.int32),
    )
