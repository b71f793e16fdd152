"""The vector operations that the kernel calls. All their arrays hold int32 and are contiguous."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from snnhw.emulator.lanes import LANES
from snnhw.emulator.layout import (
    PARAMETER_ROWS,
    REGISTER_ROWS,
    VARIANTS,
    parameter_names,
)
from snnhw.emulator.vectors import INT, Vector, VectorOps
from snnhw.integer.arithmetic import Widths
from snnhw.neurons.registry import STEPS, advance

SPIKED, SATURATED, TWICE, BLOCK, FLAGS = range(5)  # the columns of `flags`: bits by lane, and where
EXCESS, SLOPE = 0, 1  # the rows of a block of `crossings`


def _emitted(emit: Callable[..., Any]) -> Callable[..., int]:
    """Make `emit(op, *arguments)` callable from Numba. Arrays arrive as pointers to their data."""

    def declare(typing_context: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else context.cast(builder, value, kind, types.int64)
                for kind, value in zip(
                    arguments, cgutils.unpack_tuple(builder, packed[0]), strict=True
                )
            ]
            result = emit(VectorOps(builder), *values)
            return context.get_constant(types.int64, 0) if result is None else result

        return types.int64(arguments), generate

    declare.__name__ = emit.__name__
    return cast(Callable[..., int], intrinsic(declare))


@_emitted
def lowest_bit(op: VectorOps, bits: Any) -> Any:
    return op.builder.cttz(bits, cgutils.true_bit)


@_emitted
def count_bits(op: VectorOps, bits: Any) -> Any:
    return op.builder.ctpop(bits)


@contextmanager
def _each_vector(op: VectorOps, lanes: Any, *starts: tuple[Any, Any]) -> Iterator[list[Any]]:
    """A loop over `lanes` entries of arrays, each from its own start. Yields their addresses."""
    builder = op.builder
    with cgutils.for_range_slice(builder, lanes.type(0), lanes, lanes.type(LANES)) as (lane, _):
        yield [builder.gep(builder.gep(data, [start]), [lane]) for data, start in starts]


@_emitted
def add_lanes(
    op: VectorOps, sums: Any, at: Any, weights: Any, start: Any, lanes: Any, factor: Any
) -> None:
    factors = op.spread(factor)
    with _each_vector(op, lanes, (sums, at), (weights, start)) as (total, weight):
        op.store(op.load(total) + op.load(weight) * factors, total)


@_emitted
def copy_lanes(op: VectorOps, into: Any, at: Any, source: Any, start: Any, lanes: Any) -> None:
    with _each_vector(op, lanes, (into, at), (source, start)) as (new, old):
        op.store(op.load(old), new)


@_emitted
def clear_lanes(op: VectorOps, data: Any, at: Any, lanes: Any) -> None:
    with _each_vector(op, lanes, (data, at)) as (address,):
        op.store(0, address)


@_emitted
def any_lane(op: VectorOps, data: Any, at: Any) -> Any:
    """1 if any of a vector's entries is not 0."""
    bits = op.bits(op.load(op.builder.gep(data, [at])).is_set())
    return op.builder.zext(op.builder.icmp_signed("!=", bits, INT(0)), at.type)


@_emitted
def advance_blocks(
    op: VectorOps,
    variant: Any,
    due: Any,
    first: Any,
    last: Any,
    own_parameters: Any,
    parameters: Any,
    registers: Any,
    sums: Any,
    slot: Any,
    limits: Any,
    trial: Any,
    now: Any,
    restless: Any,
    flags: Any,
    crossings: Any,
) -> Any:
    """One step of the blocks `first:last`, which uses up their input at `sums[slot:]`.

    Without `own_parameters`, all have those of the block `first`. Each block that has a flag gets
    the next row of `flags`, and their number is returned. A sparing variant takes the blocks
    `due[first:last]` instead, and notes in `restless` those that changed.
    """
    builder = op.builder
    flagged = cgutils.alloca_once_value(builder, slot.type(0))

    def row(data: Any, block: Any, length: int) -> Any:
        return builder.gep(data, [builder.mul(block, block.type(length))])

    widths = Widths(*(op.spread(builder.load(row(limits, slot.type(n), 1))) for n in range(3)))
    moment, alike = (op.spread(trial), op.spread(now)), cgutils.is_null(builder, own_parameters)
    for number, (model, disturbed, sparing) in enumerate(VARIANTS):
        with (
            builder.if_then(builder.icmp_signed("==", variant, variant.type(number))),
            cgutils.for_range(builder, last, start=first) as loop,
        ):
            block = loop.index
            if sparing:
                block = builder.sext(builder.load(row(due, loop.index, 1)), slot.type)
            state = row(registers, block, REGISTER_ROWS * LANES)
            table = row(parameters, builder.select(alike, first, block), PARAMETER_ROWS * LANES)
            r = _load_rows(op, state, STEPS[model].registers)
            p = _load_rows(op, table, parameter_names(model, disturbed))
            total = op.load(arrived := row(builder.gep(sums, [slot]), block, LANES))
            op.store(0, arrived)
            outcome, change = advance(op, model, r, p, total, widths, *moment), total
            for index, name in enumerate(r):
                op.store(outcome.registers[name], state, index)
                change = change | (outcome.registers[name] ^ r[name])
            if isinstance(outcome.excess, Vector):
                op.store(outcome.excess, row(crossings, block, 2 * LANES), EXCESS)
                op.store(outcome.slope, row(crossings, block, 2 * LANES), SLOPE)
            bits = {SPIKED: op.bits(outcome.spike), SATURATED: op.bits(outcome.saturated)}
            either = builder.or_(*bits.values())
            bits[BLOCK], count = builder.trunc(block, INT), builder.load(flagged)
            for column, value in bits.items():
                builder.store(value, builder.gep(row(flags, count, FLAGS), [INT(column)]))
            with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, bits[SATURATED])):
                twice = INT(0) if outcome.twice is None else op.bits(outcome.twice)
                builder.store(twice, builder.gep(row(flags, count, FLAGS), [INT(TWICE)]))
            more = builder.zext(builder.icmp_signed("!=", either, INT(0)), slot.type)
            builder.store(builder.add(count, more), flagged)
            if sparing:
                moved = builder.or_(either, op.bits(change.is_set()))
                builder.store(moved, row(restless, block, 1))
    return builder.load(flagged)


def _load_rows(op: VectorOps, data: Any, names: tuple[str, ...]) -> dict[str, Vector]:
    return {name: op.load(data, index) for index, name in enumerate(names)}
