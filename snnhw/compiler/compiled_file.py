"""`compiled.onnx`: a graph that runs on its own, and a description that points into it.

The description is `Compiled` as JSON. In place of each array that the graph reads it names the
graph's own tensor, and a checksum binds the two, so they cannot come to differ unnoticed.
"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.compiler.compiled_checks import check_compiled
from snnhw.errors import InputError
from snnhw.files import PathLike, write_atomically
from snnhw.ir.compiled import Compiled, require_compiled
from snnhw.ir.model_file import suffix_kind
from snnhw.ir.onnx_file import OnnxFile, assemble, read_onnx, to_bytes
from snnhw.ir.plain import PlainError, from_plain, to_plain

_DTYPES = {np.dtype(code).name for code in "i1 i2 i4 i8 u1 u2 u4 u8 f4 f8".split()}  # noqa: SIM905


def write_compiled(compiled: Compiled, path: PathLike) -> None:
    from snnhw.compiler.onnx_graph.network import standalone_network

    require_compiled(compiled)
    if suffix_kind(path):
        raise InputError(f"{path}: a compiled network is an ONNX file; end its name in .onnx")
    check_compiled(compiled, path)
    # The round trip gives each place its own array object, by which its tensor is then found.
    compiled = from_plain(Compiled, _map_arrays(to_plain(compiled), np.ndarray.view))
    network = standalone_network(compiled)

    def reference(array: Array) -> dict[str, Any]:
        if id(array) in network.tensors:
            return {"$dtype": array.dtype.name, "tensor": network.tensors[id(array)]}
        return {"$dtype": array.dtype.name, "values": array.tolist()}

    description = _map_arrays(to_plain(compiled), reference)
    proto = assemble("compiled", network.graph, description, list(network.functions.values()))
    proto.doc_string = (
        f"A spiking network in integers, compiled for {compiled.target.name}, on a chip with no "
        "imperfections."
    )
    write_atomically(path, to_bytes(proto, path))


def read_compiled(path: PathLike) -> Compiled:
    # A missing file is reported as missing, whatever its suffix.
    file = None if suffix_kind(path) and os.path.isfile(path) else read_onnx(path)
    if file is None or file.kind != "compiled":
        raise InputError(
            f"{path}: is a model, and a compiled network is needed here; make one with "
            f"`snnhw compile {path} --target loihi2 --out compiled.onnx`"
        )
    tensors = {tensor.name: tensor for tensor in file.proto.graph.initializer}
    try:
        compiled = from_plain(Compiled, _with_arrays(file.description, file, tensors))
    except PlainError as error:
        raise file.corrupt(str(error)) from None
    except RecursionError:
        raise file.corrupt("its description is nested too deeply") from None
    check_compiled(compiled, path)
    if not file.checksum_matches():
        raise InputError(
            f"{path}: is corrupt or was edited: its checksum does not match, so its graph and its "
            "description may differ; compile it again"
        )
    return compiled


def _map_arrays(value: Any, convert: Any) -> Any:
    if isinstance(value, dict):
        return {key: _map_arrays(item, convert) for key, item in value.items()}
    if isinstance(value, list):
        return [_map_arrays(item, convert) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return convert(value) if isinstance(value, np.ndarray) else value


def _with_arrays(value: Any, file: OnnxFile, tensors: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return [_with_arrays(item, file, tensors) for item in value]
    if not isinstance(value, Mapping):
        return value
    if "$dtype" not in value or not value.keys() & {"tensor", "values"}:
        return {key: _with_arrays(item, file, tensors) for key, item in value.items()}
    try:
        if value["$dtype"] in _DTYPES:
            # Taken out, so that a small file cannot ask for many copies of one tensor.
            found = (
                file.array(tensors.pop(value["tensor"])) if "tensor" in value else value["values"]
            )
            return np.array(found, value["$dtype"])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise file.corrupt("its description names an array that is missing or unusable")
