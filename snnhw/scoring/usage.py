"""What a compiled network predicts and costs on a split, measured on the emulator."""

from dataclasses import dataclass
from typing import Any

from snnhw.arrays import Array
from snnhw.backends.emulator import Emulator
from snnhw.compiler.cost import Cost, Meter
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import readout_of
from snnhw.graph.saturations import Saturations
from snnhw.graph.target import Target
from snnhw.scoring.classify import Classified, input_batches, listen, predict
from snnhw.signals.samples import Split


@dataclass(frozen=True, eq=False)
class Usage(Classified):
    whole: Cost
    early: Cost  # until each trial's first output spike

    def means(self, target: Target) -> dict[str, Any]:
        """The mean costs of a sample, with the energy figures of `target`."""
        return {
            "samples": self.whole.samples,
            "per_sample": self.whole.per_sample(target),
            "until_first_output": self.early.per_sample(target),
        }


def measure_usage(
    compiled: Compiled, split: Split, *, chip_seed: int = 0, target: Target | None = None
) -> Usage:
    emulator = Emulator(chip_seed)
    emulator.load(compiled)
    parts: list[Array] = []
    whole, early, meter = Cost(), Cost(), Meter(compiled, target)
    saturations, streams = Saturations(), readout_of(compiled).streams
    for first, inputs in input_batches(compiled, split):
        measured = emulator.run(inputs, first_trial=first)
        parts += [] if streams else [predict(compiled, measured)]
        whole += meter.cost(inputs, measured)
        early += meter.cost(inputs, measured, until_output=True)
        saturations.add(measured)
    if streams:  # its costs are those of trials from rest, and its answers those of the whole
        heard = listen(compiled, emulator, split)
        return Usage(heard.predictions, heard.counts, whole, early)
    return Usage(readout_of(compiled).joined(parts), saturations, whole, early)
