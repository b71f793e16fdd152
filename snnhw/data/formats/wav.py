"""WAV files of whole or floating-point numbers, mixed down to one channel."""

import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snnhw.arrays import Array
from snnhw.errors import InputError
from snnhw.files import read_bytes
from snnhw.messages import NOT_FINITE
from snnhw.signals.limits import MAX_RECORDING_BYTES, SOUND_RATES

CONVERT = "convert it to a PCM WAV file, as with `ffmpeg -i IN OUT.wav`"
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}
_OPEN_ENDED = 0x7FFF0000  # a program that writes to a pipe states a size from here up


class Wav(NamedTuple):
    """What a header says."""

    code: int
    channels: int
    rate: int
    block: int  # the bytes of one point
    start: int = 0
    size: int = 0  # of the sound, in bytes

    @classmethod
    def raw(cls, rate: int) -> "Wav":
        """One channel of 16 bits."""
        return cls(_PCM, 1, rate, 2)

    @classmethod
    def of(cls, content: Any, path: object, piped: bool = False) -> "Wav":
        """From a file's bytes or, if it is `piped`, those before its sound."""
        if not is_wav(content):
            problem = "does not start as a WAV file does" if content else "is empty"
            raise InputError(f"{path}: {problem}; copy it again, or {CONVERT}")
        header, start, size = _chunks(content, path, piped)
        code, channels, rate, _, block, bits = struct.unpack_from("<HHIIHH", header)
        if code == _EXTENSIBLE and len(header) >= 26:
            (code,) = struct.unpack_from("<H", header, 24)
        if code not in _WIDTHS:
            raise InputError(f"{path}: is compressed (WAV format {code:#x}); {CONVERT}")
        width = block // max(channels, 1)
        if width not in _WIDTHS[code] or width * channels != block or not 0 < bits <= 8 * width:
            raise InputError(
                f"{path}: its header is damaged ({channels} channels of {bits} bits in {block} "
                f"bytes); {CONVERT}"
            )
        check_rate(rate, path)
        if size % block:
            raise InputError(f"{path}: is cut short in the middle of a value; copy it again")
        return cls(code, channels, rate, block, start, size)

    def decode(self, body: bytes) -> Array:
        """Points × 1 in float32, with full scale at 1."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = _decode(body, self.code, self.block // self.channels)
            values = values.reshape(-1, self.channels)
            return values if self.channels == 1 else values.mean(axis=1, keepdims=True)


def read_wav(path: Path) -> tuple[Array, int]:
    """Read a WAV file as points × 1 in float32, with full scale at 1, and its rate."""
    wav = Wav.of(content := read_bytes(path, MAX_RECORDING_BYTES), path)
    if not wav.size:
        raise InputError(f"{path}: holds no sound; record it again, or remove it")
    values = wav.decode(content[wav.start : wav.start + wav.size])
    if wav.code == _FLOAT and not np.isfinite(values).all():
        raise InputError(f"{path}: {NOT_FINITE}")
    return values, wav.rate


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64") and start[8:12] == b"WAVE"


def check_rate(rate: int, path: object) -> None:
    if not SOUND_RATES[0] <= rate <= SOUND_RATES[1]:
        raise InputError(
            f"{path}: has a rate of {rate:,} Hz; resample it to between {SOUND_RATES[0]:,} and "
            f"{SOUND_RATES[1]:,}"
        )


def _chunks(content: Any, path: object, piped: bool) -> tuple[bytes, int, int]:
    """The chunk `fmt `, and the start and the size of `data`."""
    found: dict[bytes, Any] = {}
    at = 12
    while at + 8 <= len(content) and not {b"fmt ", b"data"} <= found.keys():
        name, size = struct.unpack_from("<4sI", content, at)
        at += 8
        if name == b"data" and piped:
            size = 0
        elif name == b"data" and size >= _OPEN_ENDED:
            stated = found.get(b"ds64", b"")[8:16]  # where RF64 keeps the size
            size = int.from_bytes(stated, "little") or len(content) - at
        if at + size > len(content):
            raise InputError(
                f"{path}: is cut short ({len(content):,} of {at + size:,} bytes); copy it again"
            )
        if name in (b"fmt ", b"data", b"ds64"):
            found[name] = (at, size) if name == b"data" else content[at : at + size]
        at += size
        if size % 2 and not content[at : at + 1].isalpha():  # some writers leave the padding out
            at += 1
    if len(found.get(b"fmt ", b"")) < 16 or b"data" not in found:
        raise InputError(f"{path}: is damaged or cut short before its sound; copy it again")
    return found[b"fmt "], *found[b"data"]


def _decode(body: bytes, code: int, width: int) -> Array:
    if code == _FLOAT:
        return np.frombuffer(body, f"<f{width}").astype(np.float32)
    if width == 1:  # the only width without a sign
        return (np.frombuffer(body, np.uint8).astype(np.float32) - 128) / 128
    if width == 3:
        wide = np.zeros((len(body) // 3, 4), np.uint8)
        wide[:, 1:] = np.frombuffer(body, np.uint8).reshape(-1, 3)
        body, width = wide.tobytes(), 4
    return np.frombuffer(body, f"<i{width}").astype(np.float32) * np.float32(2.0 ** (1 - 8 * width))
