"""Events in another unit of time."""

from dataclasses import replace

from snnhw.arrays import Ints
from snnhw.messages import warn
from snnhw.signals.config import TimeUnit
from snnhw.signals.events import Events
from snnhw.signals.samples import Samples, Split

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SAMPLED = 100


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
    if 0 < latest < dt / 2:
        warn(f"{name}: its events all fall into the first step, of {dt:g}; give --dt in their unit")
    return replace(split, time_unit=None)
