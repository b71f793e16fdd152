"""Tonic's recordings, which are structured arrays of events."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.data.own_files import unsuited
from snnhw.errors import InputError
from snnhw.signals.encoders import Encoder
from snnhw.signals.events import Events
from snnhw.signals.reading import Reading, TableForm
from snnhw.signals.samples import Split


def events_from_tonic(recordings: Sequence[Array], sensor_size: tuple[int, int, int]) -> Events:
    """Make events of recordings with the fields `t`, `x` and, if the sensor has them, `y`, `p`.

    `sensor_size` is (width, height, polarities); the channel is `(p * height + y) * width + x`.
    """
    if len(sensor_size) != 3 or min(sensor_size) < 1:
        raise InputError(f"sensor_size: expected (width, height, polarities), got {sensor_size}")
    times, channels = [], []
    for sample, recording in enumerate(recordings):
        fields = getattr(getattr(recording, "dtype", None), "names", None) or ()
        needed = ["t", *(axis for axis, size in zip("xyp", sensor_size, strict=True) if size > 1)]
        if not set(needed) <= set(fields) or np.ndim(recording) != 1:
            raise InputError(
                f"sample {sample}: expected a structured array with the fields {', '.join(needed)}"
                "; put a single recording in a list"
            )
        channel = np.zeros(len(recording))
        for axis, size in zip("pyx", reversed(sensor_size), strict=True):
            if axis == "p" and size == 1:  # such sensors write 0 or 1 there, as they please
                continue
            values = recording[axis].astype(np.float64) if axis in fields else np.zeros(1)
            if (bad := ~np.isin(values, np.arange(size))).any():
                raise InputError(
                    f"sample {sample}, event {bad.argmax()}: {axis} is {values[bad][0]:g}, outside "
                    f"0 to {size - 1}; correct it or sensor_size"
                )
            channel = channel * size + values
        times.append(recording["t"])
        channels.append(channel)
    return Events.from_lists(times, channels)


def camera_reading(sensor_size: tuple[int, int, int]) -> Reading:
    """With this, the model knows its sensor, for Tonic's recordings and a camera's tables alike."""
    width, height, polarities = map(int, sensor_size)
    columns = ("x", "y", "p") if polarities > 1 else ("x", "y")
    return Reading(
        table=TableForm(layout="camera", time="t", columns=columns, shape=(height, width))
    )


def are_structured(samples: Any) -> bool:
    listed = isinstance(samples, Sequence) or (isinstance(samples, np.ndarray) and samples.ndim)
    first = samples[0] if listed and len(samples) else None
    return isinstance(first, np.ndarray | np.void) and first.dtype.names is not None


def tonic_split(
    recordings: Any, encoder: Encoder, name: str, given: tuple[int, int, int] | None
) -> Split:
    """Tonic's recordings, on the sensor that the network was trained for, or else that `given`."""
    if encoder.kind != "events":
        raise unsuited(name, "Tonic's recordings", f"the input of a {encoder.kind} encoder")
    if not are_structured(recordings):
        raise InputError("sensor_size: is only for a list of Tonic's recordings; remove it")
    table, known = encoder.reading.table if encoder.reading else None, None
    if table and table.shape:
        height, width = table.shape
        known = width, height, encoder.features // (height * width)
    size = known if given is None else given
    if size is None:
        raise InputError(
            f"{name}: the network does not know the sensor of these recordings; give predict, "
            "encode or evaluate sensor_size=(width, height, polarities), or give a split of "
            "make_dataset"
        )
    if np.prod(size) != encoder.features or known not in (None, tuple(size)):
        wanted = known or f"{encoder.features:,} channels"
        raise InputError(f"sensor_size: is {size}, and the network takes {wanted}; correct it")
    events = events_from_tonic(recordings, size)
    # They state no unit, so they have training's; an import has none, and gets Tonic's.
    return Split(len(events), events.take, time_unit="us" if encoder.step else encoder.time_unit)
