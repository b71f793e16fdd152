"""The quadratic rule on one vector of neurons, and its adjoint. Offsets are as in `leaky`.

The pair is kept at length 1. Each part of a step has determinant 1, so y dx - x dy changes only by
y² for a unit of the kick and by x² for a unit of `pull`, and the adjoint is one number a neuron:
the cotangent of the pair's angle.
"""

from typing import Any

from snnhw.arrays import Array
from snnhw.engines.exact.kernel.primitives import inlined
from snnhw.engines.exact.kernel.simd import (
    if_negative,
    lane_signs,
    load,
    negative_lanes,
    root,
    store,
)
from snnhw.engines.grid import rows as r
from snnhw.engines.grid.arrays import Gradients, Graph, Scratch
from snnhw.engines.grid.leaky import accumulate

_TINY = 1e-30  # idle lanes have no length


@inlined
def _advance(graph: Graph, s: Scratch, j: int, now: int, at: int) -> Any:
    """y at the kick, and the pair after the step."""
    n, rules = graph.lanes, graph.rules
    x, pull = load(s.tape, now + j), load(rules, r.PULL * n + j)
    middle = load(s.tape, now + r.SECOND * n + j) - pull * x
    kick = load(rules, r.DIRECT * n + j) * load(s.inputs, at + j) + load(rules, r.PUSH * n + j)
    kick = kick + load(rules, r.THROUGH * n + j) * load(s.tape, now + r.FLOWING * n + j)
    x = x + kick * middle
    return middle, x, middle - pull * x


@inlined
def step(graph: Graph, s: Scratch, j: int, now: int, then: int, at: int, forced: int) -> int:
    """The lanes that fire. `s.row` gets how far past the step's middle they do."""
    n, tape = graph.lanes, s.tape
    middle, x, y = _advance(graph, s, j, now, at)
    pull, gap = load(graph.rules, r.PULL * n + j), if_negative(middle, middle, y)
    if negative_lanes(gap):
        store(s.row, j, middle / (pull * x + pull * x))
    scale = if_negative(y, -1.0, 1.0) / root(x * x + y * y + _TINY)
    x, y, gain = x * scale, y * scale, load(tape, now + r.GAIN * n + j) * scale * scale
    most = r.MOST_GAIN / (pull + _TINY)
    store(
        tape,
        then + r.GAIN * n + j,
        if_negative(gain - 1, 1.0, if_negative(most - gain, most, gain)),
    )
    if forced >= 0:  # reset what only the chip fired, and hold what only the model would
        own, gap = gap, lane_signs(tape, forced)
        x = if_negative(
            gap, if_negative(own, x, 0.0 - root(1.0 - pull * pull)), if_negative(own, 1.0, x)
        )
        y = if_negative(gap, if_negative(own, y, pull), if_negative(own, 0.0, y))
        store(s.row, j, pull * 0.0)
    current = load(tape, now + r.FLOWING * n + j) + load(s.inputs, at + j)
    store(tape, then + j, x)
    store(tape, then + r.FLOWING * n + j, load(graph.rules, r.CURRENT_KEPT * n + j) * current)
    store(tape, then + r.SECOND * n + j, y)
    return int(negative_lanes(gap))


@inlined
def spike_back(graph: Graph, s: Scratch, lane: int, by_shift: Any) -> None:
    pull = graph.rules[r.PULL * graph.lanes + lane]
    s.adjoint[lane] -= by_shift / (pull + pull)


@inlined
def step_back(
    graph: Graph, s: Scratch, by: Gradients, by_end: Array, j: int, now: int, at: int, delta: bool
) -> None:
    """`delta` is for synapses with no current."""
    n, rules = graph.lanes, graph.rules
    before, flowing = load(s.tape, now + j), load(s.tape, now + r.FLOWING * n + j)
    middle, x, y = _advance(graph, s, j, now, at)
    length = x * x + y * y + _TINY
    least = load(s.tape, now + r.GAIN * n + j) * load(rules, r.PULL * n + j) * (1 / r.MOST_GAIN)
    length = if_negative(length - least, least, length)
    by_angle = (load(s.adjoint, j) + load(by_end, r.LEVEL * n + j)) / length
    by_kick, by_flowing = by_angle * middle * middle, load(s.adjoint, r.FLOWING * n + j)
    if by.of_rules:
        total = load(s.inputs, at + j)
        accumulate(by.rules, r.CURRENT_KEPT * n + j, by_flowing * (flowing + total))
        accumulate(by.rules, r.DIRECT * n + j, by_kick * total)
        accumulate(by.rules, r.THROUGH * n + j, by_kick * flowing)
        accumulate(by.rules, r.PUSH * n + j, by_kick)
        accumulate(by.rules, r.PULL * n + j, by_angle * (before * before + x * x))
    by_current = load(rules, r.CURRENT_KEPT * n + j) * by_flowing
    direct = load(rules, r.DIRECT * n + j)
    by_input = by_current + direct * by_kick
    if delta:  # half a kick, a step apart, is not a kick at the time between
        by_shift = by_angle * direct * middle * (before + x) * load(rules, r.PULL * n + j) * -2.0
    else:
        by_shift = load(s.inputs, at + n + j) - by_input
    store(s.adjoint, j, by_angle)
    store(s.adjoint, r.FLOWING * n + j, by_current + load(rules, r.THROUGH * n + j) * by_kick)
    store(s.shifts, at + j, by_shift)
    store(s.inputs, at + j, by_input)
