"""Input spikes of a batch of samples, in continuous time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.errors import InputError
from snnhw.messages import warn
from snnhw.reprs import counted
from snnhw.signals.limits import MAX_FEATURES

_LONG = 100  # events a sample, from which copying each sample whole is faster than indexing


@dataclass(frozen=True, eq=False)
class Events:
    """The input spikes of several samples, each spike with a time and a channel.

    The spikes of all samples lie end to end. Sample `n` owns the entries
    `offsets[n]:offsets[n + 1]`, in any order. `Events.from_lists` is the easiest way to make them.

    Args:
        offsets: Where each sample's spikes start, followed by the number of all spikes.
        times: Each spike's time, from 0.
        channels: Each spike's input channel, from 0.
        values: A real number for each event, in place of a spike. Only networks that were imported
            from other tools take these.

    Examples:
        >>> import snnhw
        >>> events = snnhw.Events.from_lists(times=[[0.1, 0.5], [0.3]], channels=[[0, 2], [1]])
        >>> events
        <Events: 2 samples, 3 events on channels 0 to 2, at times 0.1 to 0.5>
        >>> events.take([1]).times.tolist()
        [0.3]
    """

    offsets: Ints  # int64, samples + 1
    times: Floats  # float64
    channels: Ints  # int32
    values: Floats | None = None  # real numbers in place of spikes, for stepped networks only

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        text = f"{counted(len(self), 'sample')}, {counted(len(self.times), 'event')}"
        if len(self.times):
            text += (
                f" on channels {np.min(self.channels)} to {np.max(self.channels)}, at times "
                f"{np.min(self.times):.4g} to {np.max(self.times):.4g}"
            )
        return f"<Events: {text}>"

    @classmethod
    def from_padded(cls, times: Floats, channels: Ints) -> "Events":
        """Make events of arrays that have a row for each sample.

        Args:
            times: The spikes' times, as samples × events. A time of `inf` is padding.
            channels: Their channels, in the same shape, or as one row that holds for all samples.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> snnhw.Events.from_padded([[0.1, 0.5], [0.3, np.inf]], [0, 1])
            <Events: 2 samples, 3 events on channels 0 to 1, at times 0.1 to 0.5>
        """
        times = np.asarray(times, np.float64)
        real = times != np.inf
        offsets = np.concatenate([[0], np.cumsum(real.sum(axis=1))]).astype(np.int64)
        return cls(offsets, times[real], np.broadcast_to(channels, times.shape)[real].astype("i4"))

    def padded(self, multiple: int = 1) -> tuple[Floats, Ints]:
        """Give the events as arrays that have a row for each sample.

        Args:
            multiple: The rows' length is rounded up to a multiple of this.

        Returns:
            The times, padded with `inf`, and the channels, padded with 0. There is no place for
                `values`, so it warns if any differs from 1.

        Examples:
            >>> import snnhw
            >>> events = snnhw.Events.from_lists([[0.1, 0.5], [0.3]], [[0, 2], [1]])
            >>> times, channels = events.padded()
            >>> times.tolist(), channels.tolist()
            ([[0.1, 0.5], [0.3, inf]], [[0, 2], [1, 0]])
        """
        if self.values is not None and np.any(self.values != 1):
            warn("padded: leaves out the events' values; give `simulate` the Events themselves")
        real = self._slots(multiple)
        times = np.full(real.shape, np.inf)
        channels = np.zeros(real.shape, np.int32)
        times[real], channels[real] = self.times, self.channels
        return times, channels

    def padded_values(self) -> Floats:
        """The value of each entry of `padded()`."""
        real = self._slots(1)
        values = np.zeros(real.shape)
        values[real] = 1 if self.values is None else self.values
        return values

    def _slots(self, multiple: int) -> Array:
        """Which entries of the padded rows hold an event."""
        counts = np.diff(self.offsets)
        width = -(-max(1, counts.max(initial=0)) // multiple) * multiple
        return np.asarray(np.arange(width) < counts[:, None])

    @classmethod
    def from_rows(cls, owners: Ints, times: Floats, channels: Ints, samples: int) -> "Events":
        """Make events of one row each, in any order; `owners` says whose sample each is."""
        order = np.argsort(owners, kind="stable")
        offsets = np.searchsorted(owners[order], np.arange(samples + 1)).astype(np.int64)
        return cls(offsets, times[order].astype(np.float64), channels[order].astype(np.int32))

    @classmethod
    def joined(cls, batches: Sequence["Events"], samples: int = 0) -> "Events":
        """One batch after another, and then so many `samples` without events."""
        counts = [batch.offsets[1:] - batch.offsets[:-1] for batch in batches]
        values = [batch.values for batch in batches if batch.values is not None]
        return cls(
            np.cumsum(np.concatenate([[0], *counts, np.zeros(samples, np.int64)])),
            np.concatenate([np.zeros(0), *(batch.times for batch in batches)]),
            np.concatenate([np.zeros(0, np.int32), *(batch.channels for batch in batches)]),
            np.concatenate(values) if values else None,
        )

    def owners(self) -> Ints:
        """The sample of each event."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def take(self, indices: Ints) -> "Events":
        """Give the events of some samples.

        Args:
            indices: The positions of those samples, in the order that you want.

        Examples:
            >>> import snnhw
            >>> events = snnhw.Events.from_lists([[0.1, 0.5], [0.3]], [[0, 2], [1]])
            >>> events.take([1, 0]).times.tolist()
            [0.3, 0.1, 0.5]
        """
        starts = self.offsets[:-1][indices]
        counts = self.offsets[1:][indices] - starts
        offsets = np.zeros(len(counts) + 1, np.int64)
        np.cumsum(counts, out=offsets[1:])
        if offsets[-1] > _LONG * len(counts) and self.values is None:
            runs = list(map(slice, starts.tolist(), (starts + counts).tolist()))
            times = np.concatenate([self.times[run] for run in runs])
            return Events(offsets, times, np.concatenate([self.channels[run] for run in runs]))
        chosen = np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])
        values = None if self.values is None else self.values[chosen]
        return Events(offsets, self.times[chosen], self.channels[chosen], values)

    def each_with(self, times: Floats, channels: Ints) -> "Events":
        """These events, with the given ones added at the end of every sample."""
        offsets = self.offsets + len(times) * np.arange(len(self.offsets))
        runs = list(map(slice, self.offsets[:-1].tolist(), self.offsets[1:].tolist()))

        def extended(column: Array, more: Array) -> Array:
            more = more.astype(column.dtype)
            parts = (part for run in runs for part in (column[run], more))
            return np.concatenate([column[:0], *parts])

        return Events(offsets, extended(self.times, times), extended(self.channels, channels))

    def check(self, place: Callable[[int], str], channels: int | None = None) -> None:
        """Refuse, by the `place` of its sample, an event that no network could take."""
        check_events(self.times, self.channels, lambda at: place(int(self.owners()[at])), channels)

    @classmethod
    def from_lists(
        cls,
        times: Sequence[Array],
        channels: Sequence[Array],
        place: Callable[[int], str] = "sample {}".format,
    ) -> "Events":
        """Make checked, time-sorted events of each sample's array of times and of channels."""
        if len(times) != len(channels):
            raise InputError(f"events: {len(times)} lists of times but {len(channels)} of channels")
        for sample, pair in enumerate(zip(times, channels, strict=True)):
            sample_times, sample_channels = map(np.asarray, pair)
            numbers = sample_times.dtype.kind in "iuf" and sample_channels.dtype.kind in "iuf"
            if not numbers or sample_times.ndim != 1 or sample_times.shape != sample_channels.shape:
                raise InputError(f"{place(sample)}: expected one time and one channel an event")
        owners = np.repeat(np.arange(len(times)), [len(train) for train in times])
        with np.errstate(invalid="ignore"):
            all_times, all_channels = (np.concatenate([[], *part]) for part in (times, channels))
        check_events(all_times, all_channels, lambda at: place(int(owners[at])))
        if ((np.diff(all_times) < 0) & (np.diff(owners) == 0)).any():
            order = np.argsort(all_times, kind="stable")
            owners, all_times, all_channels = owners[order], all_times[order], all_channels[order]
        return cls.from_rows(owners, all_times, all_channels, len(times))


def check_events(
    times: Array, channels: Array, place: Callable[[int], str], count: int | None = None
) -> None:
    """Refuse a bad time, or a channel that is not below `count`, by the event's `place`."""
    count = count or MAX_FEATURES
    if len(times) and channels.dtype.kind in "iu":  # the usual case, without any new array
        in_time = times.min() >= 0 and times.max() < np.inf
        if in_time and channels.min() >= 0 and int(channels.max()) < count:
            return
    good = np.isfinite(times) & (times >= 0)
    if not good.all():
        at = int(good.argmin())
        raise InputError(
            f"{place(at)}: the time {times[at]:g} is outside the trial; give a finite time from 0"
        )
    good = (channels >= 0) & (channels < count)
    if channels.dtype.kind == "f":
        good &= channels == np.floor(channels)
    if not good.all():
        at = int(good.argmin())
        raise InputError(
            f"{place(at)}: unknown channel {channels[at]:g}; expected a whole number from 0 to "
            f"{count - 1}, so correct it or train with more data.channels"
        )
