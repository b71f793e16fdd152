"""A trained network as keys and values: what YAML and JSON hold, and `model.onnx` describes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, JsonValue

from snnhw.arrays import Floats
from snnhw.errors import InputError, naming, refusing
from snnhw.files import PathLike
from snnhw.formats.version_1 import holds_network
from snnhw.graph.connectivity.base import Connectivity, Length
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.ends import readout_of
from snnhw.graph.limits import MAX_LAYERS
from snnhw.graph.network import INPUT, Layer, Network, Projection, Pseudo
from snnhw.graph.network_checks import check_network
from snnhw.graph.neuron import Neuron
from snnhw.graph.origin import Origin, TunedFor
from snnhw.graph.readouts.base import Readout
from snnhw.graph.training_record import TrainingRecord
from snnhw.neurons.registry import parse_neuron
from snnhw.settings import Settings, known_keys, validate
from snnhw.signals.encoders import Encoder, file_version

MAX_TEXT_VALUES = 2**24  # YAML aliases let a small file describe a huge matrix
SHORT_KEYS = ("weights", "v_init", "i_init", "recurrent", "delays")

PseudoKeys = Annotated[Pseudo, BeforeValidator(known_keys("kind", "d"))]


class _Projection(Settings):
    # Arrays are checked by `_Reader.numbers`, which looks at the size first.
    source: str
    weights: Any
    delays: Any = None
    connectivity: Connectivity = DENSE


class _Layer(Settings):
    name: str | None = Field(default=None, min_length=1)
    neuron: dict[str, Any] | None = None
    neurons: Length | None = None
    parameters: dict[str, Any] | None = None
    weights: Any = None
    recurrent: Any = None
    v_init: Any = None
    i_init: Any = None
    delays: Any = None
    projections: list[_Projection] = Field(default=[], max_length=MAX_LAYERS)

    @property
    def tau_varies(self) -> bool:
        return "tau" in (self.parameters or {})


class _Network(Settings):
    version: int = 3
    neuron: dict[str, Any]
    duration: float = Field(gt=0)
    dt: float | None = Field(default=None, gt=0)
    steps: int | None = None
    inputs: int | None = Field(default=None, ge=1)
    pseudo: PseudoKeys = Pseudo()
    max_spikes: int | None = Field(default=None, ge=1)
    encoder: Encoder | None = None
    readout: Readout | None = None
    origin: Origin | None = None
    suggested: bool = False
    training: dict[str, JsonValue] = Field(default_factory=dict)
    tuned_for: TunedFor | None = None
    layers: list[_Layer] = Field(min_length=1, max_length=MAX_LAYERS)


def network_from_mapping(values: Mapping[str, Any], source: PathLike = "network") -> Network:
    """Build and check a network from its keys. Lists become float64; arrays stay as they are."""
    keys = validate(_Network, values, source)
    with naming(source):
        with naming("neuron"):
            varies = any(layer.tau_varies for layer in keys.layers if layer.neuron is None)
            neuron = parse_neuron(keys.neuron, keep_tau_syn=varies)
        reader = _Reader(neuron)
        layers = tuple(reader.layer(layer, f"layers.{n}") for n, layer in enumerate(keys.layers))
    same = "pseudo", "max_spikes", "encoder", "readout", "origin", "suggested"
    shared = {name: getattr(keys, name) for name in same}
    shared["training"] = TrainingRecord(keys.training, tuned_for=keys.tuned_for)
    net = Network(layers, neuron, keys.duration, dt=keys.dt, steps=keys.steps, **shared)
    check_network(net, source)
    if keys.readout and "kind" not in keys.readout.model_fields_set:
        usual = readout_of(replace(net, readout=None))
        net = replace(net, readout=usual.model_copy(update={"classes": keys.readout.classes}))
    if keys.inputs not in (None, net.inputs):
        index, first = next(
            (n, p)
            for n, population in enumerate(net.populations)
            for p in population.incoming
            if p.source == INPUT
        )
        key = "weights" if first.weights is layers[index].weights else "projections"
        raise InputError(
            f"{source}: layers.{index}.{key}: has the shape {first.shape}; expected "
            f"{(first.shape[0], keys.inputs)}, neurons × inputs"
        )
    return net


def network_to_mapping(net: Network) -> dict[str, Any]:
    """The inverse of `network_from_mapping`, with arrays left as they are."""
    ends: dict[str, Any] = {"encoder": net.encoder, "readout": net.readout, "origin": net.origin}
    ends["tuned_for"] = net.training.tuned_for
    version = 1 if holds_network(net) and not net.suggested else 2
    if net.training.settings or ends["tuned_for"] or (net.origin and net.origin.needs_version_3):
        version = 3
    return _given(
        version=file_version(net.encoder, version),
        neuron=net.neuron.as_dict(),
        duration=float(net.duration),
        dt=net.dt and float(net.dt),
        steps=net.steps and int(net.steps),
        suggested=net.suggested or None,
        training=dict(net.training.settings) or None,
        inputs=net.inputs,
        max_spikes=net.max_spikes and int(net.max_spikes),
        pseudo={"kind": net.pseudo.kind, "d": float(net.pseudo.d)},
        **{key: part and part.model_dump(mode="json") for key, part in ends.items()},
        layers=[_layer_keys(layer) for layer in net.layers],
    )


def _layer_keys(layer: Layer) -> dict[str, Any]:
    projections = [
        _given(
            source=p.source,
            connectivity=None if p.connectivity == DENSE else p.connectivity.model_dump(),
            weights=p.weights,
            delays=p.delays,
        )
        for p in layer.projections
    ]
    return _given(
        name=layer.name,
        neuron=layer.neuron and layer.neuron.as_dict(),
        parameters=layer.parameters or None,
        **{key: getattr(layer, key) for key in SHORT_KEYS},
        projections=projections or None,
    )


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


class _Reader:
    def __init__(self, neuron: Neuron) -> None:
        self._neuron, self._values = neuron, 0

    def layer(self, keys: _Layer, where: str) -> Layer:
        if keys.weights is None and not (
            keys.projections or keys.neurons or keys.v_init is not None
        ):
            raise InputError(f"{where}.weights: is missing; add it, or projections")
        with naming(f"{where}.neuron"):
            keep = keys.tau_varies
            neuron = None if keys.neuron is None else parse_neuron(keys.neuron, keep_tau_syn=keep)
        arrays = {key: self.numbers(getattr(keys, key), f"{where}.{key}") for key in SHORT_KEYS}
        projections = tuple(
            self._projection(projection, f"{where}.projections.{n}")
            for n, projection in enumerate(keys.projections)
        )
        parameters = {
            name: self.numbers(values, f"{where}.parameters.{name}")
            for name, values in (keys.parameters or {}).items()
        } or None
        given = next((x for x in (arrays["weights"], arrays["v_init"]) if x is not None), None)
        with naming(f"{where}.projections.0.weights"):
            size = keys.neurons or projections[0].shape[0] if given is None else len(given)
        if keys.neurons not in (None, size):
            raise InputError(f"{where}.neurons: is {keys.neurons}, and its arrays have {size}")
        if not isinstance(keys.v_init, np.ndarray):  # a text may leave the initial state out
            for key in ("v_init", "i_init")[: 1 + (neuron or self._neuron).has_current]:
                arrays[key] = np.zeros(size) if arrays[key] is None else arrays[key]
        return Layer(
            **arrays, projections=projections, parameters=parameters, neuron=neuron, name=keys.name
        )

    def _projection(self, keys: _Projection, where: str) -> Projection:
        weights = self.numbers(keys.weights, f"{where}.weights")
        delays = self.numbers(keys.delays, f"{where}.delays")
        return Projection(keys.source, weights, delays, keys.connectivity)

    def numbers(self, value: Any, where: str) -> Any:
        if value is None or isinstance(value, np.ndarray):
            return value
        shape, first = [], value
        while isinstance(first, list):
            shape.append(len(first))
            first = first[0] if first else None
        self._values += math.prod(shape)
        if self._values > MAX_TEXT_VALUES:
            raise InputError(
                f"layers: hold more than {MAX_TEXT_VALUES:,} numbers, the limit for a text file; "
                "use ONNX"
            )
        with naming(where):
            return _array(value, shape)


def _array(value: Any, shape: list[int]) -> Floats:
    if not shape:
        raise InputError("has the wrong shape; expected a list, as in [0.5, 1.0]")
    items = [value]
    for length in shape:
        for index, row in enumerate(items):
            if not isinstance(row, list) or len(row) != length:
                found = f"has {len(row)} numbers" if isinstance(row, list) else "is no list"
                raise InputError(
                    f"has no shape: row {index} {found} and row 0 has {length}; make them equal"
                )
        items = [item for row in items for item in row]
    for number in items:
        if isinstance(number, bool) or not isinstance(number, int | float):
            found = repr(number[:60]) if isinstance(number, str) else type(number).__name__
            raise InputError(f"expected finite numbers, got {found}")
    with refusing("holds a number past the range of float64", OverflowError):
        return np.array(items, np.float64).reshape(shape)
