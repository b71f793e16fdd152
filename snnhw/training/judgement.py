"""The verdict on the learning itself: against chance and a linear model, with a remedy."""

import math
import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from snnhw.data.dataset import Dataset, Split
from snnhw.errors import InputError, SnnhwWarning
from snnhw.evaluation.baseline import linear_baseline
from snnhw.evaluation.scores import (
    GUESSES,
    chance_of,
    far_below,
    measure_of,
    near_chance,
    score_text,
)
from snnhw.graph.ends import input_encoder
from snnhw.graph.network import Network
from snnhw.training.loop import Trained
from snnhw.training.settings import TrainSettings
from snnhw.training.suggestions.defaults import suggest_network, training_keys
from snnhw.training.suggestions.entries import as_keys

State = Literal["learned", "stalled", "near_chance", "below_baseline"]
_PROGRESS = 0.8  # a loss on spike trains must end below this share of its start

_LET_DATA_DECIDE = (
    "Let snnhw choose the settings from the data: remove the sections encoder, network and train "
    "from the experiment, or write a new one with snnhw init; in Python, call "
    "train(new_network(data), data)."
)
_CHECK_LABELS = (
    "A linear model finds nothing in this data either, so check that data.label names the right "
    "column, and that each label belongs to its sample."
)
_OF_AN_IMPORT = (
    "Check that --tool, --dt and --readout say how the network was trained, and that the data is "
    "scaled as it was then; snnhw verify --expected compares it with the tool's own output."
)
_OF_A_CHIP = (
    "If the network does well on the host, give the chip more weight_bits or steps, or train for "
    "more epochs with it in the loop: compile.aware.epochs, or finetune.epochs."
)


@dataclass(frozen=True)
class Judgement:
    state: State
    verdict: str
    remedy: str | None = None
    chance: float | None = None
    baseline: float | None = None

    @property
    def passed(self) -> bool:
        return self.state == "learned"

    def as_dict(self) -> dict[str, Any]:
        return {"passed": self.passed} | {k: x for k, x in asdict(self).items() if x is not None}

    def warn(self) -> None:
        if not self.passed:
            warnings.warn(f"{self.verdict}. {self.remedy}", SnnhwWarning, stacklevel=3)


def judge(
    net: Network, dataset: Dataset, split: Split, score: float, whose: str = "the network"
) -> Judgement:
    """Of an accuracy or R² on `split`. It has no remedy yet."""
    baseline = linear_baseline(input_encoder(net), dataset.train, split)
    return against(split, score, baseline, whose)


def against(split: Split, score: float, baseline: float, whose: str) -> Judgement:
    measure, chance = measure_of(split), chance_of(split)
    own, linear = score_text(measure, score), score_text(measure, baseline)
    guess = GUESSES[measure]
    others = f"always giving {guess} scores {score_text(measure, chance)}, and a linear model "
    state: State = "learned"
    verdict = f"{whose} scores {own}; {others}{linear}"
    if near_chance(split, score):
        state, verdict = "near_chance", f"{whose} is near chance, at {own}: {others}{linear}"
    elif far_below(split, score, baseline):
        state = "below_baseline"
        verdict = f"{whose} is far below a linear model: {own} against {linear}"
    return Judgement(state, verdict, None, chance, baseline)


def judge_training(
    trained: Trained, dataset: Dataset, settings: TrainSettings, split: Split, score: float
) -> Judgement:
    """`score` is on `split`, with the sign at which higher is better."""
    if measure_of(split) == "loss":
        found = _of_spike_trains(trained)
    else:
        found = judge(trained.net, dataset, split, score)
    if trained.stalled and not found.passed:
        verdict = f"the network could not learn: {trained.stalled.partition('. ')[0]}"
        found = replace(found, state="stalled", verdict=verdict)
    if found.passed:
        return found
    return replace(found, remedy=remedy(found, trained.net, dataset, settings, split))


def with_chip_remedy(found: Judgement, net: Network) -> Judgement:
    if found.passed:
        return found
    return replace(found, remedy=f"{_OF_AN_IMPORT} " * (net.dt is not None) + _OF_A_CHIP)


def _of_spike_trains(trained: Trained) -> Judgement:
    key = "validation_loss" if "validation_loss" in trained.history[0] else "loss"
    losses = [entry[key] for entry in trained.history[: trained.epoch + 1] if key in entry]
    if not losses:
        return Judgement("near_chance", "the network was not trained")
    change = f"the {key.replace('_', ' ')} went from {losses[0]:.4g} to {losses[-1]:.4g}"
    if losses[-1] <= _PROGRESS * losses[0]:
        return Judgement("learned", change)
    return Judgement("near_chance", f"the network is hardly better than at the start: {change}")


def remedy(
    found: Judgement, net: Network, dataset: Dataset, settings: TrainSettings, split: Split
) -> str:
    if net.dt is not None:
        return _OF_AN_IMPORT
    nothing_to_find = found.baseline is not None and near_chance(split, found.baseline)
    usual = training_keys(replace(net, suggested=True), dataset)
    updates = usual["epochs"] * math.ceil(len(dataset.train) / usual["batch_size"])
    epochs = math.ceil(updates / math.ceil(len(dataset.train) / settings.batch_size))
    steps = [_CHECK_LABELS] * nothing_to_find
    if found.state != "stalled" and 2 * settings.epochs <= epochs:
        steps.append(f"Train for longer: set train.epochs to {epochs}.")
    if not _as_suggested(net, dataset, settings, usual):
        steps.append(_LET_DATA_DECIDE)
    return " ".join(steps) or _another_network(net)


def _as_suggested(
    net: Network, dataset: Dataset, settings: TrainSettings, usual: dict[str, Any]
) -> bool:
    """Whether leaving the settings to the data would change nothing of weight."""
    same_steps = settings.learning_rate == usual["learning_rate"]
    return same_steps and net.pseudo.kind != "off" and (net.suggested or _from_init(net, dataset))


def _from_init(net: Network, dataset: Dataset) -> bool:
    encoder = input_encoder(net)
    front_end = {"kind": encoder.kind} if encoder.front_end else {}
    try:
        encoding, keys = map(as_keys, suggest_network(dataset, net.neuron.model, front_end))
    except InputError:
        return False
    usual = encoding["kind"], keys["duration"], keys["neuron"]["tau"]
    return (encoder.kind, net.duration, net.neuron.time_scale) == usual


def _another_network(net: Network) -> str:
    return "TODO"
