"""What makes a `Compiled` safe to run. The emulator's kernel indexes with these numbers unchecked.

Whether a sound network also fits its chip is a matter for the design rules.
"""

import math

import numpy as np

from snnhw.arrays import Array
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.compiled import CLOCK, Compiled, Population, Projection, SparseWeights
from snnhw.graph.limits import MAX_DELAY, MAX_LAYERS, MAX_NEURONS, MAX_STEPS, MAX_SYNAPSES
from snnhw.graph.network import INPUT
from snnhw.graph.network_checks import check_ends
from snnhw.integer.arithmetic import Widths, largest_integer
from snnhw.neurons.custom.step import CustomStep
from snnhw.neurons.registry import STEPS

_WIDEST = Widths(largest_integer(24), largest_integer(16), largest_integer(24))  # of any target


def check_compiled(compiled: Compiled, source: PathLike) -> None:
    """Raise `InputError` for the first fault, with `source` and the field in the message."""
    _within(compiled.inputs, 1, MAX_NEURONS, f"{source}: inputs")
    _within(compiled.steps, 1, MAX_STEPS, f"{source}: steps")
    _within(compiled.weight_bits, 2, 9, f"{source}: weight_bits")
    _within(len(compiled.populations), 1, MAX_LAYERS, f"{source}: populations")
    _within(len(compiled.projections), 0, 16 * MAX_LAYERS, f"{source}: projections")
    if not (math.isfinite(compiled.dt) and compiled.dt > 0):
        raise InputError(f"{source}: dt: expected a positive number, got {compiled.dt}")
    if (scale := compiled.input_scale) is not None and not (math.isfinite(scale) and scale > 0):
        raise InputError(f"{source}: input_scale: expected a positive number, got {scale}")
    names = [population.name for population in compiled.populations]
    if len({INPUT, CLOCK, *names}) != len(names) + 2 or compiled.output not in names:
        raise InputError(
            f"{source}: populations: their names must differ, from each other and from {INPUT!r} "
            f"and {CLOCK!r}, and one must be the output {compiled.output!r}"
        )
    for population in compiled.populations:
        _check_population(population, f"{source}: population {population.name!r}")
    _within(sum(p.size for p in compiled.populations), 1, MAX_NEURONS, f"{source}: neurons")
    for projection in compiled.projections:
        if len(projection.weights.shape) != 2:
            raise InputError(f"{source}: weights: expected targets × sources")
    _within(compiled.clock_channels, 0, 2 * MAX_STEPS, f"{source}: clock channels")
    sizes, entries = compiled.sizes, 0
    for projection in compiled.projections:
        where = f"{source}: projection {projection.source!r} -> {projection.target!r}"
        if projection.source not in sizes or projection.target not in names:
            raise InputError(f"{where}: names a population that is not there")
        shape = sizes[projection.target], sizes[projection.source]
        entries += _check_projection(projection, shape, compiled.weight_bits, where)
        if compiled.is_graded(projection.source) and projection.delays is not None:
            _within(int(np.ptp(projection.delays)), 0, 0, f"{where}: the spread of its delays")
        _within(entries, 0, 2 * MAX_SYNAPSES, f"{source}: stored weights and source columns")
    for part in compiled.placement:
        where = f"{source}: placement of {part.population!r}"
        size = sizes[part.population] if part.population in names else 0
        size = MAX_NEURONS if part.population == CLOCK else size  # holds have clocks too
        _within(part.core, 0, MAX_NEURONS, f"{where}: core")
        _within(part.first, 0, size - 1, f"{where}: first")
        _within(part.count, 1, size - part.first, f"{where}: count")
    check_ends(compiled.encoder, compiled.readout, compiled.inputs, sizes[compiled.output], source)


def _check_population(population: Population, where: str) -> None:
    step = STEPS.get(population.model)
    if step is None:
        raise InputError(f"{where}: has the unknown model {population.model!r:.60}; upgrade snnhw")
    _within(population.size, 1, MAX_NEURONS, f"{where}: size")
    _within(population.start, 0, MAX_STEPS, f"{where}: start")
    switches = {name: (0, 1) for name in step.switches if name in population.parameters}
    if set(population.parameters) != {*step.parameters, *switches}:
        raise InputError(f"{where}: expected the parameters {', '.join(step.parameters)}")
    for name, (low, high) in (step.ranges(_WIDEST) | switches).items():
        _integers(population.parameters[name], (population.size,), low, high, f"{where}: {name}")
    unit = population.weight_unit
    if unit.shape != (population.size,) or not (np.isfinite(unit) & (unit != 0)).all():
        raise InputError(f"{where}: weight_unit: expected a finite number but 0 for each neuron")
    volts = population.voltage_map
    if volts is not None and (volts.shape != (2, population.size) or not np.isfinite(volts).all()):
        raise InputError(f"{where}: voltage_map: expected two finite numbers for each neuron")
    fixed = population.fixed_point
    fits = step.takes(fixed, population.size) if isinstance(step, CustomStep) else not fixed
    if not fits:
        raise InputError(f"{where}: fixed_point: does not fit its neuron; compile again")


def _check_projection(projection: Projection, shape: tuple[int, int], bits: int, where: str) -> int:
    """Check a projection, and return the number of entries that the emulator will store for it."""
    weights, largest = projection.weights, largest_integer(bits)
    if tuple(weights.shape) != shape or 0 in shape:
        raise InputError(f"{where}: weights: has the shape {weights.shape}; expected {shape}")
    _within(projection.exponent, 0, 23, f"{where}: exponent")
    if projection.delays is not None:
        _integers(projection.delays, shape[1:], 0, MAX_DELAY, f"{where}: delays")
    if not isinstance(weights, SparseWeights):
        _integers(weights, shape, -largest - 1, largest, f"{where}: weights")
        return weights.size + shape[1]
    count = (weights.values.size,)
    _integers(weights.values, count, -largest - 1, largest, f"{where}: weights")
    _integers(weights.rows, count, 0, shape[0] - 1, f"{where}: rows")
    _integers(weights.columns, count, 0, shape[1] - 1, f"{where}: columns")
    if (np.diff(weights.columns.astype(np.int64) * shape[0] + weights.rows) <= 0).any():
        raise InputError(f"{where}: weights: must be sorted by column, then row, with no repeats")
    return weights.values.size + shape[1]


def _integers(values: Array, shape: tuple[int, ...], low: int, high: int, where: str) -> None:
    if values.shape != shape or values.dtype.kind not in "iu":
        raise InputError(
            f"{where}: expected integers of shape {shape}, got {values.dtype} of {values.shape}"
        )
    for extreme in (values.min(), values.max()) if values.size else ():
        _within(int(extreme), low, high, where)


def _within(value: int, low: int, high: int, where: str) -> None:
    if not low <= value <= high:
        raise InputError(f"{where}: {value:,} lies outside the limits of {low:,} to {high:,}")
