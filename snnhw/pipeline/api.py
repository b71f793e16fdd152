"""Deployment from Python. Nothing here loads JAX, unless it is to load or simulate a network."""

import os
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from snnhw.arrays import Ints
from snnhw.backends.base import Backend, require_support
from snnhw.compiler.compile import compile_model, profile_events
from snnhw.compiler.targets import load_recipe
from snnhw.data.config import DataConfig
from snnhw.data.dataset import Dataset, Split
from snnhw.data.encoders import check_split
from snnhw.data.encoders import encode as encode_samples
from snnhw.data.events import Events
from snnhw.data.load import BUILTIN_NAMES, data_path, load_dataset, load_samples
from snnhw.data.memory import as_split
from snnhw.errors import InputError
from snnhw.evaluation.classify import classify
from snnhw.evaluation.classify import predict as read_out
from snnhw.files import PathLike
from snnhw.formats.model_file import write_model
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import input_encoder
from snnhw.graph.inputs import to_spikes
from snnhw.graph.network import Network, in_numpy
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.graph.target import Recipe, Target
from snnhw.pipeline.inference import Classifier, warn_of_saturation
from snnhw.pipeline.sources import ModelOptions, network_to_compile
from snnhw.settings import read_yaml, validate


def load_data(source: PathLike, **keys: Any) -> Dataset:
    """A built-in set by name, a file, a folder or an experiment, with further keys of `data:`."""
    if (path := data_path(source)).suffix.lower() in (".yaml", ".yml"):
        given = read_yaml(path).get("data")
        config = validate(DataConfig, given | keys if isinstance(given, dict) else given, source)
        return load_dataset(config, base=path.parent)
    where = {"name" if source in BUILTIN_NAMES else "path": os.fspath(source)}
    paths = {key: os.fspath(path) for key, path in keys.items() if isinstance(path, os.PathLike)}
    return load_dataset(validate(DataConfig, where | keys | paths, "load_data"))


def load(
    path: PathLike,
    *,
    dt: float | None = None,
    steps: int | None = None,
    readout: str | None = None,
    tool: str | None = None,
    reset: str | None = None,
) -> Network:
    """Read a network from `.onnx`, `.yaml`, `.json` or `.nir`; in float64 if JAX's x64 is on.

    For a NIR file, `tool` names what wrote it, `reset` how its neurons reset, and `dt` the length
    of a step; its trial lasts `steps` of those. `readout` replaces the file's.
    """
    from snnhw.simulation.pytree import on_device

    return on_device(ModelOptions(dt, steps, readout, tool, reset).read(path))


def save(net: Network, path: PathLike, *, tool: str | None = None) -> None:
    """Write a network, with its encoder and read-out, in the format that the suffix names.

    A NIR file is written for `tool`, if one is named.
    """
    write_model(net, path, tool=tool)


def compile(
    net: Network | PathLike,
    target: PathLike | Target = "loihi2",
    recipe: PathLike | Recipe = "default",
    *,
    steps: int | None = None,
    weight_bits: int | None = None,
    data: Any = None,
    dt: float | None = None,
    readout: str | None = None,
    tool: str | None = None,
    reset: str | None = None,
) -> Compiled:
    """Compile a network, or a file of one. Weight scales and overflow are profiled on `data`.

    `steps` and `weight_bits` replace the recipe's, and `readout` the network's. A NIR file takes
    `tool`, `reset` and `dt` as in `load`, and needs `data` if its input has real values.
    """
    recipe = load_recipe(recipe, steps=steps, weight_bits=weight_bits)
    net = network_to_compile(net, recipe, ModelOptions(dt, steps, readout, tool, reset), data)
    if isinstance(data, str | os.PathLike):
        data = load_samples(data, input_encoder(net), part="validation", labelled=False)
    split = None if data is None else as_split(data, input_encoder(net), "data")
    return compile_model(net, target, recipe, profile=profile_events(net, split) if split else None)


def _checked(
    net: Network | Compiled, samples: Any, rate: ArrayLike | None
) -> tuple[Network | Compiled, Split]:
    network = net if isinstance(net, Compiled) else in_numpy(net)
    if isinstance(samples, str | os.PathLike) and rate is None:
        return network, load_samples(samples, input_encoder(network), labelled=False)
    split = as_split(samples, input_encoder(network), "samples", rate)
    check_split(input_encoder(network), split)
    return network, split


@overload
def encode(net: Compiled, samples: Any, *, rate: ArrayLike | None = None) -> Spikes: ...
@overload
def encode(net: Network, samples: Any, *, rate: ArrayLike | None = None) -> Events: ...
def encode(
    net: Network | Compiled, samples: Any, *, rate: ArrayLike | None = None
) -> Events | Spikes:
    """Samples as input: `Events` for a network, or `Spikes` on a compiled network's steps."""
    network, split = _checked(net, samples, rate)
    events = encode_samples(input_encoder(network), split.take(np.arange(len(split))))
    return to_spikes(net, events) if isinstance(net, Compiled) else events


def predict(
    net: Network | Compiled,
    samples: Any,
    backend: str | Backend | None = None,
    *,
    chip_seed: int = 0,
    rate: ArrayLike | None = None,
) -> Ints:
    """Each sample's class by the network's read-out, or -1 if that waits for a spike in vain.

    A network is simulated on the host; a compiled one runs on `backend`, or the emulator.
    `samples` may be a file or a folder or, with `rate`, a list of waveforms or time series.
    For a compiled network, `samples` may also be what a backend has measured.
    """
    if isinstance(net, Compiled) and isinstance(samples, Measurement):
        return read_out(net, samples)
    network, split = _checked(net, samples, rate)
    if isinstance(backend, Backend) and isinstance(net, Compiled):
        require_support(backend, net)
        backend.load(net)
        classified = classify(net, backend, split)
        warn_of_saturation(classified.counts)
        return classified.predictions
    if isinstance(backend, Backend):
        raise InputError("backend: runs compiled networks; use snnhw.compile first")
    return Classifier(network).predict(split, backend, chip_seed)
