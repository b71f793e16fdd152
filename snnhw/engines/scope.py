"""Which graphs each engine runs. Each function yields, in words, what stands in its way."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from snnhw.errors import InputError
from snnhw.graph.ends import readout_of
from snnhw.graph.limits import MAX_SYNAPSES
from snnhw.graph.network import INPUT, Network, beyond_chain
from snnhw.neurons.registry import has_part
from snnhw.neurons.theta.settings import Theta

Obstacles = Iterator[str]


def _for_jax(net: Network) -> Obstacles:
    earlier = {INPUT}
    for own in net.populations:
        if own.neuron.stepped:
            yield f"{own.name} has {own.neuron.model} neurons, which are defined in steps"
        elif not has_part(own.neuron.model, "flow"):
            yield f"{own.name} has {own.neuron.model} neurons, which have no flow"
        if setting := own.neuron.beyond_closed_form:
            yield f"{own.name} has {own.neuron.model} neurons with {setting}"
        if own.parameters:
            yield f"{own.name} has a {min(own.parameters)} for each neuron"
        for p in own.incoming:
            if p.source == own.name and p.delays is not None:
                yield f"{own.name} has delays on its recurrent synapses"
            if p.source not in (own.name, *earlier):
                yield f"{own.name} takes spikes from the later layer {p.source}"
            if p.connectivity.unrolled(np.shape(p.weights)) and math.prod(p.shape) > MAX_SYNAPSES:
                yield f"{own.name} has a projection too large to hold as a dense matrix"
        earlier.add(own.name)


def _for_kernel(net: Network) -> Obstacles:
    if not isinstance(net.neuron, Theta):
        yield f"its neurons are {net.neuron.model}"
    yield from beyond_chain(net)
    for layer, own in zip(net.layers, net.populations, strict=True):
        if layer.recurrent is not None:
            yield f"{own.name} is recurrent"
    if readout_of(net).reads_voltage:
        yield "its read-out needs voltages"


def _for_grid(net: Network) -> Obstacles:
    for own in net.populations:
        if not has_part(own.neuron.model, "grid_flow"):
            yield f"{own.name} has {own.neuron.model} neurons"
    if net.pseudo.kind == "smooth":
        yield "its pseudodynamics are smooth"


def _for_stepped(net: Network) -> Obstacles:
    for own in net.populations:
        if not (own.neuron.stepped and has_part(own.neuron.model, "flow")):
            yield f"{own.name} has {own.neuron.model} neurons"


ENGINES: Mapping[str, tuple[str, Callable[[Network], Obstacles]]] = {
    "kernel": ("feedforward chains of dense theta layers, on a CPU", _for_kernel),
    "jax": ("graphs whose spike times have a closed form", _for_jax),
    "grid": ("graphs of theta, qif and lif neurons, with pseudodynamics rate or off", _for_grid),
    "stepped": ("graphs of stepped neurons", _for_stepped),
}


def runs(engine: str, net: Network) -> bool:
    return not any(ENGINES[engine][1](net))


def require_engine(engine: str, net: Network) -> None:
    scope, obstacles = ENGINES[engine]
    if obstacle := next(obstacles(net), None):
        fix = "it can still be compiled, and run on the emulator"
        if runs("jax", net):
            fix = "use 'auto' or 'jax'"
        elif runs("grid", net):
            fix = "the engine 'grid' trains it and predicts with it, and it can be compiled"
        elif runs("stepped", net):
            fix = "predict runs it on the host, train and finetune use a surrogate derivative"
        raise InputError(f"engine {engine!r} runs only {scope}, and {obstacle}; {fix}")
