"""A neuron's traced integer step as machine code, which the kernel calls by its address."""

from functools import cache
from typing import Any

import numpy as np

from snnhw.emulator.layout import parameter_names
from snnhw.integer.arithmetic import Widths, narrow_product
from snnhw.integer.step import Step
from snnhw.integer.tracing import TOTAL, trace_step
from snnhw.trace import llvm
from snnhw.trace.graph import Node, render
from snnhw.trace.llvm import LANES, Pointer, Value, Variable, filled, intrinsic, loop
from snnhw.trace.machine_code import compile_function
from snnhw.trace.ranges import IntegerGraph

# The columns of `flags`: three with a bit for each lane, and the block's number.
SPIKED, SATURATED, TWICE, BLOCK, FLAGS = range(5)
EXCESS, SLOPE = 0, 1  # the rows of a block of `crossings`


@cache
def compile_step(
    step: Step, disturbed: bool, sparing: bool, widths: Widths, rows: tuple[int, int]
) -> int:
    """The address of `advance`. A block has so many `rows` of parameters and of registers."""
    inputs, outcome = trace_step(IntegerGraph(), step, widths, disturbed)

    def advance(first: Value, last: Value, varied: Value, slot: Value, *more: Value) -> None:
        """One step of the blocks `first:last`, which uses up their input at `sums[slot:]`.

        Unless `varied`, all have the parameters of the first. Each block in which a neuron spikes
        or saturates gets the next row of `flags`, and `flagged` gets the number of these rows.
        """
        trial, now, *arrays = more
        pointers = [Pointer(address, np.int32) for address in arrays]
        parameters, registers, sums, crossings = (x.vectors for x in pointers[:4])
        due, restless, flags, flagged = pointers[4:]
        sums, count, end = sums + slot, Variable(0), Variable(first if sparing else last)
        if sparing:  # list the blocks that have input, or that changed in the step before
            starting = intrinsic("smax", 1 - now, 0)
            for block in loop(first, last):
                due[end.value] = block
                end.value += _any(starting | restless[block] | _nonzero(sums[block * LANES]))
        for index in loop(first, end.value):
            block = due[index] if sparing else index
            table = parameters + (first + (block - first) * varied) * (rows[0] * LANES)
            state = registers + block * (rows[1] * LANES)
            given = _load(table, parameter_names(step, disturbed)) | _load(state, step.registers)
            given |= {"trial": filled(np.int32, trial), "now": filled(np.int32, now)}
            given[TOTAL] = changed = sums[block * LANES]
            sums[block * LANES] = 0
            values = {node: given[name] for name, node in inputs.items()}
            for row, name in enumerate(step.registers):
                state[row * LANES] = new = _vector(outcome.registers[name], values)
                changed |= given[name] ^ new
            if isinstance(outcome.excess, Node):
                crossings[(2 * block + EXCESS) * LANES] = _vector(outcome.excess, values)
                crossings[(2 * block + SLOPE) * LANES] = _vector(outcome.slope, values)
            flag = flags + count.value * FLAGS
            flag[SPIKED] = spiked = _vector(outcome.spike, values).bits()
            flag[SATURATED] = saturated = _vector(outcome.saturated, values).bits()
            flag[BLOCK] = block
            with llvm.when(saturated > 0):
                flag[TWICE] = 0 if outcome.twice is None else _vector(outcome.twice, values).bits()
            count.value += _any(spiked | saturated)
            if sparing:
                restless[block] = spiked | saturated | _nonzero(changed)
        flagged[0] = count.value

    return compile_function(advance, 14)


def _vector(node: Node | int, values: dict[Node, Value]) -> Any:
    return render([node], values, _operation)[0]


def _operation(kind: str, *operands: Any) -> Any:
    if not any(isinstance(x, Value) for x in operands):
        operands = tuple(filled(np.int32, x) for x in operands)
    if kind == "product":
        return narrow_product(*operands)
    return llvm.vector_operation(np.int32, kind, *operands)


def _load(table: Pointer, names: tuple[str, ...]) -> dict[str, Value]:
    return {name: table[row * LANES] for row, name in enumerate(names)}


def _nonzero(vector: Value) -> Any:
    """A bit for each lane that is not 0."""
    return ((vector < 0) | (vector > 0)).bits()


def _any(bits: Value) -> Value:
    """1 or 0, without a branch, which would often be mispredicted."""
    return intrinsic("umin", bits, 1)
