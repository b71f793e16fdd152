"""From a `.net` file to a network of stepped neurons, whose numbers are the file's integers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from snnhw.arrays import Ints
from snnhw.errors import InputError, naming
from snnhw.files import PathLike
from snnhw.graph.compiled import Compiled
from snnhw.graph.connectivity.base import Shape
from snnhw.graph.connectivity.convolution import Convolution
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.ends import imported_readout
from snnhw.graph.limits import MAX_LAYERS, MAX_STEPS
from snnhw.graph.network import INPUT, Layer, Network, Projection
from snnhw.graph.network_checks import check_network
from snnhw.graph.origin import Origin
from snnhw.graph.target import Recipe
from snnhw.messages import warn
from snnhw.netx import synapses
from snnhw.netx.fields import Fields
from snnhw.netx.layout import HIGHEST_WEIGHT, LOWEST_WEIGHT, MAX_DELAY, NOTES
from snnhw.netx.neurons import neuron_keys
from snnhw.neurons.registry import STEPS
from snnhw.nir.file import read_hdf5_tree

AT_THRESHOLD, ABOVE_THRESHOLD = "lava-dl", "netx"
_KINDS = ("input", "dense", "dense_rec", "conv", "pool", "flatten")
_DENSE_KINDS = ("dense", "dense_rec")


def read_net(path: PathLike, dt: float | None, steps: int | None, tool: str | None) -> Network:
    """Without `dt`, time counts in steps. `tool` says whether a neuron fires at its threshold."""
    if tool is not None and str(tool).lower() not in (AT_THRESHOLD, ABOVE_THRESHOLD):
        raise InputError(f"--tool: for {path}, expected lava-dl or netx, got {tool!r:.40}")
    if dt is not None and not 0 < dt < math.inf:
        raise InputError(f"--dt: expected a length above 0, got {dt}")
    if steps is not None and not 2 <= steps <= MAX_STEPS:
        raise InputError(f"--steps: expected 2 to {MAX_STEPS:,}, got {steps}")
    file = Fields("", read_hdf5_tree(path, "lava-dl"))
    meant = tool.lower() if tool else ABOVE_THRESHOLD if NOTES in file else AT_THRESHOLD
    chain = _Chain(str(path), float(dt or 1), meant == AT_THRESHOLD)
    with naming(path):
        layers = list(chain.layers(_layer_fields(file)))
        if steps is None and NOTES in file:
            steps = file.group(NOTES).number("steps", 1, MAX_STEPS)
    neurons = [layer.neuron for layer in layers if layer.neuron]
    if tool is None and chain.inclusive and any(neuron.can_fire for neuron in neurons):
        warn(
            f"{path}: its neurons are taken to fire at their threshold (--tool lava-dl); netx and "
            "SLAYER of lava-dl 0.6 fire only above it, so for their spikes give --tool netx"
        )
    net = Network(
        tuple(layers),
        neurons[0],
        (steps or Recipe().steps) * chain.dt,
        readout=imported_readout(neurons[-1].can_fire),
        dt=chain.dt,
        origin=Origin(nominal_step=dt is None),
    )
    check_network(net, path)
    return net


def tool_of(compiled: Compiled) -> str:
    """By which a `.net` file was read, to give this network."""
    stock = all(STEPS[population.model].stock for population in compiled.populations)
    return ABOVE_THRESHOLD if stock else AT_THRESHOLD


def _layer_fields(file: Fields) -> list[Fields]:
    group = file.group("layer")
    if len(group.tree) > MAX_LAYERS:
        raise file.refusal("layer", f"has more than {MAX_LAYERS:,} layers", "split the network")
    layers = [group.group(str(index)) for index in range(len(group.tree))]
    for index, layer in enumerate(layers):
        if (kind := layer.text("type")) not in _KINDS:
            fix = "build the network of Input, Dense, Recurrent, Affine, Conv, Pool and Flatten"
            raise layer.refusal("type", f"snnhw cannot run a layer of the kind {kind!r:.40}", fix)
        if kind == "input" and index:
            raise layer.refusal("type", "is an input after the first layer", "remove that layer")
    if not any(map(_has_neurons, layers)):
        raise file.refusal("layer", "holds no layer with neurons")
    return layers


def _has_neurons(layer: Fields) -> bool:
    kind = layer.text("type")
    return kind != "flatten" and (kind != "input" or "neuron" in layer)


@dataclass
class _Chain:
    """Goes through the layers, and keeps what each hands to the next."""

    path: str
    dt: float
    inclusive: bool
    source: str = INPUT
    shape: Shape | None = None
    # The delays of the last layer's axons, as 1 × its neurons.
    waits: Ints = field(default_factory=lambda: np.zeros((1, 1), np.int64))

    def layers(self, fields: list[Fields]) -> Iterator[Layer]:
        last = [layer for layer in fields if _has_neurons(layer)][-1]
        for index, layer in enumerate(fields):
            if _has_neurons(layer):
                yield self._layer(layer, f"layer{index}", layer is last)
            elif layer.text("type") == "input":
                self.shape = layer.shape() if "shape" in layer else None
            elif self.shape:
                self.shape = (math.prod(self.shape),)

    def _layer(self, layer: Fields, name: str, last: bool) -> Layer:
        kind, shape = layer.text("type"), layer.shape()
        shape = (math.prod(shape),) if kind in _DENSE_KINDS else shape
        keys = neuron_keys(layer, shape, self.inclusive)
        if not (last or keys["neuron"].can_fire):
            text = "never fires, so it passes no spikes to the next layer"
            raise layer.refusal("neuron", text, "use an Affine block only as the last layer")
        projection = self._projection(layer, kind, shape)
        if kind == "dense_rec":
            keys["recurrent"] = synapses.dense(layer, "weight_rec", name, shape, shape).weights
        both = np.r_[projection.weights.ravel(), np.ravel(keys.get("recurrent", ()))]
        if kind in _DENSE_KINDS and both.min() < 0 < both.max():
            self._note_clipping(layer, np.sum((both < LOWEST_WEIGHT) | (both > HIGHEST_WEIGHT)))
        waits, onward = self._delays(layer, kind, shape, projection, last)
        parts = tuple(synapses.delayed(projection, self.waits + waits, self.dt))
        self.source, self.shape, self.waits = name, shape, onward
        if len(parts) == 1 and parts[0].connectivity == DENSE:
            return Layer(parts[0].weights, delays=parts[0].delays, name=name, **keys)
        return Layer(None, projections=parts, name=name, **keys)

    def _projection(self, layer: Fields, kind: str, shape: Shape) -> Projection:
        if kind == "input":
            return synapses.one_to_one(layer, self.source, shape)
        if kind in _DENSE_KINDS:
            return synapses.dense(layer, "weight", self.source, shape, self.shape)
        projection = synapses.windowed(layer, self.source, shape, self.shape, kind == "pool")
        pattern = projection.connectivity
        if self.shape is None and isinstance(pattern, Convolution) and max(pattern.stride) > 1:
            warn(
                f"{self.path}: does not state its input's shape, which is taken as "
                f"{pattern.image}; if it is another, begin the network with SLAYER's Input block"
            )
        return projection

    def _delays(
        self, layer: Fields, kind: str, shape: Shape, projection: Projection, last: bool
    ) -> tuple[Ints, Ints]:
        """Those of the layer's synapses, and those that it hands on to the next layer's."""
        none = np.zeros((1, 1), np.int64)
        steps = layer.whole("delay", 0, MAX_DELAY, default=0)
        if not steps.any():
            return none, none
        if kind == "dense" and steps.shape == projection.shape:
            return steps, none
        if kind == "dense" and shape[0] != steps.size == projection.shape[1]:
            return steps.reshape(1, -1), none
        if steps.size != math.prod(shape):
            steps = layer.each_neuron("delay", steps, shape)
        if kind == "conv":
            warn(f"{self.path}: {layer.place}/delay: is kept, as in SLAYER; netx ignores it")
        # Delaying a neuron's input delays its spikes alike, unless something else drives it too.
        driven = kind == "dense_rec" or layer.whole("bias", default=0).any()
        if last and driven and kind != "dense":
            text = "delays the outputs, which snnhw reads as they fire"
            raise layer.refusal("delay", text, "give the last layer delay=False")
        if last or (driven and kind == "dense"):  # as netx does; it takes more projections
            return steps.reshape(-1, 1), none
        return none, steps.reshape(1, -1)

    def _note_clipping(self, layer: Fields, count: int) -> None:
        if count:
            warn(
                f"{self.path}: {layer.place}: {count:,} weights lie outside {LOWEST_WEIGHT} to "
                f"{HIGHEST_WEIGHT}; they are kept, as in SLAYER, and netx clips them"
            )
