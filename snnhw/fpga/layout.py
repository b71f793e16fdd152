"""Where a compiled network lies in a core, and how much of each memory it takes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snnhw.arrays import Ints
from snnhw.graph.compiled import CLOCK, Compiled, Projection
from snnhw.graph.ends import readout_of
from snnhw.graph.network import INPUT


@dataclass(frozen=True, eq=False)
class Layout:
    """Neurons are numbered through all layers, and grouped into blocks of `lanes`.

    A source's first axon has the source's number: the neurons come first, then the inputs and
    the clock. A source that has several projections has a further axon for each.
    """

    compiled: Compiled
    lanes: int
    chunks: bool = False  # whether to make room for them, as a network for streams always does

    @cached_property
    def first(self) -> dict[str, int]:
        """The number of each layer's first neuron, and of the first input and clock channel."""
        names = [*(population.name for population in self.compiled.populations), INPUT, CLOCK]
        sizes = self.compiled.sizes
        return dict(
            zip(names, np.cumsum([0, *map(sizes.__getitem__, names)]).tolist(), strict=False)
        )

    @property
    def neurons(self) -> int:
        return self.first[INPUT]

    @property
    def sources(self) -> int:
        return sum(self.compiled.sizes.values())

    @property
    def blocks(self) -> int:
        return -(-self.neurons // self.lanes)

    @cached_property
    def longest_delay(self) -> int:
        delays = (p.delays for p in self.compiled.projections if p.delays is not None)
        return max((int(steps.max(initial=0)) for steps in delays), default=0)

    @cached_property
    def latency(self) -> int:
        """The steps that follow a chunk's last input."""
        compiled = self.compiled
        return max(compiled.total_steps - compiled.steps, compiled.clock_channels - 1)

    @property
    def window_steps(self) -> int:
        """For which summed input is on its way. A chunk leaves that of its latency to the next."""
        chunks = self.chunks or readout_of(self.compiled).streams
        return self.longest_delay + 1 + self.latency * chunks

    @property
    def window(self) -> int:
        """In words."""
        return self.blocks * self.window_steps

    def reach(self, projection: Projection) -> range:
        """The blocks that hold a projection's targets. A spike adds a word of weights to each."""
        first, size = self.first[projection.target], projection.weights.shape[0]
        return range(first // self.lanes, (first + size - 1) // self.lanes + 1)

    def senders(self, projection: Projection) -> slice:
        first = self.first[projection.source]
        return slice(first, first + projection.weights.shape[1])

    @cached_property
    def axons_of(self) -> list[tuple[Ints, Ints]]:
        """For each projection, each source's axon, and the one before it in its chain, or -1."""
        last, taken = np.arange(self.sources), np.zeros(self.sources, bool)
        free, found = self.sources, list[tuple[Ints, Ints]]()
        for projection in self.compiled.projections:
            senders = self.senders(projection)
            before = np.where(taken[senders], last[senders], -1)
            further = int(np.count_nonzero(taken[senders]))
            last[senders][taken[senders]] = free + np.arange(further)
            taken[senders], free = True, free + further
            found.append((last[senders].copy(), before))
        return found

    def weight_words(self, projection: Projection) -> int:
        return len(self.reach(projection)) * int(projection.weights.shape[1])

    @cached_property
    def fan_out(self) -> tuple[Ints, Ints]:
        """Each source's numbers of axons and of weight words. Every source has an axon."""
        axons, words = np.zeros((2, self.sources), np.int64)
        for projection in self.compiled.projections:
            axons[self.senders(projection)] += 1
            words[self.senders(projection)] += len(self.reach(projection))
        return np.maximum(axons, 1), words

    @property
    def axons(self) -> int:
        return int(self.fan_out[0].sum())
