"""What is said of samples before an encoder takes them."""

from collections.abc import Callable

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.errors import InputError
from snnhw.messages import NOT_FINITE, warn
from snnhw.signals.config import TIMED_KINDS
from snnhw.signals.encoders import (
    OUTSIDE_FIX,
    Encoder,
    as_values,
    coded_values,
    data_events,
    in_trial,
)
from snnhw.signals.events import Events
from snnhw.signals.front_ends import warn_of_recordings, warn_of_scale
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import Samples, Split
from snnhw.signals.usual import Usual, Watch, of_a_series, of_a_sound, of_pixels

_FATES = {
    "latency": ("values outside the encoder's fitted range", "clipped to it"),
    "population": ("values far outside the encoder's fitted range", "sent as no spike"),
    "passthrough": ("spikes outside the trial", "dropped if late and clipped if early"),
    **dict.fromkeys(TIMED_KINDS, ("events after the trial", "dropped")),
}


def check_split(encoder: Encoder, split: Split, name: str = "the data", unlike: bool = True) -> int:
    """Count what `encode` will clip or drop, and warn once; refuse by row what it would refuse.

    With `unlike`, it also warns of samples that are unlike training's.
    """
    if split.reading and encoder.reading and (what := split.reading.differs_from(encoder.reading)):
        raise InputError(
            f"{name}: differs from the network's training data in its {what}; give the path of "
            "the file or folder itself, which is then read as in training"
        )
    if (split.recordings is not None) and not encoder.causal:
        raise InputError(
            f"{name}: holds streams, and the network answers once for each sample; give it "
            "samples that are cut as in training"
        )
    if encoder.causal:
        if unlike:
            _watch_recordings(encoder, split)
        return 0
    if encoder.step and _settled_for_steps(encoder, split):
        return 0
    timed = encoder.timed or encoder.kind == "passthrough"
    count, affected, first = 0, 0, ""
    for indices, samples in split.batches(250):
        batch = split.subset(indices)
        if encoder.timed:
            events = data_events(encoder, samples, batch.place)
            late = in_trial(encoder, events, batch.place)[1]
            outside = np.diff(np.searchsorted(late, events.offsets))
        else:
            outside = _count_outside(encoder, as_values(encoder, samples), batch.place)
        count, affected = count + int(outside.sum()), affected + int(np.count_nonzero(outside))
        if count and not first:
            first = batch.place(int(np.flatnonzero(outside)[0]))
            if timed and encoder.outside == "refuse":
                raise InputError(f"{first}: has a spike outside the trial; {OUTSIDE_FIX}")
    if encoder.front_end is not None:
        warn_of_recordings(encoder.front_end, split)
    if unlike:
        _warn_if_unlike(encoder, split)
    if count:
        what, fate = _FATES[encoder.kind]
        cut = f"; that cuts {affected:,} of {len(split):,} samples short" if encoder.timed else ""
        warn(f"{name}: {what}, {fate}: {count:,} (first at {first}){cut}")
    return count


def _settled_for_steps(encoder: Encoder, split: Split) -> bool:
    """Whether a stepped network's split needs no more checks. It refuses late events itself."""
    latest, place = 0.0, ""
    for indices, samples in split.batches(250):
        if not isinstance(samples, Events):
            return isinstance(samples, np.ndarray)
        samples.check(split.subset(indices).place, encoder.features)
        if samples.times.max(initial=0) > latest:
            at = int(samples.times.argmax())
            latest, place = samples.times[at], split.place(int(indices[samples.owners()[at]]))
    if encoder.step and encoder.end and latest >= encoder.end and encoder.outside == "refuse":
        raise InputError(
            f"{place}: the event at time {latest:g} is outside the trial, which ends at "
            f"{encoder.end:g}, in steps of {encoder.step:g}. Load or compile the import with the "
            "--dt of the bins that it was trained on; if that is right, remove late events, or "
            f"give --steps {int(latest / encoder.step + 1e-9) + 1} or more"
        )
    return encoder.outside == "refuse"


def _count_outside(encoder: Encoder, values: Array, place: Callable[[int], str]) -> Array:
    """For each sample, how many of its values are out of range."""
    if values.dtype != np.uint8:
        usable = ~np.isnan(values) if encoder.kind == "passthrough" else np.isfinite(values)
        if not usable.all():
            raise InputError(f"{place(int(usable.all(axis=1).argmin()))}: {NOT_FINITE}")
    if encoder.kind == "threshold":
        return np.zeros(len(values), int)
    table, values = encoder.table, coded_values(encoder, values)
    if encoder.kind == "population":
        low, high = np.full(encoder.coded, np.inf), np.full(encoder.coded, -np.inf)
        np.minimum.at(low, table.feature, table.center - 1 / table.gain)
        np.maximum.at(high, table.feature, table.center + 1 / table.gain)
        return np.asarray((((values < low) | (values > high)) & (low < high)).sum(axis=1))
    with np.errstate(over="ignore"):
        chosen = values if table.one_to_one else values[:, table.feature]
        distance = (chosen - table.center) * table.gain
    if encoder.kind == "passthrough":
        late = (distance >= 1) & (chosen != np.inf)
    else:  # the margin is float32's rounding at the far end of the range
        late = (distance > 1 + 1e-6) & (encoder.cutoff is None)
    return np.asarray(((distance < 0) | late).sum(axis=1))


def statistics_of(encoder: Encoder, usual: Usual, samples: Samples) -> Floats | None:
    """Samples × the statistics that `usual` bounds; None if they come as a front end's events."""
    if isinstance(samples, Events):
        return np.diff(samples.offsets)[:, None] * 1.0 if usual.form == "events" else None
    if isinstance(samples, Signals):
        of = of_a_sound if usual.form == "sound" else of_a_series
        return np.array([of(signal.read()) for signal in samples])
    if encoder.series:
        return np.array([of_a_series(points) for points in encoder.series.in_time(samples)])
    rows = as_values(encoder, samples)
    return of_pixels(rows, usual.steadiest) if usual.form == "pixels" else rows.astype(np.float64)


def _warn_if_unlike(encoder: Encoder, split: Split) -> None:
    if usual := encoder.usual:
        found = [statistics_of(encoder, usual, samples) for _, samples in split.batches(250)]
        if parts := [x for x in found if x is not None]:
            usual.warn_of(np.concatenate(parts), split.place, encoder.sensor_names)
    elif encoder.delta and len(split) and not isinstance(split.first(), Events):
        warn_of_scale(encoder.delta, split)


def _watch_recordings(encoder: Encoder, split: Split) -> None:
    """What a front end refuses is found as it reads them."""
    for recording in split.recordings or ():
        if encoder.usual and encoder.causal and recording.sensors == encoder.causal.sensors:
            watch = Watch(encoder.usual, recording.rate, recording.name, encoder.sensor_names)
            if any(map(watch.feed, recording.blocks())):
                return
