"""NumPy's .npy files, read a few rows at a time. Nothing is unpickled."""

import math
import tokenize
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from snnhw.arrays import Array
from snnhw.errors import InputError, refusing, refusing_os_errors

NPY_MARK = b"\x93NUMPY"
_DAMAGE = (ValueError, TypeError, SyntaxError, LookupError, tokenize.TokenError)


@dataclass(frozen=True)
class NpyFile:
    """Slices like an array. It holds no open file and no mapping, so memory stays flat."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fortran_order: bool
    offset: int

    def __getitem__(self, rows: slice) -> Array:
        if not self.shape or 0 in self.shape:
            return np.zeros(self.shape, self.dtype)
        start, stop, _ = rows.indices(self.shape[0])
        width = math.prod(self.shape[1:])
        with refusing(
            f"{self.path}: changed while it was in use; start again", OSError, ValueError
        ):
            if self.fortran_order:
                whole = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, "F")
                return np.array(whole[rows], order="C")
            offset = self.offset + start * width * self.dtype.itemsize
            values = np.fromfile(self.path, self.dtype, (stop - start) * width, offset=offset)
            return values.reshape(stop - start, *self.shape[1:])


def read_header(file: IO[bytes], size: int, source: object) -> tuple[Any, bool, np.dtype[Any]]:
    """Shape, order and type, checked against the file's `size` before anything is allocated."""
    formats = np.lib.format
    with refusing(f"{source}: has a damaged .npy header; save it again", *_DAMAGE):
        major, _ = formats.read_magic(file)  # type: ignore[no-untyped-call, unused-ignore]
        read: Any = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
        shape, fortran_order, dtype = read(file)
    if dtype.hasobject:
        raise InputError(
            f"{source}: holds pickled Python objects, which are not loaded; save numbers, or "
            "text with .astype(str)"
        )
    needed = file.tell() + math.prod(shape) * dtype.itemsize
    sound = all(0 <= length < 2**40 for length in shape) and dtype.itemsize and not dtype.shape
    if not sound or needed > size:
        raise InputError(f"{source}: is damaged or cut short for its shape {shape}; save it again")
    if 0 in shape:
        raise InputError(f"{source}: is empty, with the shape {shape}; save it again")
    return shape, fortran_order, dtype


def read_npy(path: Path) -> NpyFile:
    with refusing_os_errors(f"{path}: cannot be read"), path.open("rb") as file:
        shape, fortran_order, dtype = read_header(file, path.stat().st_size, path)
        return NpyFile(path, shape, dtype, fortran_order, file.tell())
