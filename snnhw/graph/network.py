"""A trained network: a graph of populations in floating point.

The trainer, the files and the compiler all hold this one class. Its arrays are NumPy's or JAX's;
`snnhw.engines.pytree` tells JAX that they are its leaves.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from snnhw.errors import require_type
from snnhw.graph.connectivity.base import Connectivity
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.neuron import Neuron
from snnhw.graph.origin import Origin
from snnhw.graph.readouts.base import Readout
from snnhw.graph.training_record import TrainingRecord
from snnhw.reprs import clipped, counted, listed, shape_of
from snnhw.settings import validate
from snnhw.signals.encoders import Encoder

Tensor = Any
"""An array of NumPy or JAX, or a tracer of one."""

INPUT = "input"
"""The source that stands for the input channels."""

_STATIC = {"static": True}  # JAX takes such a field for structure, and the others for leaves


@dataclass(frozen=True)
class Pseudo:
    """How a network makes pseudospikes, which give silent neurons a gradient.

    A pseudospike stands for a spike that the trial lacks. It comes after the trial's end, never
    changes a spike within the trial, and never reaches a chip. LIF neurons have none.

    Attributes:
        kind: `rate` suits theta and QIF networks. `smooth` makes the gradients continuous too, in
            chains of dense QIF layers. With `off`, the time of a missing spike is `inf`.
        d: For `smooth`: each layer runs `tau / d` longer than the one before. It must exceed 1.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2), i_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.QIF(), duration=4.0, pseudo=snnhw.Pseudo("rate"))
        >>> result = snnhw.simulate(net, times=[0.5], channels=[0])
        >>> [round(t, 1) for t in result.times[:, 0].tolist()]  # neuron 1 gets no input
        [1.5, 4.7]
    """

    kind: Literal["rate", "smooth", "off"] = "rate"
    d: Annotated[float, Field(gt=1)] = 2.0


class _Part:
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _equal(vars(self), vars(other))


@dataclass(frozen=True, eq=False, repr=False)
class Projection(_Part):
    """Synapses into a layer from any source, for skips, cycles, convolutions and sparse wiring.

    Attributes:
        source: The name of the layer that sends the spikes, or `input`.
        weights: For dense synapses, neurons × the source's neurons. For sparse ones, one for each
            synapse. For a convolution, its kernel: maps × channels of a group × height × width.
        delays: One delay for each neuron of the source, in the network's time.
        connectivity: A dictionary with the `kind` (`dense`, `sparse`, `convolution` or `pooled`)
            and that kind's keys.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> image = {"kind": "convolution", "image": [1, 8, 8]}
        >>> maps = snnhw.Projection("input", np.ones((4, 1, 3, 3)), connectivity=image)
        >>> maps.shape  # four maps of 6 × 6 neurons, from 64 pixels
        (144, 64)
    """

    source: str = field(metadata=_STATIC)
    weights: Tensor
    delays: Tensor | None = None
    connectivity: Connectivity = field(default=DENSE, metadata=_STATIC)

    def __post_init__(self) -> None:
        if not isinstance(self.connectivity, Connectivity):
            parsed = validate(Connectivity, self.connectivity, "connectivity")
            object.__setattr__(self, "connectivity", parsed)

    @property
    def shape(self) -> tuple[int, int]:
        """The sizes of its target and of its source."""
        return self.connectivity.sides(np.shape(self.weights))

    def __repr__(self) -> str:
        route = f"{self.connectivity.kind} from {clipped(self.source)}"
        return f"Projection({', '.join([route, *_shapes(self, 'weights', 'delays')])})"


@dataclass(frozen=True, eq=False, repr=False)
class Layer(_Part):
    """A group of neurons, with the synapses that end at them.

    Attributes:
        weights: Neurons × inputs: dense synapses from the layer before, or for the first layer
            from the network's input. `None` if there are no such synapses.
        v_init: Each neuron's voltage at time 0. Its length is the layer's size.
        i_init: Each neuron's current at time 0. `None` for theta neurons, which have no current.
        recurrent: Neurons × neurons: dense synapses from the layer to itself.
        delays: One delay for each input of `weights`, in the network's time.
        projections: Any other synapses that end here, each as a `Projection`.
        parameters: Values that differ from neuron to neuron, as in `{"tau": array}`.
        neuron: The layer's neuron model, if it is not the network's.
        name: What projections and results call it. By default `layer0`, `layer1` and so on.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> snnhw.Layer(np.ones((3, 2)), v_init=np.zeros(3), recurrent=-np.eye(3), name="hidden")
        Layer(hidden: weights 3×2, v_init 3, recurrent 3×3)
    """

    weights: Tensor
    v_init: Tensor
    i_init: Tensor | None = None
    recurrent: Tensor | None = None
    delays: Tensor | None = None
    projections: tuple[Projection, ...] = ()
    parameters: Mapping[str, Tensor] | None = None
    neuron: Neuron | None = field(default=None, metadata=_STATIC)
    name: str | None = field(default=None, metadata=_STATIC)

    def __repr__(self) -> str:
        parts = _shapes(self, "weights", "v_init", "i_init", "recurrent", "delays")
        if self.projections:
            parts.append(counted(len(self.projections), "projection"))
        if self.parameters:
            parts.append(f"each neuron's {listed(self.parameters)}")
        if self.neuron:
            parts.append(clipped(self.neuron, 120))
        return f"Layer({clipped(self.name) + ': ' if self.name else ''}{', '.join(parts)})"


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
    """A spiking network in floating point: what is simulated, trained, saved and compiled.

    It is a JAX pytree whose leaves are the layers' arrays, so `jax.grad` and Optax take it as it
    is. It is frozen: `dataclasses.replace` gives a changed copy.

    Attributes:
        layers: Each may take spikes from any other. The last one is the output.
        neuron: The model of each layer that has none of its own: a `Theta`, `QIF` or `LIF`.
        duration: The length of a trial, in the same unit as the neurons' `tau`.
        pseudo: How pseudospikes are made.
        max_spikes: The most spikes that one neuron may fire in an exact simulation. By default
            32, or `4 * duration / tau` if that is more.
        encoder: Turns samples into input spikes. Without one, the network takes spike events.
        readout: How the outputs are read: a rule such as `first_spike`, `count` or `voltage`, or
            a dictionary with that `kind` and the names of the `classes`. By default
            `first_spike`, or `voltage` if the outputs never fire.
        dt: The length of a step, for imported neurons that are defined in whole steps.
        steps: The number of time steps in a trial, if it is trained on a chip's grid.
        origin: For an import, the tool whose conventions it was read by.
        suggested: Whether `new_network` chose its scales from the data. Then `train` and
            `finetune` choose the settings that are left out in the same way.
        training: Its `settings` are those of the last training, with which the next one goes on.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(weights=np.eye(2), v_init=np.zeros(2))
        >>> snnhw.Network((layer,), snnhw.Theta(), duration=3.0)
        Network(2 inputs; layer0: 2 theta; read by first_spike; duration 3)
    """

    layers: tuple[Layer, ...]
    neuron: Neuron = field(metadata=_STATIC)
    duration: float = field(metadata=_STATIC)
    # These two steer the host's simulation, and never reach a chip.
    pseudo: Pseudo = field(default=Pseudo(), metadata=_STATIC)
    max_spikes: int | None = field(default=None, metadata=_STATIC)
    encoder: Encoder | None = field(default=None, metadata=_STATIC)
    readout: Readout | None = field(default=None, metadata=_STATIC)
    dt: float | None = field(default=None, metadata=_STATIC)
    steps: int | None = field(default=None, metadata=_STATIC)
    origin: Origin | None = field(default=None, metadata=_STATIC)
    suggested: bool = field(default=False, metadata=_STATIC)
    training: TrainingRecord = field(default=TrainingRecord(), metadata=_STATIC)

    def __post_init__(self) -> None:
        if not isinstance(self.readout, Readout | None):  # its kind, or its keys
            object.__setattr__(self, "readout", validate(Readout, self.readout, "readout"))

    @property
    def populations(self) -> tuple[Population, ...]:
        """The layers, with their defaults filled in and all their synapses as projections."""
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
        """The number of input channels."""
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
        populations, parts = self.populations, []
        with suppress(StopIteration, ValueError):  # a mask has flags in place of weights
            parts.append(counted(self.inputs, "input"))
        parts.append(listed(map(_outline, populations)))
        usual = "first_spike" if all(p.neuron.can_fire for p in populations[-1:]) else "voltage"
        parts.append(f"read by {self.readout.kind if self.readout else usual}")
        steps = f" in {counted(self.steps, 'step')}" if self.steps else ""
        return f"Network({'; '.join(parts)}; duration {self.duration:g}{steps})"


def _outline(population: Population) -> str:
    size = f"{shape_of(population.v_init)} " if getattr(population.v_init, "shape", ()) else ""
    return f"{population.name}: {size}{population.neuron.label}"


def _shapes(part: _Part, *names: str) -> list[str]:
    leaves = ((name, getattr(part, name)) for name in names)
    return [f"{name} {shape_of(leaf)}" for name, leaf in leaves if leaf is not None]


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
        leaves = (spec.name for spec in fields(part) if not spec.metadata)
        return replace(part, **{name: map_arrays(convert, getattr(part, name)) for name in leaves})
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
