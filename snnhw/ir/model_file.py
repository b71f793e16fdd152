"""Reading and writing trained networks, in whichever format a path holds."""

import json
from pathlib import Path
from typing import Literal

import yaml

from snnhw.errors import InputError
from snnhw.files import PathLike, write_atomically
from snnhw.ir.model import Model
from snnhw.ir.model_checks import check_model
from snnhw.ir.model_onnx import model_from_onnx, model_to_onnx
from snnhw.ir.model_text import model_from_mapping, model_to_mapping
from snnhw.ir.onnx_file import read_onnx, to_bytes
from snnhw.settings import read_yaml

_TEXT_SUFFIXES = (".yaml", ".yml", ".json")


def file_kind(path: PathLike) -> Literal["model", "compiled", "nir"]:
    """The suffix gives the format; an ONNX file says itself which kind it is."""
    return suffix_kind(path) or read_onnx(path).kind


def suffix_kind(path: PathLike) -> Literal["model", "nir"] | None:
    suffix = Path(path).suffix.lower()
    if suffix == ".nir":
        return "nir"
    return "model" if suffix in _TEXT_SUFFIXES else None


def read_model(path: PathLike) -> Model:
    """Read a trained network from `.onnx`, `.yaml`, `.json` or, if snnhw can train it, `.nir`."""
    suffix = Path(path).suffix.lower()
    if suffix in _TEXT_SUFFIXES:
        return model_from_mapping(read_yaml(path), path)
    if suffix == ".nir":
        from snnhw.ir.model_nir import read_nir_model

        return read_nir_model(path)
    file = read_onnx(path)
    if file.kind != "model":
        raise InputError(
            f"{path}: is a compiled network, and a trained model is needed here; give the file "
            "that it was compiled from"
        )
    return model_from_onnx(file)


def write_model(model: Model, path: PathLike) -> None:
    """Write a trained network in the format that the suffix of `path` names."""
    check_model(model, path)
    suffix = Path(path).suffix.lower()
    content: bytes | str
    if suffix == ".onnx":
        content = to_bytes(model_to_onnx(model), path)
    elif suffix == ".nir":
        from snnhw.ir.model_nir import model_to_nir_bytes

        content = model_to_nir_bytes(model, path)
    elif suffix == ".json":
        content = json.dumps(model_to_mapping(model)) + "\n"
    elif suffix in _TEXT_SUFFIXES:
        content = yaml.safe_dump(model_to_mapping(model), sort_keys=False, default_flow_style=None)
    else:
        raise InputError(f"{path}: names no format; end it in .onnx, .nir, .yaml or .json")
    write_atomically(path, content)
