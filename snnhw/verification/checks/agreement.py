"""The emulator against other backends, and the compiled network against its source."""

from collections.abc import Sequence

from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.network import Network
from snnhw.graph.spikes import Spikes
from snnhw.verification.backends import compare, measure
from snnhw.verification.checks.bench import Bench, require_count
from snnhw.verification.checks.result import CheckResult
from snnhw.verification.probes import random_inputs
from snnhw.verification.source import compare_with_source
from snnhw.verification.tool_diagnosis import diagnosed
from snnhw.verification.tool_output import ForwardPass

_MADE_UP = "the inputs are seeded random spikes, as no data was given"


def _inputs(bench: Bench, samples: int) -> Spikes:
    require_count("samples", samples)
    return random_inputs(bench.compiled, samples) if bench.given is None else bench.inputs(samples)


def follows_source(bench: Bench, source: PathLike | Network, samples: int) -> CheckResult:
    made_up = bench.given is None
    inputs = _inputs(bench, samples)
    found = compare_with_source(bench.compiled, source, inputs, may_saturate=made_up)
    *layers, verdict = found.describe().splitlines()
    details = ([] if found.passed else layers) + [_MADE_UP] * made_up
    return CheckResult("source", found.passed, verdict, tuple(details), found.as_dict())


def backends_agree(bench: Bench, backends: Sequence[str], samples: int) -> CheckResult:
    if "emulator" in backends:
        raise InputError("backends are compared with the emulator; name another, or none")
    compiled, inputs = bench.compiled, _inputs(bench, samples)
    expected = measure(compiled, inputs, bench.emulator)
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
        details.append(_MADE_UP)
    figures = {name: each.as_dict() for name, each in found.items()}
    passed = all(each.passed for each in found.values())
    return CheckResult("backends", passed, summary, tuple(details), figures)


def follows_tool(
    bench: Bench, expected: PathLike, source: PathLike | Network | None
) -> CheckResult:
    found = diagnosed(bench.compiled, ForwardPass.read(bench.compiled, expected), source)
    return CheckResult("tool", found.passed, found.describe(), figures=found.as_dict())
