"""The verdict on the learning itself: against chance and a linear model, with a remedy."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.graph.ends import input_encoder
from snnhw.graph.network import Network
from snnhw.messages import warn
from snnhw.scoring.baseline import linear_baseline
from snnhw.scoring.detection import detection_text
from snnhw.scoring.scores import GUESSES, chance_of, far_below, measure_of, near_chance, score_text
from snnhw.signals.samples import Split
from snnhw.training.encoder_loss import encoder_loss
from snnhw.training.loop import Trained
from snnhw.training.objective import targets_of
from snnhw.training.remedies import for_training
from snnhw.training.settings import TrainSettings

State = Literal["learned", "stalled", "near_chance", "below_baseline", "lost", "unreliable"]
_PROGRESS = 0.8  # a loss on spike trains must end below this share of its start, and of chance
_LATE = 0.75  # of the epochs; a best one after that shows that more would help
_RELIABLE = 0.7  # the share of the events that a detector must find
_SAME = 0.005  # targets that vary by less than this share of a trial count as constant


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
        if self.remedy or not self.passed:
            warn(f"{self.verdict}. {self.remedy}", stacklevel=3)


def judge(
    net: Network, dataset: Dataset, split: Split, score: float, whose: str = "the network"
) -> Judgement:
    """Judge an accuracy or R² on `split`. The judgement has no remedy yet."""
    if split.task == "detection":
        return against(split, score, None, whose)
    baseline = linear_baseline(input_encoder(net), dataset.train, split)
    return against(split, score, baseline, whose)


def against(split: Split, score: float, baseline: float | None, whose: str) -> Judgement:
    if baseline is None:
        return _of_a_detector(split, score, whose)
    measure, chance = measure_of(split), chance_of(split)
    scored, linear = score_text(measure, score), score_text(measure, baseline)
    guess = GUESSES[measure]
    others = f"always giving {guess} scores {score_text(measure, chance)}, and a linear model "
    state: State = "learned"
    verdict = f"{whose} scores {scored}; {others}{linear}"
    if near_chance(split, score):
        state, verdict = "near_chance", f"{whose} is near chance, at {scored}: {others}{linear}"
    elif far_below(split, score, baseline):
        state = "below_baseline"
        verdict = f"{whose} is far below a linear model: {scored} against {linear}"
    return Judgement(state, verdict, None, chance, baseline)


def _of_a_detector(split: Split, score: float, whose: str) -> Judgement:
    verdict = f"with few false alarms, {whose} detects {score:.1%} of the events at best"
    if near_chance(split, score):
        return Judgement("near_chance", verdict)
    return Judgement("learned" if score >= _RELIABLE else "unreliable", verdict)


def at_its_threshold(found: Judgement, figures: Mapping[str, Any]) -> Judgement:
    """Fail a detector that could do well, and does not at the threshold that it has."""
    allowed = figures["allowed_per_hour"] * figures["hours"]
    noisy = figures["false_alarms"] > 4 * allowed + 4
    if not found.passed or (1 - figures["missed"] >= _RELIABLE and not noisy):
        return found
    remedy = (
        "Give more validation data, and such as is like the test's, to choose the threshold on."
    )
    return Judgement("unreliable", detection_text(figures), remedy)


def judge_training(
    trained: Trained, dataset: Dataset, settings: TrainSettings, split: Split, score: float
) -> Judgement:
    """Judge a training, with a remedy. `score` is on `split`, and higher is better."""
    lost = None
    if measure_of(split) == "loss":
        found = _of_spike_trains(trained, dataset, split, -score)
    else:
        found = judge(trained.net, dataset, split, score)
        if not split.task:
            lost = encoder_loss(input_encoder(trained.net), dataset, split, score)
    if trained.stalled and not found.passed:
        verdict = f"the network could not learn: {trained.stalled.partition('. ')[0]}"
        found = replace(found, state="stalled", verdict=verdict)
    if lost and found.state != "stalled":
        return replace(found, remedy=lost)
    if found.passed:
        return found
    nothing_to_find = found.baseline is not None and near_chance(split, found.baseline)
    stalled = found.state == "stalled"
    rising = trained.epoch >= _LATE * settings.epochs
    remedy = for_training(trained.net, dataset, settings, stalled, nothing_to_find, rising)
    return replace(found, remedy=remedy)


def beside_the_host(
    found: Judgement, split: Split, score: float, host: float, whose: str
) -> Judgement:
    """Fail a network that beats the linear model on a chip, but is far below the host."""
    if not (found.passed and far_below(split, score, host)):
        return found
    on_chip, trained = (score_text(measure_of(split), x) for x in (score, host))
    verdict = f"{whose} is far below the trained one: {on_chip} against {trained} on the host"
    return replace(found, state="lost", verdict=verdict)


def _of_spike_trains(trained: Trained, dataset: Dataset, split: Split, loss: float) -> Judgement:
    key = "validation_loss" if "validation_loss" in trained.history[0] else "loss"
    losses = [entry[key] for entry in trained.history[: trained.epoch + 1] if key in entry]
    if not losses:
        return Judgement("near_chance", "the network was not trained")
    change = f"the {key.replace('_', ' ')} went from {losses[0]:.4g} to {losses[-1]:.4g}"
    if losses[-1] > _PROGRESS * losses[0]:
        return Judgement("near_chance", f"the network is hardly better than at the start: {change}")
    chance = _loss_of_the_mean(dataset.train, split, trained.net.duration)
    if chance is None:
        return Judgement("learned", change)
    mean = f"always giving the mean spike times has {chance:.4g}"
    if loss > _PROGRESS * chance:
        verdict = f"the network is near chance, with a loss of {loss:.4g}: {mean}"
        return Judgement("near_chance", verdict, None, chance)
    return Judgement("learned", f"the network has a loss of {loss:.4g}; {mean}", None, chance)


def _loss_of_the_mean(train: Split, split: Split, duration: float) -> float | None:
    """The loss of always giving the mean; None if the targets hardly vary, so that it is right."""
    known, asked = (np.minimum(targets_of(part), duration) for part in (train, split))
    if known.std(axis=0).max() < _SAME * duration:
        return None
    slots = min(known.shape[2], asked.shape[2])
    errors = asked[..., :slots] - known[..., :slots].mean(axis=0)
    return float(np.mean(np.sum(errors**2, axis=2)))
