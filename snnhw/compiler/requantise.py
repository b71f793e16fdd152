"""New values in a compiled network whose scales stay."""

from dataclasses import dataclass, replace

import numpy as np

from snnhw.arrays import Floats
from snnhw.compiler.lowering import lower
from snnhw.compiler.rules import Design, delay_range
from snnhw.compiler.timing import Timing
from snnhw.errors import InputError
from snnhw.graph import network
from snnhw.graph.compiled import CLOCK, Compiled, LayerNotes, Projection
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import Network
from snnhw.graph.stages import delay_steps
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
    The structure stays too, except in a stepped network, which keeps no synapse of weight 0.
    """
    if net.dt is None:
        _check_structure(compiled, net)
        scales = _scales(compiled)
    else:
        scales = {x.name: _final_scale(compiled, x.name) for x in compiled.populations}
    ranges = {x.name: x.fixed_point.ranges for x in compiled.populations if x.fixed_point}
    renewed = lower(net, compiled, lambda trained, *_: scales[trained.name], ranges)
    Design(renewed, compiled.target).enforce(delay_range)
    return renewed


def largest_weights(compiled: Compiled, name: str) -> Floats:
    """For each neuron of a stepped layer, with its gain."""
    return _final_scale(compiled, name).level * largest_integer(compiled.weight_bits)


def _final_scale(compiled: Compiled, name: str) -> Scale:
    population = compiled.population(name)
    exponents = [p.exponent for p in compiled.learned(name)] or [0]
    stock = STEPS[population.model].stock
    return Scale(population.weight_unit, max(exponents), min(exponents), stock)


def weight_limits(compiled: Compiled) -> tuple[LayerLimits, ...]:
    """For each population, the range that a trainer should keep its master values in."""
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
    scales, layers = _scales(compiled), []
    for layer, population in zip(net.layers, net.populations, strict=True):
        pairs = zip(population.incoming, compiled.learned(population.name), strict=True)
        held = [_as_held(*pair, scales[population.name], compiled) for pair in pairs]
        if layer.weights is not None:
            first = held.pop(0)
            layer = replace(layer, weights=first.weights, delays=first.delays)
        if layer.recurrent is not None:
            layer = replace(layer, recurrent=held.pop(0).weights)
        layers.append(replace(layer, projections=tuple(held)))
    return replace(net, layers=tuple(layers))


def _as_held(
    trained: network.Projection, integers: Projection, scale: Scale, compiled: Compiled
) -> network.Projection:
    kind, weights, dt = trained.weights.dtype, trained.weights, compiled.dt
    if trained.connectivity == DENSE:  # each copy of a shared weight may be rounded in its own way
        level = scale.level[:, None] / compiled.height(trained.source)
        weights = np.multiply(np.asarray(integers.weights), level, dtype=kind)
    delays = None if trained.delays is None else (delay_steps(trained, dt) * dt).astype(kind)
    return replace(trained, weights=weights, delays=delays)


def _scales(compiled: Compiled) -> dict[str, Scale]:
    clocked = {p.target for p in compiled.projections if p.source == CLOCK}
    return {
        population.name: Scale(
            population.weight_unit,
            compiled.learned(population.name)[0].exponent,
            clocked=population.name in clocked,
            weight_range=compiled.notes.get(population.name, LayerNotes()).weight_range,
        )
        for population in compiled.populations
    }


def _check_structure(compiled: Compiled, net: Network) -> None:
    timing = Timing.of(net)
    given = [
        (layer.name, step_of(layer.neuron).name, p.source, p.shape, timing.waits(p, layer.name))
        for layer in sorted(net.populations, key=lambda layer: timing.start(layer.name))
        for p in layer.incoming
    ]
    held = [
        (population.name, population.model, p.source, p.weights.shape, p.delays is not None)
        for population in compiled.populations
        for p in compiled.learned(population.name)
    ]
    if given != held:
        raise InputError(
            "the model has other layers or neurons than the compiled network; compile it afresh"
        )
