"""Counts of what a chip could not hold, summed over batches and put into words."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from snnhw.graph.spikes import Measurement


@dataclass
class Saturations:
    """Counts by layer. `unsorted` are from a backend that does not tell the two kinds apart."""

    registers: Counter[str] = field(default_factory=Counter)
    second_spikes: Counter[str] = field(default_factory=Counter)
    unsorted: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, measured: Measurement) -> "Saturations":
        counts = cls()
        counts.add(measured)
        return counts

    def add(self, measured: Measurement) -> None:
        if measured.second_spikes is None:
            self.unsorted.update(measured.saturations)
        else:
            self.registers.update(measured.saturations)
            self.registers.subtract(measured.second_spikes)
            self.second_spikes.update(measured.second_spikes)

    @property
    def totals(self) -> dict[str, int]:
        kinds = self.registers, self.second_spikes, self.unsorted
        return {name: sum(kind[name] for kind in kinds) for counts in kinds for name in counts}

    def sentences(self) -> Iterator[str]:
        second = "had input enough for a second spike in one step, where a chip fires once"
        for what, counts in (
            ("a register saturated", self.registers),
            (f"a neuron {second}", self.second_spikes),
            (f"a register saturated, or a neuron {second}", self.unsorted),
        ):
            if places := [f"{_times(count)} in {name}" for name, count in counts.items() if count]:
                yield f"{what}: {', '.join(places)}"


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"
