"""From a trained layer and a choice of scales to a population and its projections."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.compiler.clock import clock_projections
from snnhw.compiler.steps import STEPS, Widths
from snnhw.compiler.steps.arithmetic import largest_integer
from snnhw.compiler.steps.lif import starting_inputs
from snnhw.errors import InputError
from snnhw.ir.compiled import INPUT, Compiled, LayerNotes, Population, Projection
from snnhw.ir.model import Model, ModelLayer


@dataclass(frozen=True, eq=False)
class LayerScale:
    """All that is chosen once for a layer, and kept when its weights change."""

    unit: Floats  # see `Population.weight_unit`
    exponent: int
    clocked: bool  # whether clock spikes bring in its initial state
    weight_range: float

    @property
    def level(self) -> Floats:
        """For each neuron, the trained weight that a stored weight of 1 stands for."""
        return self.unit * 2.0**self.exponent


def layer_name(index: int) -> str:
    return f"layer{index}"


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the layer's name before any error that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def lower(model: Model, scales: list[LayerScale], frame: Compiled) -> Compiled:
    """`frame`, which gives the time grid, bits and target, filled with the model's layers."""
    step, widths = STEPS[model.neuron.model], Widths.of(frame.target)
    populations, projections, notes = [], [], {}
    for index, (layer, scale) in enumerate(zip(model.layers, scales, strict=True)):
        name, source = layer_name(index), layer_name(index - 1) if index else INPUT
        with naming(name):
            _check_start(layer)
            parameters = step.lower(model.neuron, layer, frame.dt, scale.unit, widths)
            # Each layer lags by its synapses' one step, less the lead of its neurons.
            start = math.ceil((index + 1) * (1 - step.lead))
            population = Population(
                name, model.neuron.model, len(scale.unit), start, parameters, scale.unit
            )
            matrices = [(source, layer.weights, _delay_steps(layer, frame.dt))]
            if layer.recurrent is not None:
                matrices.append((name, layer.recurrent, None))
            clipped = zeroed = 0
            for origin, weights, delays in matrices:
                integers, beyond = quantise(weights, scale.level, frame.weight_bits)
                projections.append(Projection(origin, name, integers, scale.exponent, delays))
                clipped += beyond
                zeroed += int(np.count_nonzero(weights != 0) - np.count_nonzero(integers))
            if scale.clocked:
                projections += _clock(population, layer, len(model.layers) + 1, frame)
            elif needs_clock(model, layer):
                raise InputError(
                    "it was compiled to start from zero; compile again with its v_init and i_init"
                )
        populations.append(population)
        notes[name] = LayerNotes(
            clipped_weights=clipped, zeroed_weights=zeroed, weight_range=scale.weight_range
        )
    return replace(
        frame, populations=tuple(populations), projections=tuple(projections), notes=notes
    )


def quantise(weights: Floats, level: Floats, bits: int) -> tuple[Ints, int]:
    """The nearest integers within `bits`, and how many weights lay beyond them."""
    largest = largest_integer(bits)
    scaled = np.multiply(weights, (1 / level)[:, None], dtype=np.float64)
    np.rint(scaled, out=scaled)
    low, high, beyond = scaled.min(), scaled.max(), 0
    if not np.isfinite(high - low):
        raise InputError("its weights hold NaN or infinity; train again with a lower rate")
    if max(-low, high) > largest:
        beyond = int(np.count_nonzero(scaled > largest) + np.count_nonzero(scaled < -largest))
        np.clip(scaled, -largest, largest, out=scaled)
    return scaled.astype(np.int32), beyond


def needs_clock(model: Model, layer: ModelLayer) -> bool:
    """Lava's stock LIF resets to zero, so any other initial state has to come in as input."""
    charged = layer.i_init is not None and layer.i_init.any()
    return model.neuron.model == "lif" and bool(charged or layer.v_init.any())


def _check_start(layer: ModelLayer) -> None:
    for name, values in (("v_init", layer.v_init), ("i_init", layer.i_init)):
        if values is not None and not np.isfinite(values).all():
            raise InputError(f"{name} holds NaN or infinity; train again with a lower rate")


def _delay_steps(layer: ModelLayer, dt: float) -> Ints | None:
    if layer.delays is None:
        return None
    if not np.all(layer.delays >= 0):
        raise InputError("delays: holds a negative value or NaN; delays start at 0")
    return np.minimum(np.floor(layer.delays / dt + 0.5), 2**30).astype(np.int32)


def _clock(
    population: Population, layer: ModelLayer, channels: int, frame: Compiled
) -> list[Projection]:
    """All digits are kept, even those that are zero, so that learning can fill them."""
    current = np.zeros(population.size) if layer.i_init is None else layer.i_init
    inputs = starting_inputs(population, np.asarray(layer.v_init, np.float64), current)
    limit = Widths.of(frame.target).accumulator
    if not np.abs(inputs).max() <= limit:
        raise InputError(
            f"v_init and i_init need an input of {np.abs(inputs).max():.0f}, and the accumulator "
            f"holds {limit}; start nearer to zero, or compile with a larger weight_range"
        )
    return clock_projections(inputs, population, channels, frame.weight_bits, limit)
