"""Another connectivity, with sum pooling before or after it. Pooling has no weights."""

import math

import numpy as np
from pydantic import SerializeAsAny

from snnhw.arrays import Ints
from snnhw.errors import InputError
from snnhw.graph.connectivity.base import Connectivity, Entries, Length, Lengths, Margins, Shape
from snnhw.graph.connectivity.convolution import Convolution
from snnhw.graph.connectivity.dense import DENSE
from snnhw.settings import Settings


class Pool(Settings):
    image: tuple[Length, Length, Length]  # the channels, height and width that it takes
    size: Lengths
    stride: Lengths | None = None  # else its size
    padding: Margins = (0, 0)

    @property
    def kernel(self) -> Shape:
        return self.image[0], 1, *self.size

    @property
    def convolution(self) -> Convolution:
        """The convolution that does this pooling when its `kernel` is all ones."""
        stride, channels = self.stride or self.size, self.image[0]
        return Convolution(image=self.image, stride=stride, padding=self.padding, groups=channels)


class Pooled(Connectivity):
    """Pooling around the connectivity `inner`, whose weights it takes."""

    kind: str = "pooled"
    before: Pool | None = None
    inner: SerializeAsAny[Connectivity] = DENSE
    after: Pool | None = None

    def sides(self, weights: Shape) -> tuple[int, int]:
        targets, sources = self.inner.sides(weights)
        if self.before:
            pooled, taken = self.before.convolution.sides(self.before.kernel)
            sources = _joined(pooled, sources, taken, "before")
        if self.after:
            pooled, taken = self.after.convolution.sides(self.after.kernel)
            targets = _joined(taken, targets, pooled, "after")
        return targets, sources

    def unrolled(self, weights: Shape) -> int:
        count = self.inner.unrolled(weights) or math.prod(weights)
        if self.before:
            count *= math.prod(self.before.size)
        if self.after:  # a neuron lies in several windows where they overlap
            count *= int(np.prod(-(np.negative(self.after.size) // self.after.convolution.stride)))
        pools = (pool for pool in (self.before, self.after) if pool)
        return max(count, 0, *(pool.convolution.unrolled(pool.kernel) for pool in pools))

    def shares_maps(self) -> bool:
        return self.after is None and self.inner.shares_maps()

    def entries(self, weights: Shape) -> Entries:
        rows, columns, taps = self.inner.entries(weights)
        if self.before:
            pool = self.before.convolution.entries(self.before.kernel)
            kept, columns = _follow(columns, pool.rows, pool.columns)
            rows, taps = rows[kept], taps[kept]
        if self.after:
            pool = self.after.convolution.entries(self.after.kernel)
            kept, rows = _follow(rows, pool.columns, pool.rows)
            columns, taps = columns[kept], taps[kept]
        return Entries(rows, columns, taps)


def _joined(pooling: int, weights: int, far_side: int, key: str) -> int:
    if pooling != weights:
        raise InputError(f"meets the pooling {key} it with {weights:,} values, not {pooling:,}")
    return far_side


def _follow(places: Ints, starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """For every link that starts at one of `places`: which of those it is, and where it ends."""
    order = np.argsort(starts, kind="stable")
    first, last = (np.searchsorted(starts[order], places, side) for side in ("left", "right"))
    which = np.repeat(np.arange(len(places)), last - first)
    offsets = last - np.cumsum(last - first)
    return which, ends[order[offsets[which] + np.arange(len(which))]]
