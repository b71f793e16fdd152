"""The IDX format of MNIST, packed with gzip or not."""

import gzip
import math
import struct
import zlib
from pathlib import Path

import numpy as np

from snnhw.arrays import Array
from snnhw.errors import InputError
from snnhw.signals.limits import MAX_BYTES_IN_MEMORY

GZIP_MARK = b"\x1f\x8b"
_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}


def is_idx(start: bytes) -> bool:
    return len(start) >= 4 and start[:2] == b"\0\0" and start[2] in _TYPES and 1 <= start[3] <= 8


def unpack(path: Path, limit: int, *, only_start: bool = False) -> bytes:
    """A file's content, unpacked if it is gzip: at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == GZIP_MARK
            size = 0 if packed or only_start else path.stat().st_size
            stream = gzip.GzipFile(fileobj=file) if packed else file
            if only_start:
                return stream.read(limit)
            parts = []
            while size <= limit and (part := stream.read(2**26)):
                parts.append(part)
                size = stream.tell()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: is damaged or cut short ({error}); copy it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if size > limit:
        raise InputError(
            f"{path}: holds over {limit:,} bytes, the limit for such a file; "
            "save it as .npy or HDF5, which are streamed"
        )
    return b"".join(parts)


def parse_idx(content: bytes, path: Path) -> Array:
    if not is_idx(content) or len(content) < 4 + 4 * content[3]:
        raise InputError(f"{path}: does not start as an IDX file does; copy it again")
    dtype, start = np.dtype(_TYPES[content[2]]), 4 + 4 * content[3]
    shape = struct.unpack_from(f">{content[3]}I", content, 4)
    expected = start + math.prod(shape) * dtype.itemsize
    if len(content) != expected or 0 in shape:
        raise InputError(
            f"{path}: has {len(content):,} bytes, which does not suit the shape {shape} in its "
            "header; it is empty, damaged or cut short, so copy it again"
        )
    return np.frombuffer(content, dtype, offset=start).reshape(shape)


def read_idx(path: Path) -> Array:
    return parse_idx(unpack(path, MAX_BYTES_IN_MEMORY), path)
