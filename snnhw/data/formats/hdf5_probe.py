"""A script that reads those parts of an HDF5 file on which the library can crash or loop for ever.

They are the tree, the attributes and data of variable length. The script runs in a process of its
own, and only whether a signal ends it matters: the reader proper reports ordinary errors. Data sets
are streamed, so that process cannot convert them whole, as `nir/hdf5_reader.py` does with networks.
"""

import signal
import sys
from contextlib import suppress
from itertools import count
from typing import Any

import h5py

_BLOCK_ROWS = 64


def _allow_one_step() -> None:
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_PROF, 3)  # of processor time, so a slow disk does not count


def _probe(item: Any, most_rows: int) -> None:
    _allow_one_step()
    for name in item.attrs:
        with suppress(Exception):
            item.attrs[name]
    if isinstance(item, h5py.Dataset) and item.dtype.hasobject and item.shape:
        stored = item.id.get_storage_size() and item.shape[0] <= most_rows
        for start in range(0, item.shape[0] if stored else 0, _BLOCK_ROWS):
            _allow_one_step()
            item[start : start + _BLOCK_ROWS]


def _main(path: str, most_objects: int, most_rows: int) -> None:
    seen = count()

    def visit(_: str, item: Any) -> bool | None:
        with suppress(Exception):
            _probe(item, most_rows)
        return next(seen) > most_objects or None

    _allow_one_step()
    with h5py.File(path, "r") as file:
        visit("/", file)
        file.visititems(visit)


if __name__ == "__main__":
    _main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
