"""A trained network: a graph of populations in floating point.

The trainer, the files and the compiler all hold this one class. Its arrays are NumPy's or JAX's;
`snnhw.simulation.pytree` tells JAX that they are its leaves.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from snnhw.data.encoders import Encoder
from snnhw.errors import require_type
from snnhw.graph.connectivity.base import Connectivity
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.neuron import Neuron
from snnhw.graph.origin import Origin
from snnhw.graph.readouts.base import Readout
from snnhw.settings import validate

Tensor = Any
"""An array of NumPy or JAX, or a tracer of one."""

INPUT = "input"
"""The source that stands for the input channels."""

_STATIC = {"static": True}  # JAX takes such a field for structure, and the others for leaves


@dataclass(frozen=True)
class Pseudo:
    """Pseudodynamics: the paper's first type (`rate`), its second (`smooth`), or none."""

    kind: Literal["rate", "smooth", "off"] = "rate"
    d: Annotated[float, Field(gt=1)] = 2.0


class _Part:
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _equal(vars(self), vars(other))


@dataclass(frozen=True, eq=False)
class Projection(_Part):
    """Synapses into a layer from `source`: a layer's name, or `input`."""

    source: str = field(metadata=_STATIC)
    weights: Tensor  # as the connectivity lays them out, so a kernel is stored once
    delays: Tensor | None = None  # axonal: one for each neuron of the source
    connectivity: Connectivity = field(default=DENSE, metadata=_STATIC)  # or its keys

    def __post_init__(self) -> None:
        if not isinstance(self.connectivity, Connectivity):
            parsed = validate(Connectivity, self.connectivity, "connectivity")
            object.__setattr__(self, "connectivity", parsed)

    @property
    def shape(self) -> tuple[int, int]:
        """The neurons of its target and of its source."""
        return self.connectivity.sides(np.shape(self.weights))


@dataclass(frozen=True, eq=False)
class Layer(_Part):
    """A population, with the synapses that end at it.

    `weights`, `delays` and `recurrent` are short for the two commonest projections: dense ones,
    from the layer before and from itself. `Network.populations` spells them out.
    """

    weights: Tensor  # neurons × inputs, or None
    v_init: Tensor
    i_init: Tensor | None = None  # None for neurons that have no current
    recurrent: Tensor | None = None  # neurons × neurons
    delays: Tensor | None = None
    projections: tuple[Projection, ...] = ()
    parameters: Mapping[str, Tensor] | None = None  # of its neuron model, one for each neuron
    neuron: Neuron | None = field(default=None, metadata=_STATIC)  # else the network's
    name: str | None = field(default=None, metadata=_STATIC)  # else `layer0`, `layer1`, ...


class Population(NamedTuple):
    """A layer, with nothing left to defaults or shorthand."""

    name: str
    neuron: Neuron
    parameters: Mapping[str, Tensor]
    v_init: Tensor
    i_init: Tensor | None
    incoming: tuple[Projection, ...]

    @property
    def size(self) -> int:
        return len(self.v_init)


@dataclass(frozen=True, eq=False, repr=False)
class Network(_Part):
    """Layers that may take spikes from any others. The last one is the output."""

    layers: tuple[Layer, ...]
    neuron: Neuron = field(metadata=_STATIC)
    duration: float = field(metadata=_STATIC)
    # These two steer the host's simulation, and never reach a chip.
    pseudo: Pseudo = field(default=Pseudo(), metadata=_STATIC)
    max_spikes: int | None = field(default=None, metadata=_STATIC)
    encoder: Encoder | None = field(default=None, metadata=_STATIC)
    readout: Readout | None = field(default=None, metadata=_STATIC)
    dt: float | None = field(default=None, metadata=_STATIC)  # the step of stepped neurons
    steps: int | None = field(default=None, metadata=_STATIC)  # of the grid that it is trained on
    origin: Origin | None = field(default=None, metadata=_STATIC)  # how an import was read

    def __post_init__(self) -> None:
        if not isinstance(self.readout, Readout | None):  # its kind, or its keys
            object.__setattr__(self, "readout", validate(Readout, self.readout, "readout"))

    @property
    def populations(self) -> tuple[Population, ...]:
        return tuple(self._populations())

    def _populations(self) -> Iterator[Population]:
        before = INPUT
        for index, layer in enumerate(self.layers):
            name = layer.name or f"layer{index}"
            short = (
                Projection(before, layer.weights, layer.delays),
                Projection(name, layer.recurrent),
            )
            incoming = (*(p for p in short if p.weights is not None), *layer.projections)
            neuron, parameters = layer.neuron or self.neuron, layer.parameters or {}
            yield Population(name, neuron, parameters, layer.v_init, layer.i_init, incoming)
            before = name

    def _from_input(self) -> Iterator[Projection]:
        return (p for target in self._populations() for p in target.incoming if p.source == INPUT)

    @property
    def inputs(self) -> int:
        return next(self._from_input()).shape[1]

    @property
    def dtype(self) -> Any:
        """Its precision: that of the first weights that the input meets."""
        return np.result_type(getattr(next(self._from_input()).weights, "dtype", np.float64))

    @property
    def budget(self) -> int:
        """`max_spikes`, or by default 32 spikes and more in a trial longer than 8 τ."""
        if self.max_spikes is not None:
            return int(self.max_spikes)
        fastest = min((layer.neuron or self.neuron).time_scale for layer in self.layers)
        return max(32, math.ceil(4 * self.duration / fastest))

    def __repr__(self) -> str:
        layers = (f"{p.name}: {np.size(p.v_init)} {p.neuron.model}" for p in self._populations())
        return f"Network({', '.join(layers)}; duration {self.duration:g})"


def beyond_chain(net: Network) -> Iterator[str]:
    """What sets `net` apart from a chain of dense layers of one neuron, in words."""
    for layer, population in zip(net.layers, net.populations, strict=True):
        found = {
            "has other projections than dense ones from the layer before": layer.projections
            or layer.weights is None,
            "has a neuron of its own": population.neuron != net.neuron,
            "has parameters for each neuron": layer.parameters,
        }
        yield from (f"{population.name} {text}" for text, applies in found.items() if applies)


def with_steps(net: Network, steps: int | None) -> Network:
    """A stepped network with a trial of so many steps; any other as it is."""
    return net if steps is None or net.dt is None else replace(net, duration=steps * net.dt)


def map_arrays(convert: Callable[[Tensor], Tensor], part: Any) -> Any:
    """A network, or a part of one, with each array converted. It needs no JAX."""
    if isinstance(part, Network | Layer | Projection):
        own = (spec.name for spec in fields(part) if not spec.metadata)
        return replace(part, **{name: map_arrays(convert, getattr(part, name)) for name in own})
    if isinstance(part, Mapping):
        return {key: convert(value) for key, value in part.items()}
    if isinstance(part, tuple | list) and all(isinstance(item, _Part) for item in part):
        return tuple(map_arrays(convert, item) for item in part)
    return None if part is None else convert(part)


def require_network(value: object) -> None:
    require_type("net", value, Network, "snnhw.load gives one, and so does a training's `.net`")


def in_numpy(net: Network) -> Network:
    require_network(net)
    plain: Network = map_arrays(np.asarray, net)
    return plain


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_equal(a[key], b[key]) for key in a)
    return np.array_equal(a, b) if hasattr(a, "shape") and hasattr(a, "dtype") else bool(a == b)
