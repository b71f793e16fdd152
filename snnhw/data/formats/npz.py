"""NumPy's .npz archives."""

import lzma
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from snnhw.arrays import Array
from snnhw.data.contents import Contents, Request
from snnhw.data.formats.arrays import archive_contents
from snnhw.data.formats.foreign import refuse_foreign
from snnhw.data.formats.npy import read_header
from snnhw.errors import InputError, refusing
from snnhw.files import first_bytes
from snnhw.messages import quote
from snnhw.signals.limits import MAX_BYTES_IN_MEMORY

ZIP_MARK = b"PK\x03\x04"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)


def read_npz(path: Path, request: Request) -> Contents:
    with _opened(path) as (archive, names):
        return archive_contents(names, lambda name: _array(archive, name, path), path, request)


def read_arrays(path: Path, wanted: tuple[str, ...]) -> list[Array] | None:
    """The `wanted` arrays of an archive, or None if `path` is no archive that has them all."""
    if not (path.is_file() and first_bytes(path).startswith(ZIP_MARK)):
        return None
    with _opened(path) as (archive, names):
        return [_array(archive, x, path) for x in wanted] if set(wanted) <= set(names) else None


def array_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """By name. No array is unpacked."""
    shapes: dict[str, tuple[int, ...]] = {}
    with _opened(path) as (archive, names):
        for name in names:
            with (
                archive.open(entry := archive.getinfo(f"{name}.npy")) as file,
                suppress(InputError),
            ):
                shapes[name] = ()
                shapes[name] = read_header(file, entry.file_size, name)[0]
    return shapes


@contextmanager
def _opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, list[str]]]:
    damaged = f"{path}: is a damaged or cut-short archive; save it again"
    with refusing(damaged, *_DAMAGE), zipfile.ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            refuse_foreign(path)
            raise InputError(
                f"{path}: is a zip file without arrays, or a spreadsheet that is not .xlsx; "
                "unpack it, or save the table as .xlsx or CSV"
            )
        yield archive, names


def _array(archive: zipfile.ZipFile, name: str, path: Path) -> Array:
    entry, source = archive.getinfo(f"{name}.npy"), f"{path}: {quote(name)}"
    if entry.file_size > MAX_BYTES_IN_MEMORY:
        raise InputError(
            f"{source}: unpacks to over the limit of {MAX_BYTES_IN_MEMORY:,} bytes; save it as "
            ".npy or HDF5, which are streamed"
        )
    with archive.open(entry) as file:
        shape, fortran_order, dtype = read_header(file, entry.file_size, source)
        values = np.frombuffer(file.read(), dtype, math.prod(shape))
    return values.reshape(shape, order="F" if fortran_order else "C")
