"""Small data files in each format that snnhw reads."""

import struct

import h5py
import numpy as np

from snnhw.data.config import DataConfig
from snnhw.data.contents import Request
from snnhw.data.load import load_dataset
from snnhw.data.own_files import read_source


def idx_bytes(array):
    code = {"uint8": 8, "int16": 11, "float32": 13}[array.dtype.name]
    header = bytes([0, 0, code, array.ndim]) + struct.pack(f">{array.ndim}I", *array.shape)
    return header + array.astype(array.dtype.newbyteorder(">")).tobytes()


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def write_heidelberg(path, times, units, labels):
    with h5py.File(path, "w") as file:
        for name, rows, dtype in (("times", times, "f4"), ("units", units, "u2")):
            stored = file.create_dataset(f"spikes/{name}", (len(rows),), h5py.vlen_dtype(dtype))
            for at, row in enumerate(rows):
                stored[at] = np.array(row, dtype)
        file["labels"] = labels
    return path


def read(path, **keys):
    """A file's contents in its own order."""
    config = DataConfig(path=str(path), **keys)
    return read_source(config.source(), path.parent, Request(config))


def load(path, **keys):
    return load_dataset(DataConfig(path=str(path), **keys), base=path.parent)


def everything(split):
    return split.take(np.arange(len(split)))


def as_lists(events):
    """For each sample, its (time, channel) pairs."""
    pairs = list(zip(events.times.tolist(), events.channels.tolist(), strict=True))
    return [pairs[a:b] for a, b in zip(events.offsets[:-1], events.offsets[1:], strict=True)]
