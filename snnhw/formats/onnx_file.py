"""What `model.onnx` and `compiled.onnx` share: version, checksum and bounded reading."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import onnx
from google.protobuf.message import DecodeError  # type: ignore[import-untyped, unused-ignore]
from onnx import TensorProto, helper

from snnhw.arrays import Array
from snnhw.compiler.onnx_graph.builder import DOMAIN, OPSET
from snnhw.errors import InputError
from snnhw.files import PathLike, read_bytes
from snnhw.graph.limits import MAX_FILE_BYTES
from snnhw.settings import check_version

OnnxKind = Literal["model", "compiled"]

VERSIONS: Mapping[OnnxKind, int] = {"model": 3, "compiled": 3}  # the newest
IR_VERSION = 8  # with our opset, well within what onnxruntime 1.20 loads
CHECKSUM = "snnhw.sha256"
_KIND = "snnhw.format"
_VERSION = "snnhw.version"
_DESCRIPTION = "snnhw.description"
_DTYPES: Mapping[int, np.dtype[Any]] = {
    helper.np_dtype_to_tensor_dtype(np.dtype(code)): np.dtype(code)
    for code in ("?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8")
}


@dataclass(frozen=True)
class OnnxFile:
    """One of our files, parsed, with any external data brought inside."""

    path: PathLike
    proto: onnx.ModelProto
    kind: OnnxKind
    version: int
    description: dict[str, Any]

    def array(self, tensor: TensorProto) -> Array:
        """A tensor's values. Its declared shape is held against its bytes before any copy."""
        dtype = _DTYPES.get(tensor.data_type)
        shape = tuple(tensor.dims)
        if dtype is None or len(shape) > 4 or not all(0 <= n <= MAX_FILE_BYTES for n in shape):
            raise self.corrupt(f"the tensor {tensor.name!r} has an unusable type or shape")
        content = tensor.raw_data
        typed = getattr(tensor, helper.tensor_dtype_to_field(tensor.data_type))
        stored = len(content) / dtype.itemsize if content else len(typed)
        if stored != math.prod(shape):
            raise self.corrupt(
                f"the tensor {tensor.name!r} declares the shape {shape} but holds "
                f"{stored:,.0f} values"
            )
        values = np.frombuffer(content, dtype.newbyteorder("<")) if content else np.array(typed)
        return values.astype(dtype).reshape(shape)

    def with_arrays(self, value: Any, tensors: dict[str, TensorProto]) -> Any:
        """Plain data with arrays in place of the references that `array_reference` makes."""
        if isinstance(value, list):
            return [self.with_arrays(item, tensors) for item in value]
        if not isinstance(value, Mapping):
            return value
        if "$dtype" not in value or not value.keys() & {"tensor", "values"}:
            return {key: self.with_arrays(item, tensors) for key, item in value.items()}
        try:
            if value["$dtype"] in {dtype.name for dtype in _DTYPES.values()} - {"bool"}:
                # Taken out, so that a small file cannot ask for many copies of one tensor.
                inline = "tensor" not in value
                found = value["values"] if inline else self.array(tensors.pop(value["tensor"]))
                return np.array(found, value["$dtype"])
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError):
            pass
        raise self.corrupt("its description names an array that is missing or unusable")

    def corrupt(self, cause: str) -> InputError:
        return InputError(f"{self.path}: is corrupt: {cause}; write it again")

    def checksum_matches(self) -> bool | None:
        """Whether the stored checksum is right, or None if the file has none."""
        stored = _metadata(self.proto).get(CHECKSUM)
        return None if stored is None else stored == _checksum(self.proto)


def array_reference(array: Array, tensor: str | None) -> dict[str, Any]:
    """For JSON: the name of the tensor that holds the array, or else its values."""
    place = {"values": array.tolist()} if tensor is None else {"tensor": tensor}
    return {"$dtype": array.dtype.name, **place}


def assemble(
    kind: OnnxKind,
    graph: onnx.GraphProto,
    description: Mapping[str, Any],
    functions: Sequence[onnx.FunctionProto] = (),
    version: int = 1,
) -> onnx.ModelProto:
    """Wrap a graph. Nothing depends on the time or the release: equal input gives equal bytes."""
    proto = helper.make_model(
        graph,
        ir_version=IR_VERSION,
        producer_name="snnhw",
        opset_imports=[helper.make_opsetid("", OPSET), helper.make_opsetid(DOMAIN, 1)],
        functions=functions,
    )
    proto.metadata_props.add(key=_KIND, value=kind)
    proto.metadata_props.add(key=_VERSION, value=str(version))
    checksum = proto.metadata_props.add(key=CHECKSUM)  # not last, where a cut could remove it alone
    proto.metadata_props.add(key=_DESCRIPTION, value=json.dumps(description, allow_nan=False))
    checksum.value = _checksum(proto)
    return proto


def to_bytes(proto: onnx.ModelProto, path: PathLike) -> bytes:
    if (size := proto.ByteSize()) > MAX_FILE_BYTES:
        raise InputError(f"{path}: would be {size:,} bytes; the limit is {MAX_FILE_BYTES:,}")
    return bytes(proto.SerializeToString(deterministic=True))


def read_onnx(path: PathLike) -> OnnxFile:
    proto = onnx.ModelProto()
    try:
        proto.ParseFromString(read_bytes(path, MAX_FILE_BYTES))
    except (DecodeError, UnicodeDecodeError):
        proto.Clear()
    metadata = _metadata(proto)
    if not proto.HasField("graph") or (proto.producer_name == "snnhw" and _VERSION not in metadata):
        raise InputError(f"{path}: is truncated, corrupt or not an ONNX file; write it again")
    kind = next((kind for kind in VERSIONS if kind == metadata.get(_KIND)), None)
    if kind is None:
        raise InputError(
            f"{path}: is an ONNX file that snnhw did not write; bring other networks in as NIR"
        )
    version = metadata.get(_VERSION, "")
    check_version(int(version[:9]) if version.isdecimal() else version, VERSIONS[kind], path)
    for opset in proto.opset_import:
        if opset.domain == DOMAIN:
            check_version(opset.version, VERSIONS[kind], path)
    _inline_external_data(proto, Path(path))
    try:
        description = json.loads(metadata[_DESCRIPTION])
    except (KeyError, ValueError, RecursionError):
        description = None
    if not isinstance(description, dict):
        raise InputError(f"{path}: is truncated or corrupt: it has no description; write it again")
    return OnnxFile(path, proto, kind, int(version), description)


def _metadata(proto: onnx.ModelProto) -> dict[str, str]:
    # Protobuf hands back bytes for a string that is not UTF-8.
    return {p.key: p.value for p in proto.metadata_props if isinstance(p.value, str)}


def _checksum(proto: onnx.ModelProto) -> str:
    """Hash all that decides what the file computes; notes that other tools add do not count."""
    digest = hashlib.sha256(_metadata(proto).get(_DESCRIPTION, "").encode())
    graph = proto.graph
    for part in (*proto.opset_import, *proto.functions, *graph.node, *graph.input, *graph.output):
        digest.update(part.SerializeToString(deterministic=True))
    for tensor in graph.initializer:
        digest.update(f"{tensor.name} {tensor.data_type} {list(tensor.dims)}".encode())
        digest.update(tensor.raw_data or tensor.SerializeToString(deterministic=True))
    return digest.hexdigest()


def _tensors(nodes: Sequence[onnx.NodeProto]) -> Iterator[TensorProto]:
    for node in nodes:
        for attribute in node.attribute:
            yield from (attribute.t, *attribute.tensors)
            for graph in (attribute.g, *attribute.graphs):
                yield from (*graph.initializer, *_tensors(graph.node))


def _inline_external_data(proto: onnx.ModelProto, path: Path) -> None:
    nodes = [*proto.graph.node, *(node for function in proto.functions for node in function.node)]
    budget = MAX_FILE_BYTES
    for tensor in (*proto.graph.initializer, *_tensors(nodes)):
        if tensor.data_location == TensorProto.EXTERNAL or tensor.external_data:
            tensor.raw_data = _external_bytes(tensor, path, budget)
            budget -= len(tensor.raw_data)
            tensor.ClearField("external_data")
            tensor.ClearField("data_location")


def _external_bytes(tensor: TensorProto, path: Path, budget: int) -> bytes:
    entries = {entry.key: entry.value for entry in tensor.external_data}
    location = entries.get("location", "")
    where = f"{path}: the tensor {tensor.name!r} points to external data at {location!r}"
    folder: Path = path.parent.resolve()
    try:
        source = (folder / location).resolve()
        inside = source.is_relative_to(folder)
    except (OSError, RuntimeError, TypeError, ValueError):
        inside = False
    if not inside:
        raise InputError(f"{where}, outside the file's folder; save it with its data inside")
    try:
        size = source.stat().st_size
        offset = int(entries.get("offset", 0))
        length = int(entries.get("length", size - offset))
        if source.is_file() and 0 <= offset <= offset + length <= size and length <= budget:
            with source.open("rb") as file:
                file.seek(offset)
                return bytes(file.read(length))
    except (OSError, ValueError):
        pass
    raise InputError(
        f"{where}, which is missing, too short or past the limit of {MAX_FILE_BYTES:,} bytes"
    )
