"""The leaky rule on one vector of neurons, and its adjoint.

`j` is the vector's first lane, `now` and `then` the tape's offsets before and after the step, and
`at` the step's offset among the inputs.
"""

from typing import Any

from snnhw.arrays import Array
from snnhw.engines.exact.kernel.primitives import inlined
from snnhw.engines.exact.kernel.simd import (
    if_negative,
    lane_signs,
    load,
    magnitude,
    negative_lanes,
    store,
)
from snnhw.engines.grid import rows as r
from snnhw.engines.grid.arrays import Gradients, Graph, Scratch


@inlined
def step(graph: Graph, s: Scratch, j: int, now: int, then: int, at: int, forced: int) -> int:
    """The lanes that fire. `forced` gives them, or is negative."""
    n, rules, tape = graph.lanes, graph.rules, s.tape
    current = load(tape, now + r.FLOWING * n + j) + load(s.inputs, at + j)
    voltage = load(rules, r.VOLTAGE_KEPT * n + j) * load(tape, now + j)
    voltage = voltage + (load(rules, r.CHARGE * n + j) * current + load(rules, r.DRIFT * n + j))
    threshold = load(rules, r.THRESHOLD * n + j)
    gap = threshold - voltage
    if forced >= 0:
        voltage, gap = if_negative(gap, threshold, voltage), lane_signs(tape, forced)
    voltage, peak = if_negative(gap, 0.0, voltage), load(tape, now + r.SECOND * n + j)
    store(tape, then + j, voltage)
    store(tape, then + r.FLOWING * n + j, load(rules, r.CURRENT_KEPT * n + j) * current)
    store(tape, then + r.SECOND * n + j, if_negative(peak - voltage, voltage, peak))
    return int(negative_lanes(gap))


@inlined
def spike_back(graph: Graph, s: Scratch, lane: int, now: int, at: int, by_shift: Any) -> None:
    """Turn the cotangent of the voltage after a reset into that of the voltage before it."""
    n, rules = graph.lanes, graph.rules
    current = s.tape[now + r.FLOWING * n + lane] + s.inputs[at + lane]
    charged = rules[r.CHARGE * n + lane] * current + rules[r.DRIFT * n + lane]
    before = s.tape[now + lane]
    rise = rules[r.VOLTAGE_KEPT * n + lane] * before + charged - before
    by_shift -= s.adjoint[lane] * charged  # a later reset leaves less time to charge
    s.adjoint[lane] = -by_shift / max(rise, rules[r.LEAST_RISE * n + lane])


@inlined
def find_peak(graph: Graph, s: Scratch, lane: int) -> None:
    state = r.STATE_ROWS * graph.lanes
    peak, step = s.tape[graph.steps * state + r.SECOND * graph.lanes + lane], 0
    while step < graph.steps and s.tape[(step + 1) * state + lane] != peak:
        step += 1
    s.peaks[lane] = step


@inlined
def peak_back(graph: Graph, s: Scratch, by_end: Array, j: int, step: int) -> None:
    away = magnitude(load(s.peaks, j) - step) - 0.5
    by_peak = if_negative(away, load(by_end, r.SECOND * graph.lanes + j), 0.0)
    store(s.adjoint, j, load(s.adjoint, j) + by_peak)


@inlined
def accumulate(array: Array, at: int, value: Any) -> None:
    store(array, at, load(array, at) + value)


@inlined
def step_back(
    graph: Graph, s: Scratch, by: Gradients, by_end: Array, j: int, now: int, at: int
) -> None:
    n, rules = graph.lanes, graph.rules
    by_voltage = load(s.adjoint, j) + load(by_end, r.LEVEL * n + j)
    by_flowing = load(s.adjoint, r.FLOWING * n + j)
    if by.of_rules:
        current = load(s.tape, now + r.FLOWING * n + j) + load(s.inputs, at + j)
        accumulate(by.rules, r.CURRENT_KEPT * n + j, by_flowing * current)
        accumulate(by.rules, r.VOLTAGE_KEPT * n + j, by_voltage * load(s.tape, now + j))
        accumulate(by.rules, r.CHARGE * n + j, by_voltage * current)
        accumulate(by.rules, r.DRIFT * n + j, by_voltage)
    by_input = load(rules, r.CURRENT_KEPT * n + j) * by_flowing
    by_input = by_input + load(rules, r.CHARGE * n + j) * by_voltage
    store(s.adjoint, j, load(rules, r.VOLTAGE_KEPT * n + j) * by_voltage)
    store(s.adjoint, r.FLOWING * n + j, by_input)
    store(s.shifts, at + j, load(s.inputs, at + n + j) - by_input)
    store(s.inputs, at + j, by_input)
