"""Sound files: WAV by snnhw's own reader, and compressed ones through `soundfile`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.data.formats.extras import import_extra
from snnhw.data.formats.wav import CONVERT, check_rate, is_wav, read_wav
from snnhw.errors import InputError
from snnhw.files import first_bytes
from snnhw.messages import NOT_FINITE
from snnhw.signals import limits
from snnhw.signals.sampled import Signal

_READ = {
    "MP3": rb"ID3[\x02-\x04]|\xff[\xfb\xfa\xf3\xf2\xe3][\x10-\xef]",
    "FLAC": rb"fLaC[\x00\x80]",
    "Ogg": rb"OggS\x00",
    "AIFF": rb"FORM....AIF",
    "big-endian WAV": rb"RIFX....WAVE",
}
_MARKS = _READ | {"MP4 or M4A": rb"\x00...ftyp", "WebM": rb"\x1a\x45\xdf\xa3"}


def is_sound(start: bytes) -> bool:
    """Whether a file's first 12 bytes are those of a sound format."""
    return is_wav(start) or sound_format(start) is not None


def sound_signal(path: Path) -> Signal:
    """A sound file as a signal. It is checked now, and read again when its values are needed."""
    return Signal(lambda: read_sound(path)[0], read_sound(path)[1], str(path))


def read_sound(path: Path) -> tuple[Array, int]:
    """Read a sound as points × 1 in float32, with full scale at 1, and its rate."""
    if (name := sound_format(first_bytes(path))) is None:
        return read_wav(path)
    with open_compressed(path) as file:
        rate, stated = file.samplerate, file.frames
        if stated * file.channels > limits.MAX_SOUND_VALUES:
            raise InputError(
                f"{path}: unpacks to over the limit of {limits.MAX_SOUND_VALUES:,} values; "
                "cut it into a file for each sample"
            )
        values = file.read(stated, dtype="float32", always_2d=True)
    if not len(values) or (len(values) < stated and name != "MP3"):  # whose length is an estimate
        raise _damaged(path, name)
    if not np.isfinite(values).all():
        raise InputError(f"{path}: {NOT_FINITE}")
    return values.mean(axis=1, keepdims=True), rate


@contextmanager
def open_compressed(path: Path) -> Iterator[Any]:
    """As a `SoundFile`. Damage that shows while it is read is refused too."""
    if (name := sound_format(first_bytes(path))) not in _READ:
        raise InputError(f"{path}: is {name} sound, which is not read; {CONVERT}")
    soundfile = import_extra("soundfile", f"{path}: is {name} sound", "convert it to WAV")
    try:
        with path.open("rb") as content, soundfile.SoundFile(content) as file:
            check_rate(file.samplerate, path)
            if file.frames >= 2**62:  # the library found no end
                raise _damaged(path, name)
            yield file
    except RuntimeError:
        raise _damaged(path, name) from None


def _damaged(path: Path, name: str | None) -> InputError:
    return InputError(
        f"{path}: is {name} sound that is damaged, cut short or empty; copy it again, or {CONVERT}"
    )


def sound_format(start: bytes) -> str | None:
    return next((name for name, mark in _MARKS.items() if re.match(mark, start, re.S)), None)
