"""Blending, shifting and dropping events in one pass, compiled."""

import numpy as np

from snnhw.arrays import Array
from snnhw.parallel import kernel

_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)


@kernel(fastmath={"reassoc"})
def mean_times(offsets: Array, times: Array, samples: Array) -> Array:
    """The mean time of each sample's events; NaN for a sample without any."""
    means = np.empty(len(samples))
    for n, sample in enumerate(samples):
        sample_times, total = times[offsets[sample] : offsets[sample + 1]], 0.0
        for k in range(len(sample_times)):
            total += sample_times[k]
        means[n] = total / len(sample_times)
    return means


@kernel()
def change_events(
    offsets: Array,
    times: Array,
    channels: Array,
    samples: Array,
    partners: Array,
    delays: Array,
    moves: Array,
    keep: float,
    seed: int,
    tick: float,
    trial: tuple[float, float, float],
    width: int,
) -> tuple[Array, Array, Array]:
    """Sample `n` of the result is `samples[n]` and, unless that is -1, `samples[partners[n]]`.

    `delays` has an entry for each of `samples`, in ticks unless `tick` is 0; `moves` one for each
    result. An event stays if `start + span * time < end`, the three numbers of `trial`.
    """
    start, span, end = trial
    new_offsets = np.zeros(len(partners) + 1, np.int64)
    firsts, lasts = offsets[:-1][samples], offsets[1:][samples]
    most = (lasts - firsts).sum() + 1
    new_times, new_channels = np.empty(most, np.float64), np.empty(most, np.int32)
    state, count, per_tick = np.uint64(seed), np.uint64(0), 1 / tick
    for n in range(len(partners)):
        blended = partners[n] >= 0
        bar = np.uint64((0.5 * keep if blended else keep) * 2.0**32)
        for source in (n, np.int64(partners[n])):
            if source < 0:
                continue
            sample_times = times[firsts[source] : lasts[source]]
            sample_channels = channels[firsts[source] : lasts[source]]
            delay, move = delays[source], moves[n]
            for k in range(len(sample_times)):  # no branch, because the draws cannot be predicted
                time = sample_times[k]
                time = (np.rint(time * per_tick) + delay) * tick if tick else time + delay
                channel = sample_channels[k] + move
                state = state * _MULTIPLIER + _INCREMENT  # Knuth's; only its high bits are used
                new_times[count], new_channels[count] = time, channel
                inside = (time >= 0) & (start + span * time < end)
                known = (channel >= 0) & (channel < width)
                count += np.uint64(inside & known & (state >> np.uint64(32) < bar))
        if blended and tick:
            first, last = new_offsets[n], np.int64(count)
            left = _thin(new_times[first:last], new_channels[first:last], per_tick, width)
            count = np.uint64(first + left)
        new_offsets[n + 1] = count
    return new_offsets, new_times[: new_offsets[-1]], new_channels[: new_offsets[-1]]


@kernel()
def _thin(times: Array, channels: Array, per_tick: float, width: int) -> int:
    """Move the first event of each tick and channel to the front, and count those."""
    latest = 0.0
    for k in range(len(times)):
        latest = max(latest, times[k])
    taken = np.zeros((int(latest * per_tick + 0.5) + 1) * width, np.bool_)
    count = np.uint64(0)
    for k in range(len(times)):
        slot = np.uint64(int(times[k] * per_tick + 0.5) * width + channels[k])
        times[count], channels[count] = times[k], channels[k]
        count += np.uint64(not taken[slot])
        taken[slot] = True
    return int(np.int64(count))
