"""N-MNIST's files. An event is x, y, a bit of polarity and 23 bits of microseconds."""

from pathlib import Path

import numpy as np

from snnhw.errors import InputError
from snnhw.files import read_bytes
from snnhw.signals.events import Events
from snnhw.signals.limits import MAX_RECORDING_BYTES

SIDE = 34
CHANNELS = 2 * SIDE * SIDE


def starts_as_nmnist(start: bytes) -> bool:
    """Whether a `.bin` file starts like N-MNIST, which has no mark, and not like a table."""
    return len(start) < 3 or (start[2] & 0x7F < 8 and start[0] not in (0xFE, 0xFF))


def read_nmnist(path: Path) -> Events:
    """Read one sample's events, on the channels `(p * 34 + y) * 34 + x`."""
    content = read_bytes(path, MAX_RECORDING_BYTES)
    if not content or len(content) % 5:
        raise InputError(
            f"{path}: has {len(content):,} bytes, and N-MNIST's events have 5 each; it is empty, "
            "cut short or of another format, so copy it again"
        )
    x, y, high, middle, low = np.frombuffer(content, np.uint8).reshape(-1, 5).T.astype(np.int32)
    if (outside := np.maximum(x, y) >= SIDE).any():
        at = int(outside.argmax())
        raise InputError(
            f"{path}: event {at} is at x {x[at]}, y {y[at]}, outside N-MNIST's {SIDE} × {SIDE} "
            "pixels; save another camera's events as a table or HDF5"
        )
    times = ((high & 0x7F) << 16 | middle << 8 | low).astype(np.float64)
    return Events(np.array([0, len(x)], np.int64), times, ((high >> 7) * SIDE + y) * SIDE + x)
