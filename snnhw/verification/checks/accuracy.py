"""Accuracy, on one chip and over many; R²; and their drop from the host's."""

from collections import Counter
from dataclasses import replace
from numbers import Real

import numpy as np

from snnhw.arrays import Ints
from snnhw.compiler.targets import load_target
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.ends import readout_of
from snnhw.graph.network import Network
from snnhw.graph.target import Target
from snnhw.scoring.chips import accuracy_spread, chip_accuracies, listed, spread_text
from snnhw.scoring.classify import Classified, classify, emulated_predictions
from snnhw.scoring.host import predict_on_host
from snnhw.scoring.scores import measure_of, score_of, score_text
from snnhw.verification.checks.bench import Bench, require_count
from snnhw.verification.checks.result import CheckResult
from snnhw.verification.source import source_network

_SHOWN = 3


def _require_fraction(value: object, what: str = "accuracy") -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise InputError(
            f"the least {what} must be above 0 and at most 1, as in 0.95; got {value!r}"
        )


def _mistakes(bench: Bench, predictions: Ints) -> list[str]:
    """Lines that name the worst classes and the first wrong samples."""
    labels = bench.labels
    wrong = np.flatnonzero(predictions != labels)
    totals = np.bincount(labels)
    misses = np.bincount(labels[wrong], minlength=len(totals))
    worst = np.argsort(-misses / np.maximum(totals, 1), kind="stable")[:_SHOWN]
    lines = []
    for label in worst[misses[worst] > 0].tolist():
        taken_for, count = Counter(predictions[wrong][labels[wrong] == label]).most_common(1)[0]
        lines.append(
            f"class {bench.said(label)}: {misses[label]:,} of {totals[label]:,} wrong, "
            f"{count:,} of them as {bench.said(int(taken_for))}"
        )
    lines += [
        f"{bench.split.place(sample)}: is {bench.said(int(labels[sample]))}, "
        f"got {bench.said(int(predictions[sample]))}"
        for sample in wrong[:_SHOWN].tolist()
    ]
    if silent := int(np.sum(predictions < 0)):
        lines.append(f"samples with no output spike, which count as wrong: {silent:,}")
    return lines


def classified(bench: Bench) -> Classified:
    return classify(bench.compiled, bench.emulator, bench.split)


def accuracy(bench: Bench, at_least: float) -> CheckResult:
    _require_fraction(at_least)
    labels, found = bench.labels, classified(bench)
    right, samples = int(np.sum(found.predictions == labels)), len(labels)
    passed = bool(right / samples >= at_least)
    summary = f"{right / samples:.2%} ({right:,} of {samples:,} samples)"
    details = list(found.counts.sentences())
    if passed:
        summary += f" is at least {at_least:.2%}"
    else:
        needed = int(np.searchsorted(np.arange(samples + 1) / samples, at_least))
        summary += f" is below {at_least:.2%}, which needs {needed - right:,} more"
        details = _mistakes(bench, found.predictions) + details
    summary += f", by {readout_of(bench.compiled).title}"
    if chips := accuracy_spread(bench.compiled, bench.split, bench.chip_seed, right / samples):
        summary += f"{bench.compiled.target.chip(bench.chip_seed)}; {spread_text(chips)}"
    figures = {
        "accuracy": right / samples,
        "at_least": float(at_least),
        "readout": readout_of(bench.compiled).kind,
        "samples": samples,
        "no_spike": int(np.sum(found.predictions < 0)),
        "saturations": found.saturations,
        **({"chip_seed": bench.chip_seed, "chips": chips} if chips else {}),
    }
    return CheckResult("accuracy", passed, summary, tuple(details), figures)


def drop(bench: Bench, source: PathLike | Network, at_most: float) -> CheckResult:
    if isinstance(at_most, bool) or not isinstance(at_most, Real) or not 0 <= float(at_most) < 1:
        raise InputError(
            f"the largest drop must be from 0 to below 1, as in 0.01 for one point; got {at_most!r}"
        )
    compiled, split = bench.compiled, bench.split
    if (measure := measure_of(split)) == "loss" or split.targets is None:
        raise InputError("a drop needs data with classes or quantities as its labels; add them")
    host = predict_on_host(source_network(compiled, source), split)
    found = classified(bench)
    before, after = score_of(split, host), score_of(split, found.predictions)
    passed = round(before - after, 12) <= at_most
    summary = (
        f"{score_text(measure, after)} on {len(split):,} samples"
        f"{compiled.target.chip(bench.chip_seed)}, and {score_text(measure, before)} for the "
        f"source on the host: a drop of {before - after:.4f} is "
        f"{'at most' if passed else 'more than'} {at_most:g}"
    )
    figures = {
        "measure": measure,
        "host": before,
        "deployed": after,
        "drop": before - after,
        "at_most": float(at_most),
        "samples": len(split),
    }
    return CheckResult("drop", bool(passed), summary, tuple(found.counts.sentences()), figures)


def accuracy_over_chips(
    bench: Bench, at_least: float, chips: int, mismatch: PathLike | Target | None
) -> CheckResult:
    _require_fraction(at_least)
    require_count("chips", chips)
    labels, nominal = bench.labels, bench.compiled.target
    flawed = nominal if mismatch is None else load_target(mismatch)
    if flawed.perfect:
        raise InputError(
            f"the target {flawed.name} has no imperfections, so all its chips are the same; give "
            "mismatch (--mismatch) a target that has some, such as mismatch20"
        )
    target = nominal.model_copy(update={"imperfections": flawed.imperfections})
    compiled = replace(bench.compiled, target=target)
    scores = chip_accuracies(compiled, bench.split, range(bench.chip_seed, bench.chip_seed + chips))
    ranked = sorted(scores, key=scores.__getitem__)
    below = [seed for seed in ranked if scores[seed] < at_least]
    worst, mean = ranked[0], float(np.mean(list(scores.values())))
    share = f"{len(below)} of {chips} chips are below" if below else f"all {chips} chips reach"
    summary = (
        f"{share} {at_least:.2%} with the imperfections of {flawed.name}; worst "
        f"{scores[worst]:.2%} (chip {worst}), mean {mean:.2%}, best {scores[ranked[-1]]:.2%}, by "
        f"{readout_of(compiled).title}"
    )
    details = [f"chip {seed}: {scores[seed]:.2%}" for seed in below[:10]]
    if below:
        predictions = emulated_predictions(compiled, bench.batches(), worst)
        details += [f"on chip {worst}, {line}" for line in _mistakes(bench, predictions)]
    figures = {
        "at_least": float(at_least),
        "readout": readout_of(bench.compiled).kind,
        "samples": len(labels),
        "mismatch": flawed.name,
        "worst": scores[worst],
        "mean": mean,
        "chips": listed(scores),
    }
    return CheckResult("chips", not below, summary, tuple(details), figures)


def r2(bench: Bench, at_least: float) -> CheckResult:
    _require_fraction(at_least, "R²")
    if not readout_of(bench.compiled).quantities:
        raise InputError("R² is for regression; use --min-accuracy, or assert_accuracy")
    if (split := bench.split).values is None:
        raise InputError("R² needs labels, and the data has none; add them")
    found = classified(bench)
    score = score_of(split, found.predictions)
    passed = score >= at_least
    verdict = "at least" if passed else "below"
    summary = f"R² {score:.3f} on {len(split):,} samples is {verdict} {at_least:.3f}"
    if chips := accuracy_spread(bench.compiled, split, bench.chip_seed, score):
        summary += f"{bench.compiled.target.chip(bench.chip_seed)}; {spread_text(chips)}"
    figures = {
        "r2": score,
        "at_least": float(at_least),
        "samples": len(split),
        "saturations": found.saturations,
        **({"chip_seed": bench.chip_seed, "chips": chips} if chips else {}),
    }
    return CheckResult("r2", passed, summary, tuple(found.counts.sentences()), figures)
