"""Opening a NIR file safely, as a tree of dictionaries, texts and arrays."""

import json
import math
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from snnhw.errors import InputError, SnnhwError
from snnhw.files import PathLike, read_bytes
from snnhw.graph.limits import MAX_FILE_BYTES, MAX_SYNAPSES
from snnhw.nir import hdf5_reader

NEWEST_NIR = 1  # the major version of the format
_PATIENCE_SECONDS = 120.0  # and one more a megabyte; the reader ends itself far sooner if it loops


def read_hdf5_tree(path: PathLike, kind: str) -> dict[str, Any]:
    """All that an HDF5 file holds. Errors call its format `kind`."""
    size = _checked_size(path)
    corrupt = InputError(f"{path}: is truncated, corrupt or not a {kind} file; export it again")
    try:
        reader = subprocess.run(
            [sys.executable, hdf5_reader.__file__, Path(path).absolute(), str(8 * MAX_SYNAPSES)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE_SECONDS + size / 1e6,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise corrupt from None
    if reader.returncode == hdf5_reader.REFUSED:
        raise InputError(f"{path}: {reader.stdout.decode()}")
    if reader.returncode == hdf5_reader.CORRUPT or reader.returncode < 0:  # or it crashed
        raise corrupt
    if reader.returncode:
        cause = reader.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise SnnhwError(f"{path}: the process that reads {kind} files failed: {cause}")
    return _unpack(reader.stdout)


def read_nir_tree(path: PathLike) -> dict[str, Any]:
    """The graph of a NIR file, laid out as `nir.NIRGraph.to_dict` lays it out."""
    content = read_hdf5_tree(path, "NIR")
    version = content.get("version")
    major = version.partition(".")[0] if isinstance(version, str) else ""
    if major.isdecimal() and int(major[:9]) > NEWEST_NIR:
        raise InputError(
            f"{path}: has the newer NIR version {version!r} (this snnhw reads up to "
            f"{NEWEST_NIR}.x); upgrade snnhw"
        )
    graph = content.get("node")
    if not isinstance(graph, dict):
        raise InputError(
            f"{path}: is an HDF5 file with no NIR graph in it; write it with nir.write"
        )
    return graph


def _unpack(output: bytes) -> dict[str, Any]:
    offset = output.index(b"\n") + 1
    header = json.loads(output[:offset])
    leaves = []
    for leaf in header["leaves"]:
        if "text" in leaf:
            leaves.append(leaf["text"])
        else:
            values = np.frombuffer(output, leaf["dtype"], math.prod(leaf["shape"]), offset)
            leaves.append(values.astype(values.dtype.newbyteorder("=")).reshape(leaf["shape"]))
            offset += values.nbytes

    def fill(tree: dict[str, Any]) -> dict[str, Any]:
        return {k: fill(v) if isinstance(v, dict) else leaves[v] for k, v in tree.items()}

    return fill(header["tree"])


def _checked_size(path: PathLike) -> int:
    content = read_bytes(path, MAX_FILE_BYTES)
    if content.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: is a Git LFS pointer, not the file; run `git lfs pull`")
    return len(content)
