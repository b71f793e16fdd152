"""HDF5 files: the Heidelberg layout, NIR event data and plain arrays. Samples stay on disk."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.data.contents import Contents, Request
from snnhw.data.formats.arrays import (
    archive_contents,
    check_sample_count,
    read_rows,
    read_whole,
    with_groups,
)
from snnhw.data.formats.extras import import_extra
from snnhw.data.labels import label_column
from snnhw.errors import InputError
from snnhw.messages import listing, quote
from snnhw.signals.events import Events
from snnhw.signals.limits import MAX_FEATURES, MAX_HDF5_OBJECTS, MAX_PADDED_EVENTS, MAX_SAMPLES
from snnhw.signals.samples import Samples, Split


def read_hdf5(path: Path, request: Request) -> Contents:
    """Open an HDF5 data file, which stays open for as long as its samples are in use."""
    probe(path)
    with _guard(path):
        file = h5py.File(path, "r")
        if file.attrs.get("__type__") == "NIRGraphData":
            contents = _nir(file, path, request)
        elif "spikes/times" in file or "spikes/units" in file:
            contents = _heidelberg(file, path, request)
        elif "node" in file and "version" in file:
            raise InputError(f"{path}: is a NIR network, not NIR event data; give a data file")
        else:
            contents = archive_contents(*_arrays(file, path), path, request)

    def take(indices: Ints) -> Samples:
        with _guard(path):
            return contents.samples.take(indices)

    return replace(contents, samples=replace(contents.samples, take=take))


def probe(path: Path) -> None:
    script = Path(__file__).with_name("hdf5_probe.py")
    arguments = map(str, (script, path, MAX_HDF5_OBJECTS, MAX_SAMPLES))
    ended = subprocess.run([sys.executable, *arguments], capture_output=True)
    if ended.returncode < 0:
        raise InputError(f"{path}: is damaged (HDF5 crashes or hangs on it); copy it again")


@contextmanager
def _guard(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"{path}: is damaged or incomplete ({cause!r:.150}); save it again"
        ) from None


def find_items(file: Any, path: Path, wanted: Callable[[Any], bool]) -> dict[str, Any]:
    found, seen = {}, 0

    def visit(name: str, item: Any) -> None:
        nonlocal seen
        seen += 1
        if seen > MAX_HDF5_OBJECTS:
            raise InputError(f"{path}: holds over the limit of {MAX_HDF5_OBJECTS:,} objects")
        if wanted(item):
            found[str(name)] = item

    file.visititems(visit)
    return found


def _dataset(group: Any, name: str, path: Path) -> Any:
    item = group.get(name)
    if not isinstance(item, h5py.Dataset) or not item.shape:
        raise InputError(f"{path}: lacks the array {quote(name)}; add it")
    return _with_filters(item, path)


def _arrays(file: Any, path: Path) -> tuple[list[str], Callable[[str], Any]]:
    """The names of a file's arrays, and what gives one of them."""
    arrays = find_items(file, path, lambda item: isinstance(item, h5py.Dataset))
    return list(arrays), lambda name: _with_filters(arrays[name], path)


def _with_filters(array: Any, path: Path) -> Any:
    """The array, once HDF5 has the filters that unpack it. Without them it would seem damaged."""
    storage, otherwise = array.id.get_create_plist(), 'save it with compression="gzip"'
    for number, _, _, name in map(storage.get_filter, range(storage.get_nfilters())):
        if h5py.h5z.filter_avail(number):
            continue
        title = quote(name.decode(errors="replace").split(";")[0] or number)
        packed = f"{path}: {quote(array.name.lstrip('/'))} is packed with the HDF5 filter {title}"
        import_extra("hdf5plugin", packed, otherwise)  # which registers its filters
        if not h5py.h5z.filter_avail(number):
            raise InputError(f"{packed}, which h5py and hdf5plugin lack; {otherwise}")
    return array


def _event_split(
    path: Path, times: Any, channels: Any, unpad: Callable[[Array, Array], tuple[Array, Array]]
) -> Split:
    if times.shape != channels.shape:
        raise InputError(
            f"{path}: the times have the shape {times.shape} and the channels {channels.shape}; "
            "give one channel for each time"
        )
    check_sample_count(times.shape[0], path)
    if np.prod(times.shape[1:], dtype=float) > MAX_PADDED_EVENTS:
        raise InputError(f"{path}: has over the limit of {MAX_PADDED_EVENTS:,} events a sample")

    def place(sample: int) -> str:
        return f"{path}: sample {sample}"

    def take(indices: Ints) -> Events:
        pairs = list(map(unpad, read_rows(times, indices), read_rows(channels, indices)))
        return Events.from_lists(
            [pair[0] for pair in pairs], [pair[1] for pair in pairs], lambda at: place(indices[at])
        )

    return Split(times.shape[0], take, place=place)


def _heidelberg(file: Any, path: Path, request: Request) -> Contents:
    times, units = (_dataset(file, f"spikes/{name}", path) for name in ("times", "units"))
    split = _event_split(path, times, units, lambda *pair: (pair[0], pair[1]))
    name, labels = request.options.label or "labels", None
    if request.labelled and (request.options.label or name in file):
        where = f"{path}: {quote(name)}"
        labels = label_column(read_whole(_dataset(file, name, path), where), where)
    contents = Contents(split, labels, time_unit=request.options.time_unit or "s")
    return with_groups(contents, *_arrays(file, path), path, request)


def _nir(file: Any, path: Path, request: Request) -> Contents:
    """Read NIR event data directly, because `nir.read_data` would load every recording whole."""
    groups = find_items(file, path, lambda item: item.attrs.get("__type__") == "EventData")
    named = {"/".join(name.split("/")[1::2]): group for name, group in groups.items()}
    wanted = request.options.array
    chosen = [name for name in named if wanted is None or f"{name}/".startswith(f"{wanted}/")]
    if len(chosen) != 1:
        fix = f"set data.array to one of {listing(named)}"
        if not named:
            fix = "convert gridded or valued data to plain events"
        raise InputError(f"{path}: expected one recording of EventData, found {len(chosen)}; {fix}")
    group = named[chosen[0]]
    channels = int(group.attrs["n_neurons"])
    if not 1 <= channels <= MAX_FEATURES:
        raise InputError(f"{path}: n_neurons must be from 1 to {MAX_FEATURES:,}, got {channels}")

    def unpad(times: Array, indices: Array) -> tuple[Array, Array]:
        real = (indices != -1) | (times != np.inf)  # half a padding mark is refused as an event
        return times[real], indices[real]

    split = _event_split(path, _dataset(group, "time", path), _dataset(group, "idx", path), unpad)
    return Contents(split, channels=channels, time_unit=request.options.time_unit or "s")
