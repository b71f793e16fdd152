"""What a network takes: room on the target, and synaptic operations."""

import math
from collections import Counter
from dataclasses import asdict
from numbers import Real

from snnhw.compiler.cost import Meter
from snnhw.compiler.rules import Design
from snnhw.compiler.targets import load_target
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.target import Target
from snnhw.verification.checks.bench import Bench
from snnhw.verification.checks.result import CheckResult


def fits(bench: Bench, target: PathLike | Target | None) -> CheckResult:
    chip = bench.compiled.target if target is None else load_target(target)
    design = Design(bench.compiled, chip)
    broken, cores = design.check(), design.cores_used
    summary = f"takes {cores:,} of the {chip.cores:,} cores of {chip.name}, and breaks no rule"
    if broken:
        summary = f"does not fit {chip.name}"
    details = tuple(f"{violation} [{violation.rule}]" for violation in broken)
    figures = {"target": chip.name, "cores": cores, "violations": list(map(asdict, broken))}
    return CheckResult("fits", not broken, summary, details, figures)


def operations(bench: Bench, at_most: float) -> CheckResult:
    if isinstance(at_most, bool) or not isinstance(at_most, Real) or not 0 <= at_most < math.inf:
        raise InputError(
            f"the budget of operations must be a finite number from 0; got {at_most!r}"
        )
    compiled, samples = bench.compiled, len(bench.trials)
    meter, totals = Meter(compiled), Counter[str]()
    for first, inputs in bench.batches():
        totals.update(meter.operations(inputs, bench.emulator.run(inputs, first_trial=first)))
    mean = totals.total() / samples
    passed = bool(mean <= at_most)
    verdict = "within" if passed else f"{mean - at_most:,.1f} over"
    summary = (
        f"{mean:,.1f} synaptic operations a sample over {samples:,} samples, {verdict} the budget "
        f"of {at_most:,.10g}{compiled.target.chip(bench.chip_seed)}"
    )
    means = {name: total / samples for name, total in totals.most_common()}
    details = [] if passed else [f"{k}: {v:,.1f} ({v / mean:.0%})" for k, v in means.items()]
    figures = {"operations": mean, "at_most": float(at_most), "samples": samples, "paths": means}
    return CheckResult("operations", passed, summary, tuple(details), figures)
