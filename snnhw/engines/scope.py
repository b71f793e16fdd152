"""Which graphs each engine runs. Each function yields, in words, what stands in its way."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Literal, get_args

import numpy as np

from snnhw.errors import InputError
from snnhw.graph.ends import readout_of
from snnhw.graph.limits import MAX_SYNAPSES
from snnhw.graph.network import INPUT, Network, beyond_chain
from snnhw.neurons.registry import FLOAT_STEPS, has_part
from snnhw.neurons.theta.settings import Theta

Obstacles = Iterator[str]
# `grid` is the stepped engine's kernel, and `grid-jax` its plain version. `stepped` takes whichever
# suits the device, and `surrogate` does so with that derivative.
Engine = Literal["auto", "jax", "kernel", "grid", "grid-jax", "stepped", "surrogate"]
Gradient = Literal["auto", "spike_time", "surrogate"]
STEPPED = ("grid", "grid-jax", "stepped", "surrogate")


def _for_jax(net: Network) -> Obstacles:
    earlier = {INPUT}
    for layer in net.populations:
        if layer.neuron.stepped:
            yield f"{layer.name} has {layer.neuron.model} neurons, which are defined in steps"
        elif not has_part(layer.neuron.model, "flow"):
            yield f"{layer.name} has {layer.neuron.model} neurons, which have no flow"
        if setting := layer.neuron.beyond_closed_form:
            yield f"{layer.name} has {layer.neuron.model} neurons with {setting}"
        if layer.parameters:
            yield f"{layer.name} has a {min(layer.parameters)} for each neuron"
        for p in layer.incoming:
            if p.source == layer.name and p.delays is not None:
                yield f"{layer.name} has delays on its recurrent synapses"
            if p.source not in (layer.name, *earlier):
                yield f"{layer.name} takes spikes from the later layer {p.source}"
            if p.connectivity.unrolled(np.shape(p.weights)) and math.prod(p.shape) > MAX_SYNAPSES:
                yield f"{layer.name} has a projection too large to hold as a dense matrix"
        earlier.add(layer.name)


def _for_kernel(net: Network) -> Obstacles:
    if not isinstance(net.neuron, Theta):
        yield f"its neurons are {net.neuron.model}"
    yield from beyond_chain(net)
    for layer, population in zip(net.layers, net.populations, strict=True):
        if layer.recurrent is not None:
            yield f"{population.name} is recurrent"
    if readout_of(net).reads_voltage:
        yield "its read-out needs voltages"


def _for_grid(net: Network) -> Obstacles:
    for population in net.populations:
        if population.neuron.model not in FLOAT_STEPS:
            yield f"{population.name} has {population.neuron.model} neurons"
    if net.pseudo.kind == "smooth":
        yield "its pseudodynamics are smooth"


ENGINES: Mapping[str, tuple[str, Callable[[Network], Obstacles]]] = {
    "kernel": ("feedforward chains of dense theta layers, on a CPU", _for_kernel),
    "jax": ("graphs whose spike times have a closed form", _for_jax),
    "grid": (
        "graphs of neurons that have a float step, with pseudodynamics rate or off",
        _for_grid,
    ),
}


def runs(engine: str, net: Network) -> bool:
    return not any(ENGINES[engine][1](net))


def needs_grid(net: Network) -> bool:
    """Whether `auto` runs it in steps: if it states them, or if no exact engine can."""
    return runs("grid", net) and bool(net.steps or not runs("jax", net))


def require_engine(engine: str, net: Network) -> None:
    scope, obstacles = ENGINES[engine]
    if obstacle := next(obstacles(net), None):
        fix = "it can still be compiled, and run on the emulator"
        if runs("jax", net):
            fix = "use 'auto' or 'jax'"
        elif runs("grid", net):
            fix = "the engine 'grid' trains it and predicts with it, and it can be compiled"
        raise InputError(f"engine {engine!r} runs only {scope}, and {obstacle}; {fix}")


def uses_surrogate(net: Network, engine: str, gradient: str) -> bool:
    """With `auto`, only a network in steps does, since its spikes have no times between them."""
    if gradient not in get_args(Gradient):
        raise InputError(f"gradient is {gradient!r}; it must be auto, spike_time or surrogate")
    if gradient == "surrogate" and engine in ("jax", "kernel"):
        raise InputError(f"gradient: the exact engine {engine!r} has no surrogate; use engine grid")
    needed = net.dt is not None or engine == "surrogate"
    if gradient == "spike_time" and needed:
        whose = "the engine 'surrogate'" if net.dt is None else "a network in steps"
        raise InputError(f"gradient: {whose} has no spike-time derivative; use auto")
    # An answer in every step needs spikes that come and go, and their times cannot teach that.
    return needed or gradient == "surrogate" or (gradient == "auto" and readout_of(net).streams)
