"""Frames of JSON and raw arrays: what a worker speaks, and what a recording is made of.

    "SNHW" | version u16 | JSON bytes u32 | array bytes u64 | CRC-32 of the rest u32 | JSON | arrays

Numbers are little-endian. In the JSON, `{"$array": [type, shape, offset]}` stands for an array.
"""

import json
import math
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from snnhw.arrays import Array
from snnhw.errors import BackendError, InputError
from snnhw.formats.plain import PlainError, from_plain
from snnhw.graph.chunks import State
from snnhw.graph.spikes import Spikes

T = TypeVar("T")
VERSION = 1
MAX_JSON_BYTES = 2**24
MAX_ARRAY_BYTES = 2**30
MAGIC = b"SNHW"
PREFIX = struct.Struct("<4sHIQI")
_TYPES = ("b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8")

Message = dict[str, Any]
Read = Callable[[int], bytes]
"""Gives at least one byte and at most that many, or none at the end."""


@dataclass(frozen=True)
class Chunk:
    """The arguments of `Backend.run_chunk`."""

    inputs: Spikes
    steps: int
    state: State | None
    trial: int


class WireError(BackendError):
    """Bytes that are not a message. The text continues a sentence such as "the worker sent"."""


class VersionError(WireError):
    """A frame of another version."""


def pack(message: Message) -> bytes:
    """One frame. `message` holds what JSON can, and NumPy arrays."""
    blocks: list[bytes] = []
    size = 0

    def set_aside(value: Any) -> Any:
        nonlocal size
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.str[1:] not in _TYPES:
            raise InputError(f"{value!r:.60} cannot be sent; give numbers, text, lists or arrays")
        code, offset = value.dtype.str[1:], size
        blocks.append(value.astype(f"<{code}", copy=False).tobytes())
        size += value.nbytes
        return {"$array": [code, value.shape, offset]}

    text = json.dumps(message, default=set_aside, separators=(",", ":")).encode()
    if len(text) > MAX_JSON_BYTES or size > MAX_ARRAY_BYTES:
        raise InputError(
            f"a message of {len(text):,} bytes of JSON and {size:,} of arrays is past the limits "
            f"of {MAX_JSON_BYTES:,} and {MAX_ARRAY_BYTES:,}; use smaller batches"
        )
    body = b"".join([text, *blocks])
    return PREFIX.pack(MAGIC, VERSION, len(text), size, zlib.crc32(body)) + body


def _take(read: Read, count: int) -> bytes:
    # Piece by piece, so that memory follows the bytes that came and not the size declared.
    pieces = []
    while count:
        piece = read(min(count, 2**20))
        if not piece:
            raise EOFError
        pieces.append(piece)
        count -= len(piece)
    return b"".join(pieces)


def _read_prefix(read: Read) -> bytes:
    prefix = b""
    while len(prefix) < PREFIX.size:
        piece = read(PREFIX.size - len(prefix))
        if not piece:
            raise EOFError
        prefix += piece
        # Checked at once: a short line of rubbish may be all that ever comes.
        if not MAGIC.startswith(prefix[: len(MAGIC)]):
            raise WireError(f"{prefix!r}, which is not a message of snnhw")
    return prefix


def unpack(read: Read) -> Message:
    """The next message. Raises `EOFError` if the bytes end first."""
    _, version, text_size, array_size, checksum = PREFIX.unpack(_read_prefix(read))
    if version != VERSION:
        raise VersionError(f"protocol version {version}, and this snnhw has version {VERSION}")
    if text_size > MAX_JSON_BYTES or array_size > MAX_ARRAY_BYTES:
        raise WireError(f"a message of {text_size + array_size:,} bytes, which is past the limit")
    text, block = _take(read, text_size), _take(read, array_size)
    if zlib.crc32(block, zlib.crc32(text)) != checksum:
        raise WireError("a damaged message (its checksum is wrong)")
    used = 0

    def restore(entry: dict[str, Any]) -> dict[str, Any] | Array:
        nonlocal used
        if "$array" not in entry:
            return entry
        code, shape, offset = entry["$array"]
        # Arrays follow one another, so that a small message cannot unpack to a huge one.
        if code not in _TYPES or offset != used:
            raise ValueError("an array has a wrong type or offset")
        if not all(type(length) is int and 0 <= length <= MAX_ARRAY_BYTES for length in shape):
            raise ValueError("an array has a wrong shape")
        array = np.frombuffer(block, f"<{code}", math.prod(shape), used)
        used += array.nbytes
        return array.reshape(shape).astype(code)

    try:
        message = json.loads(text, object_hook=restore)
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise WireError(f"a malformed message ({error})") from None
    if not isinstance(message, dict) or not isinstance(message.get("kind"), str):
        raise WireError("a message that has no kind")
    return message


def decode(cls: type[T], value: Any) -> T:
    """A part of a message as the type that it should have."""
    try:
        return from_plain(cls, value)
    except PlainError as error:
        raise WireError(f"a message in which {error}") from None
