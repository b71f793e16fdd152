"""New values in a compiled network whose structure and scales stay, as training needs them."""

from dataclasses import dataclass, replace

import numpy as np

from snnhw.arrays import Floats
from snnhw.compiler.lowering import LayerScale, layer_name, lower
from snnhw.compiler.rules import Design, delay_range
from snnhw.compiler.steps import STEPS, Widths
from snnhw.compiler.steps.arithmetic import largest_integer
from snnhw.errors import InputError
from snnhw.ir.compiled import CLOCK, Compiled, LayerNotes, Projection
from snnhw.ir.model import Model


@dataclass(frozen=True, eq=False)
class LayerLimits:
    """The largest magnitudes that a compiled layer can hold."""

    weights: Floats  # one for each neuron; its recurrent weights too
    v_init: float
    i_init: float
    delays: float


def requantise(compiled: Compiled, model: Model) -> Compiled:
    """`compiled` with the values of `model`. Weights beyond `weight_limits` are clipped.

    The notes count them. What they said of overflow no longer holds; `finish` renews it.
    """
    _check_structure(compiled, model)
    renewed = lower(model, _scales(compiled), compiled)
    Design(renewed, compiled.target).enforce(delay_range)
    return renewed


def weight_limits(compiled: Compiled) -> tuple[LayerLimits, ...]:
    """For each layer, the range that a trainer should keep its master values in."""
    limits, widths = [], Widths.of(compiled.target)
    for population, scale in zip(compiled.populations, _scales(compiled), strict=True):
        start = STEPS[population.model].initial_limits(population, widths)
        if population.model == "lif" and not scale.clocked:
            start = 0.0, 0.0
        weights = scale.level * largest_integer(compiled.weight_bits)
        limits.append(LayerLimits(weights, *start, compiled.target.max_delay * compiled.dt))
    return tuple(limits)


def dequantise(compiled: Compiled, model: Model) -> Model:
    """`model` with the weights and delays that the integers of `compiled` stand for."""
    _check_structure(compiled, model)
    layers = []
    for index, (layer, scale) in enumerate(zip(model.layers, _scales(compiled), strict=True)):
        own, kind = _learned(compiled, layer_name(index)), layer.weights.dtype
        weights, *recurrent = (
            np.multiply(np.asarray(p.weights), scale.level[:, None], dtype=kind) for p in own
        )
        delays = None if own[0].delays is None else (own[0].delays * compiled.dt).astype(kind)
        layers.append(
            replace(layer, weights=weights, recurrent=next(iter(recurrent), None), delays=delays)
        )
    return replace(model, layers=tuple(layers))


def _learned(compiled: Compiled, name: str) -> list[Projection]:
    return [p for p in compiled.projections if p.target == name and p.source != CLOCK]


def _scales(compiled: Compiled) -> list[LayerScale]:
    clocked = {p.target for p in compiled.projections if p.source == CLOCK}
    return [
        LayerScale(
            population.weight_unit,
            _learned(compiled, population.name)[0].exponent,
            population.name in clocked,
            compiled.notes.get(population.name, LayerNotes()).weight_range,
        )
        for population in compiled.populations
    ]


def _check_structure(compiled: Compiled, model: Model) -> None:
    given = [
        (layer_name(index), model.neuron.model, weights.shape, delays is not None)
        for index, layer in enumerate(model.layers)
        for weights, delays in ((layer.weights, layer.delays), (layer.recurrent, None))
        if weights is not None
    ]
    held = [
        (population.name, population.model, p.weights.shape, p.delays is not None)
        for population in compiled.populations
        for p in _learned(compiled, population.name)
    ]
    if given != held:
        raise InputError(
            "the model has other layers or neurons than the compiled network; compile it afresh"
        )
