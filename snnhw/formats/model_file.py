"""Reading and writing trained networks, in whichever format a path holds."""

import json
from pathlib import Path
from typing import Literal

import numpy as np

from snnhw.errors import InputError
from snnhw.files import PathLike, write_atomically
from snnhw.formats.model_onnx import model_from_onnx, model_to_onnx
from snnhw.formats.model_text import network_from_mapping, network_to_mapping
from snnhw.formats.onnx_file import read_onnx, to_bytes
from snnhw.formats.plain import map_plain_arrays
from snnhw.graph.network import Network, in_numpy, with_steps
from snnhw.graph.network_checks import check_network
from snnhw.graph.origin import Origin, origin_of
from snnhw.netx.layout import is_net
from snnhw.settings import read_yaml
from snnhw.yaml_text import dump_yaml

_TEXT_SUFFIXES = (".yaml", ".yml", ".json")


def file_kind(path: PathLike) -> Literal["model", "compiled", "nir"]:
    """What a file holds. The suffix tells, except that an ONNX file says so itself."""
    return suffix_kind(path) or read_onnx(path).kind


def suffix_kind(path: PathLike) -> Literal["model", "nir"] | None:
    suffix = Path(path).suffix.lower()
    if suffix == ".nir":
        return "nir"
    return "model" if suffix in _TEXT_SUFFIXES or is_net(path) else None


def is_c(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".c", ".cpp", ".h")


def read_model(
    path: PathLike, dt: float | None = None, steps: int | None = None, origin: Origin | None = None
) -> Network:
    """Read a trained network from `.onnx`, `.yaml`, `.json` or `.nir`.

    `dt` and `origin` say how a NIR graph is meant; `steps` is a stepped network's trial.
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".nir":
        from snnhw.nir.importer import NirFile

        return NirFile.read(path).network(dt, steps, origin)
    if dt is not None:
        raise InputError(f"--dt: applies only to NIR, which {path} is not; remove it")
    if origin is not None:
        raise InputError(
            f"--floor, --tool and --reset: apply only to NIR, which {path} is not; remove them"
        )
    if suffix in _TEXT_SUFFIXES:
        net = network_from_mapping(read_yaml(path), path)
    elif (file := read_onnx(path)).kind == "model":
        net = model_from_onnx(file)
    else:
        raise InputError(
            f"{path}: is a compiled network, and a trained model is needed here; give the file "
            "that it was compiled from"
        )
    if steps is not None and net.dt is None:
        raise InputError(f"--steps: {path} is no import, so only compiling gives it other steps")
    return with_steps(net, steps)


def write_model(
    net: Network, path: PathLike, dt: float | None = None, tool: str | None = None
) -> None:
    """Write a network in the format that the suffix names. `dt` and `tool` are for NIR."""
    net = in_numpy(net)
    check_network(net, path)
    suffix = Path(path).suffix.lower()
    origin = origin_of(tool, None)
    if origin and suffix != ".nir":
        raise InputError(f"tool: applies only to NIR, which {path} is not; remove it")
    content: bytes | str
    if suffix == ".onnx":
        content = to_bytes(model_to_onnx(net), path)
    elif suffix == ".nir":
        from snnhw.nir.export import model_to_nir_bytes

        content = model_to_nir_bytes(net, path, dt, origin.tool if origin else None)
    elif is_net(path):
        from snnhw.netx.export import compiled_for_netx, net_bytes

        content = net_bytes(compiled_for_netx(net, path), path)
    elif suffix in _TEXT_SUFFIXES:
        keys = map_plain_arrays(network_to_mapping(net), np.ndarray.tolist)
        content = json.dumps(keys) + "\n" if suffix == ".json" else dump_yaml(keys)
    else:
        raise InputError(f"{path}: names no format; end it in .onnx, .nir, .net, .yaml or .json")
    write_atomically(path, content)
