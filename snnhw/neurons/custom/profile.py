"""The float value of every signal, and the ranges that they cover on some input."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from snnhw.arrays import Floats
from snnhw.neurons.custom.equations import INPUT
from snnhw.neurons.custom.program import RESET, STEP, Program
from snnhw.trace.reals import NUMPY_REALS

# An exponential is astronomical in the step of a spike, whose reset discards it. So its range is
# only so many times that of the other steps.
_OVERSHOOT = 8


def float_signals(program: Program, named: Mapping[str, Any], total: Floats) -> list[Any]:
    """`named` holds the state, the parameters and `dt`."""
    equations, signals = program.equations, program.signals

    def values(first: bool, given: Mapping[str, Any]) -> list[Any]:
        nodes = (signal.node for signal in signals if (signal.stage == STEP) == first)
        with np.errstate(all="ignore"):
            return equations.evaluate(NUMPY_REALS, nodes, given)

    found = values(True, {**named, INPUT: total})
    return found + values(False, {**named, **{k: found[x] for k, x in program.stepped.items()}})


def signal_ranges(program: Program, named: Mapping[str, Any], totals: Floats) -> Floats:
    """As `FixedPoint.ranges`. From the first state, under input of steps × samples × neurons."""
    signals, named = program.signals, dict(named)
    quiet, firing, unused = np.zeros((3, len(signals)))
    for total in totals:
        values = float_signals(program, named, total)
        fired = np.broadcast_to(values[program.spike], total.shape)
        at_spikes = np.nonzero(fired)
        for index, (signal, value) in enumerate(zip(signals, values, strict=True)):
            size = np.abs(np.broadcast_to(value, total.shape), dtype=np.float64)
            firing[index] = np.maximum(firing[index], size[at_spikes].max(initial=0))
            if signal.stage == RESET:
                unused[index] = max(unused[index], np.nan_to_num(size[0], posinf=0).max())
            else:
                size[at_spikes] = 0
                quiet[index] = np.maximum(quiet[index], size.max())
        for name, index in program.stepped.items():
            named[name] = np.where(fired, values[program.reset.get(name, index)], values[index])
    # A reset that never came is judged by what it would have given.
    firing = np.where(firing == 0, unused, firing)
    steep: set[int] = set()
    for index, signal in enumerate(signals):
        if index not in program.kept and (signal.kind == "exp" or steep & {*signal.operands}):
            steep.add(index)
            firing[index] = np.minimum(firing[index], _OVERSHOOT * quiet[index] or np.inf)
    return np.stack([quiet, firing])
