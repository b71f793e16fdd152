"""A script that turns an HDF5 file into JSON and plain arrays on standard output.

It runs in a process of its own (see `file`), because the HDF5 library can crash or loop for
ever on a damaged file. It imports nothing of snnhw, so that it starts quickly from any install.
"""

import json
import math
import signal
import sys
from typing import Any

import h5py
import numpy as np

MAX_DEPTH = 40  # a nested graph takes two levels
MAX_ENTRIES = 2**15
MAX_TEXTS = 2**15
REFUSED = 3  # the exit status that goes with a one-line cause on standard output
CORRUPT = 4
_BUILT_IN_FILTERS = {1, 2, 3, 4, 32000}  # gzip, shuffle, checksum, szip, lzf: others load plugins


class _RefusalError(Exception):
    pass


def _allow(values: int = 0) -> None:
    """End this process if the next operation takes more processor time than any sound one can."""
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_PROF, 2 + values / 1e6)


class _Survey:
    """Walks the tree and adds up what it declares, without reading any data."""

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.datasets: list[h5py.Dataset] = []
        self.bytes = self.entries = self.texts = 0

    def group(self, group: h5py.Group, depth: int = 0) -> dict[str, Any]:
        """The group as a dictionary whose leaves are indices into `datasets`."""
        self.entries += len(group)
        if depth > MAX_DEPTH or self.entries > MAX_ENTRIES:
            raise _RefusalError(
                f"{group.name!r:.80} contains itself, or is past the limits of {MAX_DEPTH} levels "
                f"and {MAX_ENTRIES:,} entries"
            )
        tree: dict[str, Any] = {}
        for key in group:
            _allow()
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                raise _RefusalError(
                    f"{key!r} in {group.name!r} is a link to external data or to another entry; "
                    "save the file with its data in place"
                )
            item = group[key]
            is_group = isinstance(item, h5py.Group)
            tree[key] = self.group(item, depth + 1) if is_group else self.dataset(item)
        return tree

    def dataset(self, dataset: h5py.Dataset) -> int:
        name, layout = repr(dataset.name), dataset.id.get_create_plist()
        if dataset.is_virtual or dataset.external:
            raise _RefusalError(f"{name} points to external data; save the file with it inside")
        is_text = h5py.check_string_dtype(dataset.dtype) is not None
        filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
        if not (is_text or dataset.dtype.kind in "biuf") or filters - _BUILT_IN_FILTERS:
            raise _RefusalError(f"{name} is neither plain numbers nor text")
        count = max(math.prod(max(1, n) for n in s or ()) for s in (dataset.shape, dataset.chunks))
        self.bytes += count * max(8, dataset.dtype.itemsize)  # numbers end up as float64
        self.texts += count * is_text
        if self.bytes > self.max_bytes or self.texts > MAX_TEXTS:
            raise _RefusalError(
                f"{name} declares the shape {dataset.shape}, which takes the file past the limits "
                f"of {self.max_bytes // 8:,} numbers and {MAX_TEXTS:,} texts"
            )
        self.datasets.append(dataset)
        return len(self.datasets) - 1


def _convert(path: str, max_bytes: int) -> None:
    survey = _Survey(max_bytes)
    _allow()
    with h5py.File(path, "r", locking=False) as file:
        tree = survey.group(file)
        leaves: list[dict[str, Any]] = []
        arrays = []
        for dataset in survey.datasets:
            _allow(dataset.size or 0)
            if dataset.shape is None:
                leaves.append({"text": None})
            elif h5py.check_string_dtype(dataset.dtype):
                leaves.append({"text": np.array(dataset.asstr("utf-8")[()], object).tolist()})
            else:
                arrays.append(np.asarray(dataset[()]))
                leaves.append({"dtype": arrays[-1].dtype.str, "shape": arrays[-1].shape})
    _allow(survey.bytes)
    sys.stdout.buffer.write(json.dumps({"tree": tree, "leaves": leaves}).encode() + b"\n")
    for array in arrays:
        sys.stdout.buffer.write(array.tobytes())


if __name__ == "__main__":
    try:
        _convert(sys.argv[1], int(sys.argv[2]))
    except _RefusalError as refusal:
        sys.stdout.buffer.write(str(refusal).encode())
        sys.exit(REFUSED)
    except Exception:  # h5py reports damage with a dozen types of exception
        sys.exit(CORRUPT)
