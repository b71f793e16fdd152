"""Input spikes of a batch of samples, in continuous time."""

from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Events:
    """Sample `n` owns the entries `offsets[n]:offsets[n + 1]`, in any order."""

    offsets: Ints  # int64, samples + 1
    times: Floats  # float64
    channels: Ints  # int32

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @classmethod
    def from_padded(cls, times: Floats, channels: Ints) -> "Events":
        """From samples × events arrays in which a time of `inf` is padding."""
        times = np.asarray(times, np.float64)
        real = times != np.inf
        offsets = np.concatenate([[0], np.cumsum(real.sum(axis=1))]).astype(np.int64)
        return cls(offsets, times[real], np.broadcast_to(channels, times.shape)[real].astype("i4"))

    def padded(self, multiple: int = 1) -> tuple[Floats, Ints]:
        """Times and channels as samples × events, padded with `inf` and 0 to a `multiple`."""
        counts = np.diff(self.offsets)
        width = -(-max(1, counts.max(initial=0)) // multiple) * multiple
        real = np.arange(width) < counts[:, None]
        times = np.full(real.shape, np.inf)
        channels = np.zeros(real.shape, np.int32)
        times[real], channels[real] = self.times, self.channels
        return times, channels

    @classmethod
    def from_rows(cls, owners: Ints, times: Floats, channels: Ints, samples: int) -> "Events":
        """From one row an event, in any order; `owners` says which sample each belongs to."""
        order = np.argsort(owners, kind="stable")
        offsets = np.searchsorted(owners[order], np.arange(samples + 1)).astype(np.int64)
        return cls(offsets, times[order].astype(np.float64), channels[order].astype(np.int32))

    def owners(self) -> Ints:
        """The sample of each event."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def take(self, indices: Ints) -> "Events":
        """Those samples, in that order."""
        starts = self.offsets[:-1][indices]
        counts = self.offsets[1:][indices] - starts
        offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
        chosen = np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])
        return Events(offsets, self.times[chosen], self.channels[chosen])
