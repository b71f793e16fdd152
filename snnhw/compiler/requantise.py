"""New values in a compiled chain of dense layers whose structure and scales stay, for training."""

from dataclasses import dataclass, replace

import numpy as np

from snnhw.arrays import Floats
from snnhw.compiler.lowering import lower
from snnhw.compiler.rules import Design, delay_range
from snnhw.errors import InputError
from snnhw.graph.compiled import CLOCK, Compiled, LayerNotes, Projection
from snnhw.graph.network import Network
from snnhw.integer.arithmetic import Widths, largest_integer
from snnhw.integer.scales import Scale
from snnhw.neurons.registry import STEPS, step_of


@dataclass(frozen=True, eq=False)
class LayerLimits:
    """The largest magnitudes that a compiled layer can hold."""

    weights: Floats  # one for each neuron; its recurrent weights too
    v_init: float
    i_init: float
    delays: float


def requantise(compiled: Compiled, net: Network) -> Compiled:
    """`compiled` with the values of `net`. Weights beyond `weight_limits` are clipped.

    The notes count them. What they said of overflow no longer holds; `finish` renews it.
    """
    _check_structure(compiled, net)
    scales = _scales(compiled)
    renewed = lower(net, compiled, lambda trained, *_: scales[trained.name])
    Design(renewed, compiled.target).enforce(delay_range)
    return renewed


def weight_limits(compiled: Compiled) -> tuple[LayerLimits, ...]:
    """For each layer, the range that a trainer should keep its master values in."""
    limits, widths = [], Widths.of(compiled.target)
    for population, scale in zip(compiled.populations, _scales(compiled).values(), strict=True):
        step = STEPS[population.model]
        fixed = step.stock and not scale.clocked
        start = (0.0, 0.0) if fixed else step.initial_limits(population, widths)
        weights = scale.level * largest_integer(compiled.weight_bits)
        limits.append(LayerLimits(weights, *start, compiled.target.max_delay * compiled.dt))
    return tuple(limits)


def dequantise(compiled: Compiled, net: Network) -> Network:
    """`net` with the weights and delays that the integers of `compiled` stand for."""
    _check_structure(compiled, net)
    layers = []
    for layer, (name, scale) in zip(net.layers, _scales(compiled).items(), strict=True):
        own, kind = _learned(compiled, name), layer.weights.dtype
        weights, *recurrent = (
            np.multiply(np.asarray(p.weights), scale.level[:, None], dtype=kind) for p in own
        )
        delays = None if own[0].delays is None else (own[0].delays * compiled.dt).astype(kind)
        layers.append(
            replace(layer, weights=weights, recurrent=next(iter(recurrent), None), delays=delays)
        )
    return replace(net, layers=tuple(layers))


def _learned(compiled: Compiled, name: str) -> list[Projection]:
    return [p for p in compiled.projections if p.target == name and p.source != CLOCK]


def _scales(compiled: Compiled) -> dict[str, Scale]:
    clocked = {p.target for p in compiled.projections if p.source == CLOCK}
    return {
        population.name: Scale(
            population.weight_unit,
            _learned(compiled, population.name)[0].exponent,
            clocked=population.name in clocked,
            weight_range=compiled.notes.get(population.name, LayerNotes()).weight_range,
        )
        for population in compiled.populations
    }


def _check_structure(compiled: Compiled, net: Network) -> None:
    given = [
        (own.name, step_of(own.neuron).name, p.source, p.shape, p.delays is not None)
        for own in net.populations
        for p in own.incoming
    ]
    held = [
        (own.name, own.model, p.source, p.weights.shape, p.delays is not None)
        for own in compiled.populations
        for p in _learned(compiled, own.name)
    ]
    if given != held:
        raise InputError(
            "the model has other layers or neurons than the compiled network; compile it afresh"
        )
