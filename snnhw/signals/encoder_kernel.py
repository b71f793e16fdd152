"""The formula of `Encoder`, compiled. No fast-math: ONNX must be able to match it bit for bit."""

import numpy as np

from snnhw.arrays import Array
from snnhw.parallel import kernel


@kernel(inline="always")
def _distances(
    row: Array,
    feature: Array,
    one_to_one: bool,
    center: Array,
    gain: Array,
    magnitude: bool,
    out: Array,
) -> None:
    if one_to_one:  # without the look-up, the loop is vectorised
        for c in range(len(out)):
            out[c] = (np.float32(row[c]) - center[c]) * gain[c]
    else:
        for c in range(len(out)):
            out[c] = (np.float32(row[feature[c]]) - center[c]) * gain[c]
    if magnitude:
        for c in range(len(out)):
            out[c] = abs(out[c])


@kernel()
def encode_values(
    values: Array,
    feature: Array,
    one_to_one: bool,
    center: Array,
    gain: Array,
    magnitude: bool,
    scalars: Array,
    bias_times: Array,
) -> tuple[Array, Array, Array, int]:
    """Offsets, times and channels, and the first sample that holds NaN, or -1."""
    cutoff, start, span = scalars[0], scalars[1], scalars[2]
    always = cutoff == np.inf
    width, missing = len(feature), -1
    distance = np.empty(width, np.float32)
    offsets = np.zeros(len(values) + 1, np.int64)
    for n in range(len(values)):
        _distances(values[n], feature, one_to_one, center, gain, magnitude, distance)
        count = nans = 0
        for c in range(width):
            count += always | (distance[c] < cutoff)
            nans += distance[c] != distance[c]
        if nans and missing < 0:
            missing = n
        offsets[n + 1] = offsets[n] + count + len(bias_times)

    times = np.empty(offsets[-1], np.float64)
    channels = np.empty(offsets[-1], np.int32)
    fired = np.empty(width + 1, np.uint32)
    for n in range(len(values)):
        _distances(values[n], feature, one_to_one, center, gain, magnitude, distance)
        size = np.uint64(0)
        for c in range(width):  # no branch, because pixels are hard to predict
            fired[size] = c
            size += np.uint64(always | (distance[c] < cutoff))
        sample_times, sample_channels = times[offsets[n] :], channels[offsets[n] :]
        count = int(np.int64(size))
        for k in range(count):
            clipped = min(max(distance[fired[k]], np.float32(0)), np.float32(1))
            sample_times[k] = start + span * clipped
            sample_channels[k] = fired[k]
        for k in range(len(bias_times)):
            sample_times[count + k] = bias_times[k]
            sample_channels[count + k] = width + k
    return offsets, times, channels, missing
