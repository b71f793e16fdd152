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

SPIKED, SATURATED, TWICE, FLAGS = range(4)  # the columns of `flags`, each with one bit a lane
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
def advance_blocks(
    op: VectorOps,
    variant: Any,
    first: Any,
    last: Any,
    parameters: Any,
    registers: Any,
    sums: Any,
    slot: Any,
    limits: Any,
    trial: Any,
    now: Any,
    flags: Any,
    crossings: Any,
) -> Any:
    """One step of the blocks `first:last`, on the input at `sums[slot:]`. 0 if no flag was set."""
    builder = op.builder
    any_flag = cgutils.alloca_once_value(builder, INT(0))

    def row(data: Any, block: Any, length: int) -> Any:
        return builder.gep(data, [builder.mul(block, block.type(length))])

    widths = Widths(*(op.spread(builder.load(row(limits, slot.type(n), 1))) for n in range(3)))
    moment = op.spread(trial), op.spread(now)
    for number, (model, disturbed) in enumerate(VARIANTS):
        with (
            builder.if_then(builder.icmp_signed("==", variant, variant.type(number))),
            cgutils.for_range(builder, last, start=first) as loop,
        ):
            state = row(registers, loop.index, REGISTER_ROWS * LANES)
            table = row(parameters, loop.index, PARAMETER_ROWS * LANES)
            r = _load_rows(op, state, STEPS[model].registers)
            p = _load_rows(op, table, parameter_names(model, disturbed))
            total = op.load(row(builder.gep(sums, [slot]), loop.index, LANES))
            outcome = advance(op, model, r, p, total, widths, *moment)
            for index, name in enumerate(r):
                op.store(outcome.registers[name], state, index)
            crossing = row(crossings, loop.index, 2 * LANES)
            op.store(outcome.excess, crossing, EXCESS)
            op.store(outcome.slope, crossing, SLOPE)
            truths = {SPIKED: outcome.spike, SATURATED: outcome.saturated, TWICE: outcome.twice}
            for column, truth in truths.items():
                bits = INT(0) if truth is None else op.bits(truth)
                builder.store(bits, builder.gep(row(flags, loop.index, FLAGS), [INT(column)]))
                if column != TWICE:  # which is saturated too
                    builder.store(builder.or_(builder.load(any_flag), bits), any_flag)
    return builder.zext(builder.load(any_flag), slot.type)


def _load_rows(op: VectorOps, data: Any, names: tuple[str, ...]) -> dict[str, Vector]:
    return {name: op.load(data, index) for index, name in enumerate(names)}
