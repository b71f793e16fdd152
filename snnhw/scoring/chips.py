"""A figure on an imperfect target belongs to one chip, so it comes with those of several."""

import statistics
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from snnhw.backends.registry import open_backend
from snnhw.graph.compiled import Compiled
from snnhw.scoring.classify import emulated_predictions, input_batches, listen
from snnhw.scoring.scores import MEASURES, measure_of, score_of, score_text
from snnhw.signals.samples import Split

_CHIPS = 5
_MOST_KEPT_SAMPLES = 100_000  # more are encoded anew for each chip


def other_chips(compiled: Compiled, chip_seed: int) -> range:
    """The seeds to try beside this one: none, if all chips are alike."""
    return range(chip_seed + 1, chip_seed + (1 if compiled.target.perfect else _CHIPS))


def chip_accuracies(compiled: Compiled, split: Split, seeds: Iterable[int]) -> dict[int, float]:
    """The accuracy on each chip by its seed or, for regression, the R²."""
    accuracies, kept = {}, None
    for seed in seeds:
        if split.recordings is not None:
            with open_backend(replace(compiled, tuned_for=None), chip_seed=seed) as chip:
                accuracies[seed] = score_of(split, listen(compiled, chip, split).predictions)
            continue
        if kept is None and len(split) <= _MOST_KEPT_SAMPLES:
            kept = list(input_batches(compiled, split))
        said = emulated_predictions(compiled, kept or input_batches(compiled, split), seed)
        accuracies[seed] = score_of(split, said)
    return accuracies


def accuracy_spread(compiled: Compiled, split: Split, chip_seed: int, known: float) -> list[Any]:
    """This chip's `known` accuracy and those of others, for JSON. Empty on a perfect target."""
    others = chip_accuracies(compiled, split, other_chips(compiled, chip_seed))
    return listed({chip_seed: known} | others, measure_of(split)) if others else []


def listed(scores: Mapping[int, float], key: str = "accuracy") -> list[dict[str, Any]]:
    return [{"chip_seed": seed, key: score} for seed, score in scores.items()]


def spread_text(chips: list[Any]) -> str:
    key = next(measure for measure in MEASURES if measure in chips[0])
    scores = [chip[key] for chip in chips]
    low, high, median = (score_text(key, f(scores), False) for f in (min, max, statistics.median))
    first, last = chips[0]["chip_seed"], chips[-1]["chip_seed"]
    return f"chips {first} to {last} give {low} to {high}, with a median of {median}"
