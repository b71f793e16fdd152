"""Accuracy, on one chip and over many; R²; a detector's misses; and their drop from the host's."""

from collections import Counter
from dataclasses import replace
from numbers import Real

import numpy as np

from snnhw.arrays import Array
from snnhw.compiler.targets import load_target
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.ends import readout_of
from snnhw.graph.network import Network
from snnhw.graph.readouts.detector import Detector
from snnhw.graph.target import Target
from snnhw.scoring.answers import Answers
from snnhw.scoring.chips import accuracy_spread, chip_accuracies, listed, spread_text
from snnhw.scoring.classify import Classified, classify
from snnhw.scoring.detection import detection_text
from snnhw.scoring.host import predict_on_host
from snnhw.scoring.scores import Predictions, measure_of, score_of, score_text
from snnhw.signals.samples import Split
from snnhw.verification.checks.bench import Bench, require_count
from snnhw.verification.checks.result import CheckResult
from snnhw.verification.source import source_network

_SHOWN = 3


def _require_fraction(value: object, what: str = "accuracy") -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise InputError(
            f"the least {what} must be above 0 and at most 1, as in 0.95; got {value!r}"
        )


def _scored(bench: Bench, predictions: Predictions) -> tuple[Split, Array]:
    """The samples and their predictions. Those of a stream are its labelled steps."""
    return (
        predictions.labelled() if isinstance(predictions, Answers) else (bench.split, predictions)
    )


def _mistakes(bench: Bench, said: Predictions) -> list[str]:
    """Lines that name the worst classes and the first wrong samples."""
    split, predictions = _scored(bench, said)
    labels = np.asarray(split.labels)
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
        f"{split.place(sample)}: is {bench.said(int(labels[sample]))}, "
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
    bench.require_classes()
    found = classified(bench)
    split, said = _scored(bench, found.predictions)
    right, samples = int(np.sum(said == split.labels)), len(split)
    passed = bool(right / samples >= at_least)
    unit = "steps" if bench.split.task else "samples"
    summary = f"{right / samples:.2%} ({right:,} of {samples:,} {unit})"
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
        "no_spike": int(np.sum(said < 0)),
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
    if (measure := measure_of(split)) == "loss" or not split.labelled:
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
    bench.require_classes()
    nominal = bench.compiled.target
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
        predictions = classified(Bench(compiled, bench.split, worst)).predictions
        details += [f"on chip {worst}, {line}" for line in _mistakes(bench, predictions)]
    figures = {
        "at_least": float(at_least),
        "readout": readout_of(bench.compiled).kind,
        "samples": len(bench.split),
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
    if (split := bench.split).values is None and not split.task:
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


def detection(bench: Bench, missed: float, false_alarms: float) -> CheckResult:
    usable = all(isinstance(x, Real) and not isinstance(x, bool) for x in (missed, false_alarms))
    if not (usable and 0 <= missed < 1 and 0 <= false_alarms < np.inf):
        raise InputError(
            "expected the share that may be missed, from 0 to below 1, and the false alarms an "
            f"hour, from 0; got {missed!r} and {false_alarms!r}"
        )
    if not isinstance(readout_of(bench.compiled), Detector):
        raise InputError("misses are for a detector; use --min-accuracy or --min-r2")
    found = classified(bench)
    figures = found.predictions.hearing().figures()
    if not figures["events"]:
        raise InputError("misses need events, and the data has none; add its labels")
    passed = (
        round(figures["missed"], 12) <= missed and figures["false_alarms_per_hour"] <= false_alarms
    )
    limits = f"{'within' if passed else 'not within'} {missed:.1%} and {false_alarms:g} an hour"
    chip = bench.compiled.target.chip(bench.chip_seed)
    summary = f"{detection_text(figures)}; that is {limits}{chip}"
    return CheckResult("detection", bool(passed), summary, tuple(found.counts.sentences()), figures)
