"""Recordings of any length, which are read in blocks, and what a causal front end makes of them."""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import chain

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.errors import InputError
from snnhw.messages import warn
from snnhw.reprs import counted
from snnhw.signals.causal import Causal, Mel, Raster
from snnhw.signals.events import Events
from snnhw.signals.listener import Listener
from snnhw.signals.sampled import Signal
from snnhw.signals.tracks import Track

BLOCK_VALUES = 2**18
_MOST_IN_MEMORY = 2**22  # bytes of one array; a larger one lies in a temporary file
_RATE_TOLERANCE = 0.02
_OFTEN = 0.05  # of the steps; now and then, any signal meets the limit of its values


@dataclass(frozen=True, eq=False)
class Recording:
    name: str  # for messages
    rate: float
    length: int  # points
    sensors: int
    blocks: Callable[[], Iterator[Array]]  # all points in turn, each block as points × sensors
    track: Track | None = None
    noise: bool = False  # for a detector: it is the background to which others are added
    _rasters: dict[Causal, Ints] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, points: Array, rate: float, name: str, track: Track | None = None) -> "Recording":
        size = max(1, BLOCK_VALUES // points.shape[1])

        def blocks() -> Iterator[Array]:
            return (points[first : first + size] for first in range(0, len(points), size))

        return cls(name, rate, len(points), points.shape[1], blocks, track)

    @property
    def duration(self) -> float:
        return self.length / self.rate

    def whole(self) -> Array:
        return np.concatenate([np.zeros((0, self.sensors), np.float32), *self.blocks()])

    def signal(self) -> Signal:
        return Signal(self.whole, self.rate, self.name)

    def part(self, first: int, last: int) -> "Recording":
        """From one point up to another, as a recording that starts there."""

        def blocks() -> Iterator[Array]:
            at = 0
            for block in self.blocks():
                if at >= last:
                    return
                if at + len(block) > first:
                    yield block[max(first - at, 0) : last - at]
                at += len(block)

        track = None if self.track is None else self.track.part(first / self.rate, last / self.rate)
        return replace(self, length=min(last, self.length) - first, blocks=blocks, track=track)

    def raster(self, front_end: Causal) -> Ints:
        """Steps × channels. It is kept for as long as the same front end asks."""
        if front_end not in self._rasters:
            listener = Listener(front_end)
            blocks = suited_blocks(front_end, self.blocks(), self.rate, self.name)
            raster = stored(map(listener.feed, blocks), np.int16).reshape(-1, front_end.channels)
            warn_of_range(listener, self.name)
            self._rasters.clear()
            self._rasters[front_end] = raster
        return self._rasters[front_end]


def stored(blocks: Iterable[Array], dtype: type) -> Array:
    """The blocks end to end, flat. Memory holds only those parts of a long one that are in use."""
    with tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY) as file:
        for block in blocks:
            file.write(np.asarray(block, dtype).tobytes())
        if file.tell() > _MOST_IN_MEMORY:
            return np.asarray(np.memmap(file, dtype, "r"))
        file.seek(0)
        return np.frombuffer(file.read(), dtype)


def stacked(rasters: Sequence[Ints], steps: int, channels: int) -> Ints:
    """As samples × steps × channels, with silence after those that are shorter."""
    batch = np.zeros((len(rasters), steps, channels), np.int16)
    for row, raster in zip(batch, rasters, strict=True):
        row[: len(raster)] = raster
    return batch


def step_events(front_end: Causal, rasters: Ints) -> Events:
    """Samples × steps × channels as the host's input."""
    flat, (samples, steps, channels) = rasters.ravel(), rasters.shape
    places = np.flatnonzero(flat != 0)
    offsets = np.searchsorted(places, np.arange(samples + 1) * steps * channels)
    values = flat[places] * front_end.unit if front_end.graded else None
    rows, columns = np.divmod(places.astype(np.uint32), np.uint32(channels))
    times = (rows % np.uint32(max(steps, 1))) * front_end.step
    return Events(offsets, times, columns.astype(np.int32), values)


def check_points(front_end: Causal, points: Array, name: object, before: int = 0) -> None:
    """Refuse points × sensors that the front end cannot take. So many came `before` them."""
    if points.shape[1] != front_end.sensors:
        fix = "mix the channels down" if isinstance(front_end, Mel) else "give points × sensors"
        raise InputError(
            f"{name}: has {counted(points.shape[1], 'sensor')}, and the network takes "
            f"{front_end.sensors}; {fix}"
        )
    if isinstance(front_end, Raster):
        good, what = (points == 0) | (points == 1), "the network takes spikes, as 0 or 1"
    else:
        good, what = np.isfinite(points), "fill it in, or start a new recording after it"
    if not good.all():
        point, sensor = np.argwhere(~good)[0]
        raise InputError(
            f"{name}: point {before + point:,} (at {(before + point) / front_end.rate:g} s) holds "
            f"{points[point, sensor]:g}{f' for sensor {sensor}' * (points.shape[1] > 1)}; {what}"
        )


def check_rate(front_end: Causal, rate: float, name: object, doubt: float = 0.0) -> None:
    """`doubt` is the share by which `rate` may be misjudged."""
    if abs(rate / front_end.rate - 1) > _RATE_TOLERANCE + doubt:
        raise InputError(
            f"{name}: has {rate:g} points a second, and the network takes {front_end.rate:g}; "
            "resample it, or train on data of this rate"
        )


def suited_blocks(
    front_end: Causal, blocks: Iterable[Array], rate: float, name: object
) -> Iterator[Array]:
    """The blocks, checked and at the front end's rate. Only sound is resampled."""
    wanted = front_end.rate
    if front_end.resamples and rate != wanted:
        lacks = ", so the highest bands stay silent" * (rate < wanted)
        warn(f"{name}: is resampled from {rate:,g} Hz to the network's {wanted:,g} Hz{lacks}")
        blocks = resampled(blocks, rate, wanted)
    else:
        check_rate(front_end, rate, name)
    before = 0
    for block in blocks:
        check_points(front_end, block, name, before)
        before += len(block)
        yield block


def resampled(blocks: Iterable[Array], rate: float, wanted: float) -> Iterator[Array]:
    """What SciPy's `resample_poly` gives for the whole sound."""
    from scipy.signal import resample_poly

    up, down = Fraction(wanted / rate).limit_denominator(1000).as_integer_ratio()
    margin = down * math.ceil(10 * max(up, down) / up / down + 1)  # beyond its filter's reach
    held = silence = np.zeros((margin, 1), np.float32)
    for block in chain(blocks, [silence]):
        held = np.concatenate([held, block])
        usable = len(held) - 2 * margin
        usable -= 0 if block is silence else usable % down
        if usable > 0:
            whole = resample_poly(held, up, down, axis=0)
            yield whole[margin * up // down :][: -(-usable * up // down)]
            held = held[usable:]


def warn_of_range(listener: Listener, name: object) -> bool:
    """Of a signal that is too strong. Returns whether it did."""
    steps = listener.steps
    if listener.clipped_points:
        warn(
            f"{name}: {counted(listener.clipped_points, 'point')} lay beyond the front end's range "
            "and were clipped to it; give sound from -1 to 1, and sensors in training's units"
        )
    elif listener.clipped_steps > _OFTEN * max(steps, 1000):
        warn(
            f"{name}: in {listener.clipped_steps:,} of {steps:,} steps the signal is far stronger "
            "than in training, and was clipped; give it in training's units"
        )
    else:
        return False
    return True
