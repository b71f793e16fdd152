"""A layer's weights, packed for constant memory in whichever of two forms is smaller.

Both store a weight as its height above the lowest, so that C need not extend a sign.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from snnhw.arrays import Ints
from snnhw.firmware.declarations import Declarations, narrowest
from snnhw.firmware.schedule import Schedule
from snnhw.graph.compiled import Compiled, Projection, SparseWeights
from snnhw.graph.network import INPUT

BLOCK = 8  # neurons, whose sums stay in the processor's registers while the spikes are added


class Kernel(NamedTuple):
    """A function that adds the rows of some spikes to blocks of so many `neurons`."""

    bits: int
    neurons: int
    exponent: int
    valued: bool  # whether it multiplies by each spike's value
    graded: bool

    @property
    def name(self) -> str:
        kind = "graded" if self.graded else "counts" if self.valued else "spikes"
        return f"add_{kind}_{self.neurons}x{self.bits}_{self.exponent}"

    @property
    def row_bytes(self) -> int:
        return -(-self.neurons * self.bits // 8)

    @property
    def words(self) -> list[tuple[str, range]]:
        """Expressions for the bits at `row`, each with the neurons whose weights it holds.

        Spikes without values add up whole words, shifted to each weight in turn. That needs no
        masks, since what the higher weights add to a sum can be taken off at the end.
        """
        words, neuron = [], 0
        while neuron < self.neurons:
            first = neuron * self.bits
            room = 1 if self.valued else max((32 - first % 8) // self.bits, 1)
            held = range(neuron, min(neuron + room, self.neurons))
            width, neuron = len(held) * self.bits, held.stop
            word = " | ".join(
                f"(uint32_t)row[{at // 8}]"
                + (f" >> {first - at}" if at < first else f" << {at - first}" * (at > first))
                for at in range(first - first % 8, first + width, 8)
            )
            words.append((f"({word}) & {2**width - 1}u" if (first + width) % 8 else word, held))
        return words


class Blocks(NamedTuple):
    kernel: Kernel
    first_neuron: int
    first_byte: int
    number: int


@dataclass(frozen=True)
class Packed:
    """Dense weights have `blocks`, and sparse ones have `patterns`."""

    table: str
    lowest: int
    bits: int
    exponent: int
    blocks: list[Blocks] = field(default_factory=list)
    patterns: dict[str, str] = field(default_factory=dict)


class _Patterns(NamedTuple):
    """Sources whose weights are the same but for a shift share them, as in a convolution."""

    entries: Ints  # each a neuron, counted from the source's `first`, above a weight's bits
    bounds: Ints  # of each pattern's entries
    pattern: Ints  # by source
    first: Ints  # by source

    @property
    def bytes(self) -> int:
        return sum(len(x) * narrowest(x).itemsize for x in self)


class Feed(NamedTuple):
    """A projection's sources, among those of a link."""

    layer: int | None  # None for the input
    size: int
    first: int
    depth: int  # of the ring that holds their spikes
    lag: str  # of the source `n`
    varied: bool  # whether the sources differ in that


class Link(NamedTuple):
    """Projections whose spikes are listed together, and then added in one pass."""

    feeds: list[Feed]
    graded: bool
    weights: Packed

    @property
    def lists(self) -> bool:
        """Dense graded input needs no list, as hardly any of it is 0."""
        return not (self.graded and self.weights.blocks)


def groups_into(compiled: Compiled, name: str) -> list[list[Projection]]:
    """Each link's projections. Like the state's layout, they do not follow the weights."""
    groups: dict[object, list[Projection]] = {}
    for p in compiled.learned(name):
        alone = compiled.is_graded(p.source) or isinstance(p.weights, SparseWeights)
        groups.setdefault(id(p) if alone else (p.source == INPUT, p.exponent), []).append(p)
    return list(groups.values())


def links_into(schedule: Schedule, name: str, declared: Declarations) -> Iterator[Link]:
    compiled, part = schedule.compiled, f"the weights into {name}"
    layers = {population.name: n for n, population in enumerate(compiled.populations)}
    for group in groups_into(compiled, name):
        entries = [p.entries() for p in group]
        firsts = np.cumsum([0, *(x.shape[1] for x in entries)]).tolist()
        weights = SparseWeights(
            (entries[0].shape[0], firsts[-1]),
            np.concatenate([x.rows for x in entries]),
            np.concatenate([x.columns + first for x, first in zip(entries, firsts, strict=False)]),
            np.concatenate([x.values for x in entries]).astype(np.int64),
        )
        if not len(weights.values):
            continue
        feeds = []
        for p, first in zip(group, firsts, strict=False):
            lags = schedule.lags(p)
            lag = declared.each(f"lags{compiled.projections.index(p)}", lags, "n", part)
            ring = schedule.depth(p.source), lag, bool(np.ptp(lags))
            feeds.append(Feed(layers.get(p.source), p.weights.shape[1], first, *ring))
        packed = _pack(compiled, group[0], weights, part, declared)
        yield Link(feeds, compiled.is_graded(group[0].source), packed)


def _pack(
    compiled: Compiled, first: Projection, weights: SparseWeights, part: str, declared: Declarations
) -> Packed:
    number, (height, width) = compiled.projections.index(first), weights.shape
    table, (lowest, bits) = f"weights{number}", _range(weights.values)
    if may_be_sparse(compiled, first) and 2 * len(weights.values) < height * width:
        patterns = _patterns(weights, lowest, bits)
        if patterns.bytes < height * width * bits / 8:
            declared.table(table, patterns.entries, part)
            texts = {
                "bounds": declared.table(f"bounds{number}", patterns.bounds, part),
                "pattern": declared.each(f"patterns{number}", patterns.pattern, "source", part),
                "first": declared.each(f"firsts{number}", patterns.first, "source", part),
            }
            return Packed(table, lowest, bits, first.exponent, patterns=texts)

    matrix = np.zeros(weights.shape, np.int64)
    np.add.at(matrix, (weights.rows, weights.columns), weights.values)
    (lowest, bits), whole = _range(matrix), height - height % BLOCK
    form = first.exponent, first.source == INPUT, compiled.is_graded(first.source)
    blocks, content = [], b""
    for start, rows in ((0, matrix[:whole]), (whole, matrix[whole:])):
        if neurons := min(len(rows), BLOCK):
            kernel = Kernel(bits, neurons, *form)
            blocks.append(Blocks(kernel, start, len(content), len(rows) // neurons))
            content += _bytes((rows - lowest).reshape(-1, neurons, width).swapaxes(1, 2), bits)
    declared.table(table, np.frombuffer(content, np.uint8), part)
    return Packed(table, lowest, bits, first.exponent, blocks)


def may_be_sparse(compiled: Compiled, projection: Projection) -> bool:
    """Graded spikes then need more room in the state."""
    graded = compiled.is_graded(projection.source)
    return not graded or isinstance(projection.weights, SparseWeights)


def _range(values: Ints) -> tuple[int, int]:
    lowest = int(values.min())
    return lowest, max((int(values.max()) - lowest).bit_length(), 1)


def _bytes(blocks: Ints, bits: int) -> bytes:
    """Blocks × sources × neurons. Each source's row starts at a whole byte."""
    digits = (blocks[..., None] >> np.arange(bits) & 1).astype(np.uint8)
    return np.packbits(digits.reshape(*blocks.shape[:2], -1), -1, bitorder="little").tobytes()


def _patterns(weights: SparseWeights, lowest: int, bits: int) -> _Patterns:
    starts = np.searchsorted(weights.columns, np.arange(weights.shape[1] + 1))
    first = np.append(weights.rows, 0)[starts[:-1]].astype(np.int64) * (np.diff(starts) > 0)
    entries = (weights.rows - first[weights.columns]) << bits | weights.values.astype(
        np.int64
    ) - lowest
    known: dict[bytes, int] = {}
    pattern = [known.setdefault(x.tobytes(), len(known)) for x in np.split(entries, starts[1:-1])]
    bounds = np.cumsum([0, *map(len, known)]) // entries.itemsize
    return _Patterns(np.frombuffer(b"".join(known), np.int64), bounds, np.array(pattern), first)
