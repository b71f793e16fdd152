"""MATLAB's .mat files: through SciPy up to version 7, and through h5py for version 7.3."""

import math
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.data.contents import Contents, Request
from snnhw.data.formats.arrays import archive_names, array_contents, series_contents, with_groups
from snnhw.data.labels import label_column
from snnhw.errors import InputError, refusing
from snnhw.messages import quote
from snnhw.signals.limits import MAX_BYTES_IN_MEMORY

MATLAB_MARK = b"MATLAB"
_DAMAGE = (OSError, ValueError, TypeError, LookupError, ArithmeticError, RuntimeError, zlib.error)


def read_matlab(path: Path, request: Request) -> Contents:
    from scipy.io.matlab import MatReadError, matfile_version

    with refusing(f"{path}: is a damaged MATLAB file; save it again", MatReadError, *_DAMAGE):
        newest = matfile_version(str(path), appendmat=False)[0] == 2
        arrays = _from_hdf5(path) if newest else _from_scipy(path)
    if not arrays:
        raise InputError(
            f"{path}: holds no arrays; put a MATLAB table through table2array or writetable"
        )
    name, label, parts = archive_names(arrays, path, request.options, request.part)
    samples, where = arrays[name], f"{path}: {quote(name)}"
    labels = None if label is None else _labels(arrays[label], samples, f"{path}: {quote(label)}")
    if samples.dtype == object:
        series = [_series(cell, where) for cell in samples.ravel()]
        if len({x.shape[1] for x in series}) > 1 or all(len(x) < x.shape[1] for x in series):
            series = [x.T for x in series]  # MATLAB's own examples have a row for each sensor
        contents = series_contents(series, f"{where}: cell {{}}".format, request)
    else:
        if labels is not None and len(labels) == samples.shape[-1] != len(samples):
            samples = np.moveaxis(samples, -1, 0)
        contents = array_contents(samples, where)
    contents = with_groups(contents, arrays, lambda x: _texts(arrays[x]), path, request)
    return replace(contents, labels=labels if request.labelled else None, parts=parts)


def _series(cell: Any, where: str) -> Array:
    if not isinstance(cell, np.ndarray) or cell.ndim != 2 or cell.dtype.kind not in "biuf":
        raise InputError(f"{where}: expected numbers in each cell, as points × sensors")
    return cell.astype(np.float64)


def _texts(array: Array) -> Array:
    """Cells of one value each, as those values."""
    if array.dtype != object:
        return array
    return np.array(["".join(map(str, np.ravel(cell))) for cell in array.ravel()], object)


def _labels(labels: Array, samples: Array, where: str) -> Array:
    labels = _texts(labels)
    if labels.ndim == 2 and len(labels) < labels.shape[1] and labels.shape[1] in samples.shape:
        labels = labels.T
    return label_column(labels, where)


def _check_size(shape: tuple[int, ...], path: Path, name: str) -> None:
    if 8 * math.prod(shape) > MAX_BYTES_IN_MEMORY:
        raise InputError(
            f"{path}: {quote(name)} is over the limit of {MAX_BYTES_IN_MEMORY:,} bytes; write it "
            "with h5write, as HDF5 is streamed"
        )


def _from_scipy(path: Path) -> dict[str, Array]:
    """By name. A structure's fields are `structure/field`."""
    from scipy.io import loadmat, whosmat

    for name, shape, _ in whosmat(str(path), appendmat=False):
        _check_size(shape, path, name)
    found = {}
    for name, array in loadmat(str(path), appendmat=False).items():
        if type(array) is not np.ndarray or name.startswith("__"):
            continue
        if not array.dtype.names:
            found[name] = array
        elif array.size == 1:
            fields = ((f"{name}/{field}", array[field].item()) for field in array.dtype.names)
            found |= {key: x for key, x in fields if type(x) is np.ndarray and not x.dtype.names}
    return found


def _from_hdf5(path: Path) -> dict[str, Array]:
    """There, the axes are in reverse, a cell is a reference, and text is in numbers."""
    import h5py

    from snnhw.data.formats.hdf5 import find_items, probe

    def value(item: Any, within: bool = False) -> Array:
        _check_size(item.shape, path, item.name)
        array = np.asarray(item[()]).T
        if item.attrs.get("MATLAB_class") == b"char":
            return np.array(["".join(map(chr, row)) for row in array])
        if array.dtype != object or within:
            return array
        cells = np.empty(array.size, object)
        for at, reference in enumerate(array.ravel()):
            cells[at] = value(item.file[reference], True)
        return cells

    def is_array(item: Any) -> bool:
        return (
            isinstance(item, h5py.Dataset)
            and not item.name.startswith("/#")
            and "MATLAB_object_decode" not in item.attrs
        )

    probe(path)
    with h5py.File(path, "r") as file:
        return {name: value(item) for name, item in find_items(file, path, is_array).items()}
