"""Deployment from Python. Nothing here loads JAX, unless it is given a network to simulate."""

import os
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from snnhw.arrays import Ints
from snnhw.backends.base import Backend
from snnhw.backends.classify import classify
from snnhw.compiler.compile import compile_model
from snnhw.compiler.io import calibration_events, to_spikes
from snnhw.compiler.io import predict as first_to_fire
from snnhw.compiler.nir_lowering import compile_nir
from snnhw.data.config import DataConfig
from snnhw.data.dataset import Dataset, Split
from snnhw.data.encoders import check_split
from snnhw.data.encoders import encode as encode_samples
from snnhw.data.events import Events
from snnhw.data.load import BUILTIN_NAMES, data_path, load_dataset
from snnhw.data.memory import as_split
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.ir.compiled import Compiled
from snnhw.ir.ends import input_encoder
from snnhw.ir.model import Model
from snnhw.ir.model_file import file_kind, read_model
from snnhw.ir.spikes import Measurement, Spikes
from snnhw.ir.target import Recipe, Target, load_recipe
from snnhw.pipeline.inference import Classifier, warn_of_saturation
from snnhw.settings import read_yaml, validate

if TYPE_CHECKING:
    from snnhw.simulation.network import Network


def load_data(source: PathLike, **keys: Any) -> Dataset:
    """A built-in set by name, a data file or an experiment, with further keys of `data:`."""
    if (path := data_path(source)).suffix.lower() in (".yaml", ".yml"):
        given = read_yaml(path).get("data")
        config = validate(DataConfig, given | keys if isinstance(given, dict) else given, source)
        return load_dataset(config, base=path.parent)
    where = {"name" if source in BUILTIN_NAMES else "path": os.fspath(source)}
    paths = {key: os.fspath(path) for key, path in keys.items() if isinstance(path, os.PathLike)}
    return load_dataset(validate(DataConfig, where | keys | paths, "load_data"))


def _as_model(net: Any) -> Model:
    from snnhw.training.models import to_model

    return to_model(net)


def compile(
    net: "Network | PathLike",
    target: PathLike | Target = "loihi2",
    recipe: PathLike | Recipe = "default",
    *,
    steps: int | None = None,
    weight_bits: int | None = None,
    data: Any = None,
    dt: float | None = None,
) -> Compiled:
    """Compile a network, or a file of one. Weight scales and overflow are calibrated on `data`.

    `steps` and `weight_bits` replace the recipe's. A NIR file needs `dt`, the length of a step.
    """
    recipe = load_recipe(recipe, steps=steps, weight_bits=weight_bits)

    def events(network: Model | Compiled) -> Events | None:
        if data is None:
            return None
        return calibration_events(network, as_split(data, input_encoder(network), "data"))

    if isinstance(net, str | os.PathLike) and file_kind(net) == "nir":
        compiled = compile_nir(net, dt, target, recipe)
        if data is None:
            return compiled
        return compile_nir(net, dt, target, recipe, calibration=events(compiled))
    if dt is not None:
        raise InputError("dt: applies only to NIR; a network's step follows from `steps`")
    model = read_model(net) if isinstance(net, str | os.PathLike) else _as_model(net)
    return compile_model(model, target, recipe, calibration=events(model))


def _checked(net: "Network | Compiled", samples: Any) -> tuple[Model | Compiled, Split]:
    network = net if isinstance(net, Compiled) else _as_model(net)
    split = as_split(samples, input_encoder(network), "samples")
    check_split(input_encoder(network), split)
    return network, split


@overload
def encode(net: Compiled, samples: Any) -> Spikes: ...
@overload
def encode(net: "Network", samples: Any) -> Events: ...
def encode(net: "Network | Compiled", samples: Any) -> Events | Spikes:
    """Samples as input: `Events` for a network, or `Spikes` on a compiled network's steps."""
    network, split = _checked(net, samples)
    events = encode_samples(input_encoder(network), split.take(np.arange(len(split))))
    return to_spikes(net, events) if isinstance(net, Compiled) else events


def predict(
    net: "Network | Compiled",
    samples: Any,
    backend: str | Backend | None = None,
    *,
    chip_seed: int = 0,
) -> Ints:
    """For each sample the output that fires first, or -1 if none does.

    A network is simulated exactly on the host; a compiled one runs on `backend`, or the emulator.
    For a compiled network, `samples` may also be what a backend has measured.
    """
    if isinstance(net, Compiled) and isinstance(samples, Measurement):
        return first_to_fire(net, samples)
    network, split = _checked(net, samples)
    if isinstance(backend, Backend) and isinstance(net, Compiled):
        backend.load(net)
        classified = classify(net, backend, split)
        warn_of_saturation(classified.saturations)
        return classified.predictions
    if isinstance(backend, Backend):
        raise InputError("backend: runs compiled networks; use snnhw.compile first")
    return Classifier(network).predict(split, backend, chip_seed)
