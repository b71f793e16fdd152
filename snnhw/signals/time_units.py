"""Events in another unit of time, or in whole steps."""

from dataclasses import replace

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.messages import warn
from snnhw.signals.config import TimeUnit
from snnhw.signals.events import Events
from snnhw.signals.samples import Samples, Split

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SAMPLED = 100
_SINGLE_ERROR, _DOUBLE_ERROR = 2.0**-22, 2.0**-48  # of a time, after a few operations


def step_starts(times: Array, dt: float) -> Floats:
    """Each time rounded down to a whole number of steps, as Tonic's frames bin events."""
    times = np.asarray(times, np.float64)
    # A time on a step's edge may be stored just short of it, and by more if it was in float32.
    single = (times == times.astype(np.float32)) & (times != np.floor(times))
    error = np.where(single, _SINGLE_ERROR, _DOUBLE_ERROR)
    return np.asarray(np.floor(times / dt * (1 + error)) * dt)


def in_unit(split: Split, unit: TimeUnit) -> Split:
    given, wanted = PER_SECOND[split.time_unit or unit], PER_SECOND[unit]

    def take(indices: Ints) -> Samples:
        events = split.take(indices)
        assert isinstance(events, Events)
        return replace(events, times=events.times * wanted / given)

    return replace(split, take=take, time_unit=unit)


def for_steps(split: Split, dt: float, end: float, nominal: bool, name: object) -> Split:
    """The split for a network whose step has no unit: in seconds, unless that makes no sense."""
    some = split.first(_SAMPLED)
    if not isinstance(some, Events):
        return split
    if nominal and (dt != 1 or split.time_unit):  # or else its times count steps
        warn(
            f"{name}: its events are put into steps of {dt:g}, which is only the tool's default; "
            "load or compile the import with --dt, the length of the bins that it was trained on"
        )
    latest = float(some.times.max(initial=0))
    if split.time_unit not in (None, "s"):
        seconds = latest / PER_SECOND[split.time_unit]
        if latest >= end and seconds >= dt / 2:
            split, latest = in_unit(split, "s"), seconds
        else:
            warn(
                f"{name}: times are taken as they stand, in {split.time_unit}, since a step of "
                f"{dt:g} does not seem to be in seconds; if it should be, give --dt"
            )
    if 0 < latest < dt:
        warn(f"{name}: its events all fall into the first step, of {dt:g}; give --dt in their unit")
    return replace(split, time_unit=None)
