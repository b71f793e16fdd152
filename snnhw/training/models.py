"""Between the trainer's pytree and the plain data that files and the compiler hold."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from snnhw.data.encoders import Encoder
from snnhw.errors import require_type
from snnhw.files import PathLike
from snnhw.ir.model import Model, ModelLayer, PseudoSpec, Readout
from snnhw.ir.model_file import read_model, write_model
from snnhw.ir.model_text import parse_neuron
from snnhw.neurons import NEURONS
from snnhw.simulation.network import Layer, Network, Pseudo


def _converted(layer: Layer | ModelLayer, convert: Any) -> dict[str, Any]:
    return cast(
        dict[str, Any],
        jax.tree.map(convert, {field.name: getattr(layer, field.name) for field in fields(layer)}),
    )


def by_layer(net: Network, value: Callable[[int, str, Any], Any]) -> Network:
    """A network like `net` of `value(the layer's index, the field's name, leaf)`."""
    mapped = jax.tree.map_with_path(lambda at, leaf: value(at[-2].idx, at[-1].name, leaf), net)
    return cast(Network, mapped)


def to_network(model: Model) -> Network:
    """In float32, or in float64 if JAX's x64 is on."""
    neuron = model.neuron.model_dump()
    real = jnp.result_type(float)
    return Network(
        layers=tuple(
            Layer(**_converted(layer, lambda leaf: jax.device_put(np.array(leaf, real))))
            for layer in model.layers
        ),
        neuron=NEURONS[neuron.pop("model")](**neuron),
        duration=model.duration,
        pseudo=Pseudo(**model.pseudo.model_dump()),
        max_spikes=model.max_spikes,
        encoder=model.encoder,
        readout=model.readout,
    )


def require_network(value: object) -> None:
    require_type("net", value, Network, "snnhw.load gives one, and so does a training's `.net`")


def to_model(net: Network) -> Model:
    require_network(net)
    return Model(
        neuron=parse_neuron({"model": net.neuron.model, **asdict(net.neuron)}, "the network"),
        duration=net.duration,
        layers=tuple(ModelLayer(**_converted(layer, np.asarray)) for layer in net.layers),
        encoder=cast(Encoder | None, net.encoder),
        readout=cast(Readout | None, net.readout),
        pseudo=PseudoSpec(**asdict(net.pseudo)),
        max_spikes=net.max_spikes,
    )


def load(path: PathLike) -> Network:
    """Read a network from `.onnx`, `.yaml`, `.json` or `.nir`; in float64 if JAX's x64 is on."""
    return to_network(read_model(path))


def save(net: Network, path: PathLike) -> None:
    """Write a network, with its encoder and read-out, in the format that the suffix names."""
    write_model(to_model(net), path)
