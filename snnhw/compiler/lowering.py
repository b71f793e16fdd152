"""The one lowering: each population of a trained network to integers, with its projections."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.compiler.timing import Timing
from snnhw.errors import InputError, naming
from snnhw.graph import network
from snnhw.graph.compiled import CLOCK, Compiled, LayerNotes, Population, Projection, SparseWeights
from snnhw.graph.connectivity.base import Matrix
from snnhw.integer.arithmetic import Widths
from snnhw.integer.scales import Scale, by_row, stored, with_stored
from snnhw.integer.step import Site, Step
from snnhw.neurons.registry import step_of

ScaleChoice = Callable[[network.Population, Site, list[Matrix]], Scale]
"""Chooses the scale of a population, given the matrix of each projection into it."""

_DENSE_FROM = 1 / 3  # weights are stored densely once this share of them is not zero


def lower(
    net: network.Network, frame: Compiled, choose: ScaleChoice, ranges: Mapping[str, Floats]
) -> Compiled:
    """`frame`, which gives the time grid, bits and target, filled with the network."""
    timing, populations, projections, notes = Timing.of(net), [], [], {}
    for trained in sorted(net.populations, key=lambda population: timing.start(population.name)):
        name, step = trained.name, step_of(trained.neuron)
        with naming(name), np.errstate(over="ignore", invalid="ignore"):  # refused further on
            site = site_of(trained, frame, net.steps)
            matrices = [_matrix(projection, step, site, frame) for projection in trained.incoming]
            if step.profiled:
                trained.neuron.check_grid(frame.dt)
                known = ranges[name] if name in ranges else _made_up_ranges(step, site, matrices)
                site = site._replace(ranges=known)
            scale = choose(trained, site, matrices)
            fixed = step.fixed_point(site, scale.unit)
            parameters = step.lower(site._replace(fixed_point=fixed), scale.unit)
            volts = step.voltage_map(site, parameters, scale.unit)
            start = timing.start(name)
            population = Population(
                name, step.name, trained.size, start, parameters, scale.unit, volts, fixed
            )
            learned, notes[name] = _synapses(trained, matrices, scale, timing, frame)
            projections += learned
            projections += _clock(site, population, step, scale, len(net.layers) + 1, frame)
        populations.append(population)
    return replace(
        frame, populations=tuple(populations), projections=tuple(projections), notes=notes
    )


def _made_up_ranges(step: Step, site: Site, matrices: list[Matrix]) -> Floats:
    """Under random spikes, at the highest of some rates that leaves every value finite."""
    rng = np.random.default_rng(0)
    for rate in (0.1, 0.02, 0.004, 0):
        chances = np.tile(rate * np.array([1, 1, 0.3, 0.1]), site.steps)
        totals = sum(x @ (rng.random((x.shape[1], len(chances))) < chances) for x in matrices)
        ranges = step.profile(site, np.transpose(totals).reshape(site.steps, 4, -1))
        if np.isfinite(ranges).all():
            break
    return ranges


def needs_clock(step: Step, site: Site) -> bool:
    return step.stock and bool(site.v_init.any() or site.i_init.any())


def site_of(trained: network.Population, frame: Compiled, trained_steps: int | None) -> Site:
    current = np.zeros(trained.size) if trained.i_init is None else trained.i_init
    state = {"v_init": trained.v_init, "i_init": current}
    for name, values in state.items():
        if not np.isfinite(values).all():
            raise InputError(f"{name} holds NaN or infinity; train again with a lower rate")
    return Site(
        trained.name,
        trained.neuron.with_values(trained.parameters),
        v_init=np.asarray(trained.v_init, np.float64),
        i_init=np.asarray(current, np.float64),
        fan_in=sum(projection.shape[1] for projection in trained.incoming),
        steps=frame.steps,
        dt=frame.dt,
        widths=Widths.of(frame.target),
        own_grid=trained_steps == frame.steps,
        most_bits=frame.target.weight_bits,
    )


def _matrix(projection: network.Projection, step: Step, site: Site, frame: Compiled) -> Matrix:
    matrix, gain = projection.connectivity.matrix(projection.weights), step.gain(site)
    if frame.is_graded(projection.source):
        matrix = matrix * frame.height(projection.source)
    return matrix if gain is None else with_stored(matrix, stored(matrix) * by_row(matrix, gain))


def _synapses(
    trained: network.Population,
    matrices: list[Matrix],
    scale: Scale,
    timing: Timing,
    frame: Compiled,
) -> tuple[list[Projection], LayerNotes]:
    projections, clipped, zeroed = [], 0, 0
    moved = scale.compensate(matrices, frame.weight_bits)
    for projection, matrix, wanted in zip(trained.incoming, matrices, moved, strict=True):
        delays = timing.delays(projection, trained.name, frame.dt)
        if frame.is_graded(projection.source):
            if delays is not None and np.ptp(delays):
                raise InputError(
                    "takes real values through delays that differ from channel to channel, which "
                    "graded spikes cannot have; give all channels one delay, or give spikes"
                )
        elif scale.final and delays is not None:
            delays = delays * (abs(matrix).sum(axis=0) > 0)
            delays = delays if delays.any() else None
        parts, beyond = scale.quantise(wanted, frame.weight_bits)
        clipped += beyond
        zeroed += int(np.count_nonzero(stored(matrix)) - sum(np.count_nonzero(x) for _, x in parts))
        for exponent, integers in parts:
            if integers.any() or not scale.final:
                weights = _kept(with_stored(matrix, integers), scale.final)
                part = Projection(projection.source, trained.name, weights, exponent, delays)
                projections.append(part)
    if scale.final:
        projections.sort(key=lambda projection: projection.source)
    notes = LayerNotes(
        clipped_weights=clipped, zeroed_weights=zeroed, weight_range=scale.weight_range
    )
    return projections, notes


def _kept(integers: Matrix, final: bool) -> Ints | SparseWeights:
    """Dense weights that may still learn keep their zeros. Others take the smaller form."""
    dense = isinstance(integers, np.ndarray)
    if dense and not final:
        return np.asarray(integers)
    if np.count_nonzero(stored(integers)) >= _DENSE_FROM * np.prod(integers.shape):
        return np.asarray(integers if dense else integers.toarray())
    from scipy.sparse import csc_array

    by_column = csc_array(integers)  # a linear sort
    by_column.eliminate_zeros()
    entries = by_column.tocoo()
    rows, columns = entries.row.astype(np.int32), entries.col.astype(np.int32)
    return SparseWeights(integers.shape, rows, columns, entries.data)


def _clock(
    site: Site, population: Population, step: Step, scale: Scale, channels: int, frame: Compiled
) -> list[Projection]:
    """Synapses that bring a stock neuron from zero to its initial state, in its first two steps.

    That input is far larger than a weight, so each projection carries one digit. Those that are
    zero are kept if learning may fill them.
    """
    if not scale.clocked:
        if needs_clock(step, site):
            raise InputError(
                "it was compiled to start from zero; compile again with its v_init and i_init"
            )
        return []
    inputs, limit = step.starting_inputs(site, population), site.widths.accumulator
    if not np.abs(inputs).max() <= limit:
        raise InputError(
            f"v_init and i_init need an input of {np.abs(inputs).max():.0f}, and the accumulator "
            f"holds {limit}; start nearer to zero, or compile with a larger weight_range"
        )
    wide = np.zeros((population.size, channels), np.int32)
    wide[:, population.start - 1 : population.start + 1] = inputs
    width = frame.weight_bits - 1
    digits = {
        at: np.sign(wide) * ((abs(wide) >> at) % 2**width)
        for at in range(0, limit.bit_length(), width)
    }
    return [
        Projection(CLOCK, population.name, digit, at)
        for at, digit in digits.items()
        if digit.any() or not scale.final
    ]
