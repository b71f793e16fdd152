"""What a compiled network costs on a split, measured on the emulator."""

from collections import Counter
from typing import Any

from snnhw.backends.classify import input_spikes
from snnhw.backends.emulator import Emulator
from snnhw.compiler.cost import Cost, count_cost
from snnhw.data.dataset import Split
from snnhw.ir.compiled import Compiled
from snnhw.ir.target import Target


def measure_usage(
    compiled: Compiled,
    split: Split,
    *,
    samples: int | None = None,
    chip_seed: int = 0,
    target: Target | None = None,
) -> dict[str, Any]:
    """Means per sample, for whole trials and until the first output spike, and saturations.

    The energy figures are those of `target`, by default the network's own.
    """
    emulator = Emulator(chip_seed)
    emulator.load(compiled)
    whole, early = Cost(), Cost()
    saturations: Counter[str] = Counter()
    for _, batch in split.batches(limit=samples):
        inputs = input_spikes(compiled, batch)
        measured = emulator.run(inputs, first_trial=whole.samples)
        whole += count_cost(compiled, inputs, measured)
        early += count_cost(compiled, inputs, measured, until_output=True)
        saturations.update(measured.saturations)
    return {
        "samples": whole.samples,
        "per_sample": whole.per_sample(target or compiled.target),
        "until_first_output": early.per_sample(target or compiled.target),
        "saturations": dict(saturations),
    }
