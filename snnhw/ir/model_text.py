"""Networks written by hand, in YAML or JSON."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from snnhw.arrays import Floats
from snnhw.data.encoders import Encoder
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.ir.limits import MAX_LAYERS
from snnhw.ir.model import (
    LIFSpec,
    Model,
    ModelLayer,
    NeuronSpec,
    PseudoSpec,
    QIFSpec,
    Readout,
    ThetaSpec,
)
from snnhw.ir.model_checks import check_model
from snnhw.settings import Settings, validate

NEURON_SPECS: Mapping[str, type[NeuronSpec]] = {"theta": ThetaSpec, "qif": QIFSpec, "lif": LIFSpec}
MAX_TEXT_VALUES = 2**24  # YAML aliases let a small file describe a huge matrix
_SYNAPTIC_TIME_KEYS = ("tau_s", "tau_syn", "tau_synapse")


class _Layer(Settings):
    # Checked by `_numbers`, which looks at the size first.
    weights: Any
    recurrent: Any = None
    v_init: Any = None
    i_init: Any = None
    delays: Any = None


class _Network(Settings):
    version: int = 1
    neuron: dict[str, Any]
    duration: float = Field(gt=0)
    inputs: int = Field(ge=1)
    pseudo: PseudoSpec = PseudoSpec()
    max_spikes: int | None = Field(default=None, ge=1)
    encoder: Encoder | None = None
    readout: Readout | None = None
    layers: list[_Layer] = Field(min_length=1, max_length=MAX_LAYERS)


def model_from_mapping(values: Mapping[str, Any], source: PathLike = "network") -> Model:
    """The model that the content of a network file describes, in float64."""
    network = validate(_Network, values, source)
    neuron = parse_neuron(network.neuron, source)
    if sum(_count(value) for layer in network.layers for _, value in layer) > MAX_TEXT_VALUES:
        raise InputError(
            f"{source}: layers: hold more than {MAX_TEXT_VALUES:,} numbers, the limit for a text "
            "file; use ONNX"
        )
    layers = tuple(
        _layer(layer, neuron, f"{source}: layers.{index}")
        for index, layer in enumerate(network.layers)
    )
    shape = layers[0].weights.shape
    if shape[1] != network.inputs:
        raise InputError(
            f"{source}: layers.0.weights: has the shape {shape}; expected "
            f"{(shape[0], network.inputs)}, neurons × inputs"
        )
    model = Model(
        neuron=neuron,
        duration=network.duration,
        layers=layers,
        encoder=network.encoder,
        readout=network.readout,
        pseudo=network.pseudo,
        max_spikes=network.max_spikes,
    )
    check_model(model, source)
    return model


def model_to_mapping(model: Model) -> dict[str, Any]:
    """The inverse of `model_from_mapping`."""
    settings = {"pseudo": model.pseudo, "encoder": model.encoder, "readout": model.readout}
    return {
        "version": _Network.model_fields["version"].default,
        "neuron": model.neuron.model_dump(),
        "duration": float(model.duration),
        "inputs": model.inputs,
        **({"max_spikes": int(model.max_spikes)} if model.max_spikes else {}),
        **{key: part.model_dump(mode="json") for key, part in settings.items() if part is not None},
        "layers": [
            {key: array.tolist() for key, array in vars(layer).items() if array is not None}
            for layer in model.layers
        ],
    }


def parse_neuron(values: Mapping[str, Any], source: PathLike) -> NeuronSpec:
    name = values.get("model")
    if not isinstance(name, str) or name not in NEURON_SPECS:
        raise InputError(
            f"{source}: neuron.model: expected one of {', '.join(NEURON_SPECS)}, got {name!r:.60}"
        )
    own = {key: value for key, value in values.items() if key not in _SYNAPTIC_TIME_KEYS}
    neuron: NeuronSpec = validate(NEURON_SPECS[name], own, f"{source}: neuron")
    for key in values.keys() - own.keys():
        if name == "theta":
            raise InputError(
                f"{source}: neuron.{key}: theta neurons have delta synapses and no current; "
                "remove it, or use model: qif"
            )
        given = values[key]
        if not isinstance(given, int | float) or not math.isclose(given, neuron.tau / 2):
            raise InputError(
                f"{source}: neuron.{key}: spike times have a closed form only for a synaptic time "
                f"constant of tau / 2 = {neuron.tau / 2:g}, got {given!r:.60}; remove it"
            )
    return neuron


def _layer(layer: _Layer, neuron: NeuronSpec, where: str) -> ModelLayer:
    arrays = {
        key: _numbers(value, 2 if key in ("weights", "recurrent") else 1, f"{where}.{key}")
        for key, value in layer
        if value is not None or key == "weights"
    }
    for key in ("v_init",) if neuron.model == "theta" else ("v_init", "i_init"):
        arrays.setdefault(key, np.zeros(len(arrays["weights"])))
    return ModelLayer(**arrays)


def _count(value: object) -> int:
    if not isinstance(value, list):
        return 0
    return len(value) * (max(1, len(value[0])) if value and isinstance(value[0], list) else 1)


def _numbers(value: Any, rank: int, where: str) -> Floats:
    rows = value if rank == 2 else [value]
    if not isinstance(rows, list) or not rows or not all(isinstance(row, list) for row in rows):
        example = "one list for each neuron, as in [[0.5, 1.0]]" if rank == 2 else "a list"
        raise InputError(f"{where}: has the wrong shape; expected {example}")
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{where}: has no shape: row {index} has {len(row)} numbers and row 0 has "
                f"{len(rows[0])}; make them equal"
            )
        for number in row:
            if isinstance(number, bool) or not isinstance(number, int | float):
                found = repr(number[:60]) if isinstance(number, str) else type(number).__name__
                raise InputError(f"{where}: expected finite numbers, got {found}")
    try:
        return np.array(value, np.float64)
    except OverflowError:
        raise InputError(f"{where}: holds a number past the range of float64") from None
