"""A stream's state in ONNX: one row of int32 for each stream, which is all zeros at rest.

It holds the count of steps, each register less its first value, and each source's last spikes.
"""

import math
from typing import NamedTuple

import numpy as np
import onnx

from snnhw.compiler.onnx_graph.builder import Builder
from snnhw.graph.chunks import LAST_COUNTED_STEP, lags_of
from snnhw.graph.compiled import CLOCK, Compiled
from snnhw.graph.network import INPUT
from snnhw.neurons.registry import STEPS

Key = tuple[str, str]  # a source's name, and which of its values: "spikes", "overshoot", ...
INPUT_SPIKES: Key = (INPUT, "spikes")
STATE: Key = (INPUT, "state")
NOW: Key = (INPUT, "now")  # the number of each step of the chunk
HISTORY = "history"  # steps × batch × neurons, the oldest first


def first(register: str) -> str:
    return f"first_{register}"


def each(register: str) -> str:
    """Its value after every step."""
    return f"each_{register}"


def history_depth(compiled: Compiled, source: str) -> int:
    lags = (lags_of(compiled, p).max() for p in compiled.projections if p.source == source)
    return int(max(lags, default=-1)) + 1


class _Part(NamedTuple):
    key: Key
    shape: tuple[int, ...]  # of one stream
    rest: np.ndarray | None = None  # a register's first value


def _parts(compiled: Compiled) -> list[_Part]:
    parts = [
        _Part((x.name, name), (int(x.size),), np.asarray(rest, np.int32))
        for x in compiled.populations
        for name, rest in STEPS[x.model].initial(x.parameters).items()
    ]
    for name, size in compiled.sizes.items():
        if name != CLOCK and (depth := history_depth(compiled, name)):
            parts.append(_Part((name, HISTORY), (depth, int(size))))
    return parts


def state_size(compiled: Compiled) -> int:
    return 1 + sum(math.prod(part.shape) for part in _parts(compiled))


def unpacking(compiled: Compiled, binary: bool) -> tuple[onnx.FunctionProto, list[Key]]:
    """A function of `STATE` and `INPUT_SPIKES`, and what its outputs stand for."""
    g, parts = Builder(), _parts(compiled)
    sizes = [1, *(math.prod(part.shape) for part in parts)]
    count, *pieces = g.several(len(sizes), "Split", "state", sizes, axis=1)
    steps = g.cast(g("Squeeze", g("Shape", "spikes", end=1)), np.int32)
    values = {NOW: g("Add", g("Range", 0, steps, 1), g("ReduceMax", count, keepdims=0))}
    for ((name, what), shape, rest), piece in zip(parts, pieces, strict=True):
        if rest is None:
            rows = g("Transpose", g("Reshape", piece, [0, *shape]), perm=[1, 0, 2])
            values[name, what] = g.cast(rows, np.uint8 if binary or name != INPUT else np.int32)
        else:
            values[name, first(what)] = g("Add", piece, rest)
    outputs = {f"out{n}_{key[1]}": value for n, (key, value) in enumerate(values.items())}
    doc = "The steps' numbers, the first registers, and each source's last spikes."
    return g.function("State", doc, ["state", "spikes"], outputs), list(values)


def packing(compiled: Compiled) -> tuple[onnx.FunctionProto, list[Key]]:
    """A function that gives the next state, and what its inputs stand for."""
    g, names = Builder(), dict[Key, str]()

    def value(key: Key) -> str:
        return names.setdefault(key, f"in{len(names)}_{key[1]}")

    steps = g.cast(g("Shape", value(NOW)), np.int32)
    count = g("Add", g("Slice", value(STATE), [0], [1], [1]), steps)
    pieces = [g("Min", count, LAST_COUNTED_STEP)]
    for key, shape, rest in _parts(compiled):
        if rest is None:
            rows = g("Concat", value(key), value((key[0], "spikes")), axis=0)
            last = g("Transpose", g("Slice", rows, [-shape[0]], [2**62]), perm=[1, 0, 2])
            pieces.append(g.cast(g("Flatten", last), np.int32))
        else:
            pieces.append(g("Sub", value(key), rest))
    outputs = {"next_state": g("Concat", *pieces, axis=1)}
    doc = "The state with which the next chunk goes on."
    return g.function("NextState", doc, list(names.values()), outputs), list(names)
