"""Other backends against the emulator."""

from collections.abc import Sequence

from snnhw.checks.bench import Bench, require_count
from snnhw.checks.result import CheckResult
from snnhw.errors import InputError
from snnhw.evaluation.probes import random_inputs
from snnhw.evaluation.verify import compare, measure


def backends_agree(bench: Bench, backends: Sequence[str], samples: int) -> CheckResult:
    require_count("samples", samples)
    if "emulator" in backends:
        raise InputError("backends are compared with the emulator; name another, or none")
    compiled = bench.compiled
    inputs = random_inputs(compiled, samples) if bench.given is None else bench.inputs(samples)
    expected = bench.emulator.run(inputs)
    found = {
        name: compare(expected, measure(compiled, inputs, name, bench.chip_seed), compiled)
        for name in dict.fromkeys(backends)
    }
    summary = "; ".join(each.describe(name, "the emulator") for name, each in found.items())
    details = [
        f"{name}, {layer}: {count.mismatched_spikes:,} differ, of {count.spikes:,} spikes"
        for name, each in found.items()
        for layer, count in each.layers.items()
        if count.mismatched_spikes
    ]
    if bench.given is None:
        details.append("the inputs are seeded random spikes, as no data was given")
    figures = {name: each.as_dict() for name, each in found.items()}
    passed = all(each.passed for each in found.values())
    return CheckResult("backends", passed, summary, tuple(details), figures)
