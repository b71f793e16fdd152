"""Reading a user's file. Its first bytes say what it is, not its name."""

import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from dataclasses import replace
from pathlib import Path

import numpy as np

from snnhw.arrays import Array, Floats, ranks
from snnhw.data.config import ReadOptions
from snnhw.data.contents import Contents, Request
from snnhw.data.formats.arrays import Stored, array_contents, read_whole
from snnhw.data.formats.folders import read_folder
from snnhw.data.formats.foreign import refuse_foreign
from snnhw.data.formats.idx import GZIP_MARK, is_idx, read_idx, unpack
from snnhw.data.formats.matlab import MATLAB_MARK, read_matlab
from snnhw.data.formats.nmnist import starts_as_nmnist
from snnhw.data.formats.npy import NPY_MARK, read_npy
from snnhw.data.formats.npz import ZIP_MARK, read_npz
from snnhw.data.formats.recordings import NMNIST, TABLE, Kind, kind_of, read_recordings
from snnhw.data.formats.ucr import is_ts, is_ucr, read_ts, read_ucr
from snnhw.data.labels import label_column
from snnhw.data.tables.label_files import read_label_table, sample_positions
from snnhw.data.tables.long_columns import find_plan
from snnhw.data.tables.long_tables import read_long
from snnhw.data.tables.sheet import Sheet
from snnhw.data.tables.wide import read_features
from snnhw.data.tables.workbooks import is_workbook
from snnhw.errors import InputError
from snnhw.files import first_bytes
from snnhw.signals.events import Events
from snnhw.signals.limits import MAX_TARGET_TIMES

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_OF_ARRAYS = (_HDF5_MARK, ZIP_MARK, NPY_MARK, MATLAB_MARK)
_LABEL_WORDS = {"images": "labels", "samples": "labels", "features": "labels", "x": "y", "X": "y"}


def read_contents(path: Path, request: Request) -> Contents:
    if path.is_dir():
        return read_folder(path, request)
    if kind := recording_kind(path):
        return read_recordings(kind, [path], path.parent, request)
    start = _start(path)
    if start.startswith(_HDF5_MARK):
        from snnhw.data.formats.hdf5 import read_hdf5  # h5py is slow to import

        return read_hdf5(path, request)
    if start.startswith(MATLAB_MARK):
        return read_matlab(path, request)
    if start.startswith(ZIP_MARK) and not is_workbook(path):
        return read_npz(path, request)
    if (array := read_array(path)) is not None:
        return array_contents(array, path)
    if is_ts(path):
        return read_ts(path, request)
    sheet = Sheet(path, request.options)
    return read_ucr(sheet, request) if is_ucr(sheet, request) else _read_table(sheet, request)


def is_table(path: Path) -> bool:
    """Whether a file is left to the readers of tables."""
    if recording_kind(path) or is_idx(start := _start(path)):
        return False
    return is_workbook(path) or not (start.startswith(_OF_ARRAYS) or is_ts(path))


def _read_table(sheet: Sheet, request: Request) -> Contents:
    plan = find_plan(sheet, request)
    contents = read_features(sheet, request) if plan is None else read_long(sheet, plan, request)
    found = sheet.found | dict(contents.found)
    return replace(contents, found=found, decimal=sheet.shown_decimal())


def recording_kind(path: Path) -> Kind | None:
    """The kind of a file that is one sample; None for a table or an array, whatever its name."""
    kind = kind_of(path) if path.is_file() else None
    if kind is TABLE:
        return None
    if kind is None or kind.marked(start := first_bytes(path)):
        return kind
    if start.startswith((_HDF5_MARK, ZIP_MARK, NPY_MARK, GZIP_MARK)) or is_idx(start):
        return None
    if kind is NMNIST:
        return kind if starts_as_nmnist(start) else None
    text = start.startswith((BOM_UTF8, BOM_UTF16_LE, BOM_UTF16_BE)) or re.fullmatch(
        rb"[\t\n\r -~]{12}", start
    )
    return None if text else kind


def labels_beside(path: Path) -> Path | None:
    """The labels of `train-images-idx3-ubyte`, `test_samples.npy`, `X.npy` and the like."""
    if path.is_dir() or recording_kind(path):
        return None
    words = re.split(r"([-_.])", path.name.replace("idx3", "idx1"))
    name = "".join(_LABEL_WORDS.get(word, word) for word in words)
    return path.parent / name if name != path.name and (path.parent / name).is_file() else None


def read_labels(path: Path, contents: Contents, options: ReadOptions) -> Array:
    """Labels from a file of their own, in the samples' order."""
    if (array := read_array(path)) is not None:
        return label_column(read_whole(array, path), path)
    return read_label_table(path, contents, options)


def read_targets(path: Path, contents: Contents, options: ReadOptions) -> Floats:
    """Target spike times from an array, or from a table of sample, time and neuron."""
    if (array := read_array(path)) is not None:
        return as_targets(read_whole(array, path), path)
    spike_options = ReadOptions(encoding=options.encoding, decimal=options.decimal)
    spike_options = spike_options.model_copy(update={"layout": "events", "time_zero": "file"})
    trains = _read_table(Sheet(path, spike_options), Request(spike_options, labelled=False))
    if trains.time_unit is not None:
        raise InputError(f"{path}: targets are in the model's time; name their column `time`")
    events = trains.samples.take(np.arange(len(trains.samples)))
    assert isinstance(events, Events)
    assert trains.samples.ids is not None
    samples = contents.samples
    owners = sample_positions(list(trains.samples.ids), contents, path)[events.owners()]
    outputs = int(events.channels.max(initial=0)) + 1
    train = owners * outputs + events.channels
    order = np.lexsort((events.times, train))
    train = train[order]
    rank = ranks(train)
    shape = (len(samples) * outputs, int(rank.max(initial=0)) + 1)
    if shape[0] * shape[1] > MAX_TARGET_TIMES:
        raise InputError(f"{path}: makes over the limit of {MAX_TARGET_TIMES:,} target times")
    targets = np.full(shape, np.inf)
    targets[train, rank] = events.times[order]
    return targets.reshape(len(samples), outputs, -1)


def as_targets(times: Array, source: object) -> Floats:
    """Check target times, and give them as samples × outputs × spikes, sorted and inf-padded."""
    if times.ndim not in (2, 3) or times.dtype.kind not in "iuf" or not times.size:
        raise InputError(
            f"{source}: expected times of the shape samples × outputs × spikes, got {times.shape}"
        )
    with np.errstate(invalid="ignore"):
        targets = np.sort(np.atleast_3d(times).astype(np.float64), axis=2)
    good = (targets >= 0).all(axis=(1, 2))
    if not good.all():
        raise InputError(
            f"{source}: row {good.argmin()}: a target time is negative or NaN; pad with inf"
        )
    return targets


def _start(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a folder or a device; give a file")
    refuse_foreign(path)
    start = unpack(path, 8, only_start=True)
    if start.startswith(_OF_ARRAYS):
        with path.open("rb") as file:
            if file.read(8) != start:
                raise InputError(f"{path}: only tables and IDX are read packed; gunzip it first")
    return start


def read_array(path: Path) -> Stored | None:
    start = _start(path)
    if start.startswith(NPY_MARK):
        return read_npy(path)
    return read_idx(path) if is_idx(start) else None
