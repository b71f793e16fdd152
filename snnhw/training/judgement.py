"""The verdict on the learning: against luck, leaks and a linear model, with a remedy.

docs/verdict.md gives the rules.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from snnhw.data.copies import share_trained_on
from snnhw.data.dataset import Dataset
from snnhw.errors import quietly
from snnhw.graph.ends import input_encoder
from snnhw.graph.network import Network
from snnhw.messages import listing, quote, warn
from snnhw.scoring.baseline import RawBaseline, on_spikes
from snnhw.scoring.detection import detection_text
from snnhw.scoring.scored import Scored
from snnhw.scoring.scores import GUESSES, far_below, is_uneven, measure_of, near_chance, score_text
from snnhw.signals.samples import Split
from snnhw.training import remedies
from snnhw.training.loop import Trained
from snnhw.training.objective import targets_of
from snnhw.training.settings import TrainSettings

State = Literal[
    "learned", "stalled", "near_chance", "below_baseline", "lost", "unreliable", "leaked", "unsure"
]
_PROGRESS = 0.8  # a loss on spike trains must end below this share of its start, and of chance
_LATE = 0.75  # of the epochs; a best one after that shows that more would help
_RELIABLE = 0.7  # the share of the events that a detector must find
_SAME = 0.005  # targets that vary by less than this share of a trial count as constant
# p-values. Folds share their training samples, so luck goes further in their pooled answers.
_SURE, _LIKELY, _SURE_OF_FOLDS = 0.005, 0.05, 0.001
_CLEAR = 0.03  # of the way from chance to a perfect score
_MATTERS, _FAR = 0.03, 0.1  # in accuracy or R²
_TRAINED_ON = 0.05  # of the test samples


@dataclass(frozen=True)
class Judgement:
    state: State
    verdict: str
    remedy: str | None = None
    chance: float | None = None
    baseline: float | None = None
    measure: str | None = None  # of those two

    @property
    def passed(self) -> bool:
        return self.state == "learned"

    def as_dict(self) -> dict[str, Any]:
        return {"passed": self.passed} | {k: x for k, x in asdict(self).items() if x is not None}

    def warn(self) -> None:
        if self.remedy or not self.passed:
            warn(f"{self.verdict}. {self.remedy}", stacklevel=3)


class Baselines(NamedTuple):
    raw: Scored
    encoded: Scored
    seconds: float


def _is_below(found: Scored, other: Scored) -> bool:
    """By more than luck, and by enough to matter."""
    gap = other.score - found.score
    luck = np.hypot(found.interval[1] - found.score, other.score - other.interval[0])
    twice_the_errors = found.split.labels is not None and gap > max(_MATTERS, 1 - other.score)
    return bool(gap > luck and (gap > _FAR or twice_the_errors))


class Judge:
    """Of a network's answers on one held-out split, or on those of all `folds` together."""

    def __init__(
        self, net: Network, dataset: Dataset, split: Split, folds: Sequence["Judge"] = ()
    ) -> None:
        self._net, self._dataset, self._folds = net, dataset, folds
        self.balanced = is_uneven(dataset.train) or (not folds and is_uneven(split))
        self.split = replace(split, balanced=self.balanced)

    @property
    def measure(self) -> str:
        return "balanced_accuracy" if self.balanced else measure_of(self.split)

    @cached_property
    def _raw(self) -> RawBaseline:
        data = self._dataset
        return RawBaseline(input_encoder(self._net), data.train, data.validation, data.counters)

    @cached_property
    def baselines(self) -> Baselines:
        if self._folds:
            raws, encodeds, seconds = zip(*(fold.baselines for fold in self._folds), strict=True)
            raw, encoded = (Scored.pooled(x).weighed(self.balanced) for x in (raws, encodeds))
            return Baselines(raw, encoded, sum(seconds))
        started = time.perf_counter()
        with quietly():
            raw = self._raw.on(self.split)
            encoded = on_spikes(input_encoder(self._net), self._dataset.train, self.split)
        return Baselines(raw, encoded, time.perf_counter() - started)

    @cached_property
    def _leak(self) -> tuple[str, str] | None:
        """Why the score cannot be believed, and what to do."""
        if self._dataset.doubt or self._folds:
            return self._dataset.doubt or next(filter(None, (x._leak for x in self._folds)), None)
        if (share := share_trained_on(self._dataset.train, self.split)) > _TRAINED_ON:
            return (
                f"{share:.0%} of the test samples were trained on, or copies or parts of them",
                remedies.OF_COPIES,
            )
        return None

    @cached_property
    def _training_shows_a_signal(self) -> bool:
        return self._raw.within_training().luck <= _SURE

    def _is_no_luck(self, found: Scored) -> bool:
        if self._folds:
            return found.luck <= _SURE_OF_FOLDS
        return found.luck <= _SURE or (found.luck <= _LIKELY and self._training_shows_a_signal)

    def _text(self, score: float) -> str:
        return score_text(measure_of(self.split), score)

    def judge(self, found: Scored | float, whose: str = "the network") -> Judgement:
        """A number is a detector's score. Only a fault of the data gets its remedy here."""
        if not isinstance(found, Scored):
            return _of_a_detector(self.split, found, whose)
        found, (raw, encoded, _) = found.weighed(self.balanced), self.baselines
        low, high = (score_text(measure_of(self.split), x, False) for x in found.interval)
        scored = f"{self._text(found.score)}{' balanced' * self.balanced} ({low} to {high})"
        scored += f" over {len(self._folds)} folds" * bool(self._folds)
        guess = "a guess" if self.balanced else f"always giving {GUESSES[measure_of(self.split)]}"
        linear = f"a linear model on the raw input {self._text(raw.score)}"
        others = f"{guess} scores {self._text(found.chance)}, and {linear}"
        best = max(raw, encoded, key=lambda x: x.score)
        gain = (found.score - found.chance) / ((1 - found.chance) or 1)
        lacking = self._lacking(found)
        state: State = "learned"
        verdict, remedy = f"{whose} scores {scored}; {others}", None
        if self._leak:
            state, remedy = "leaked", self._leak[1]
            verdict = f"{whose} scores {scored}, which cannot be believed: {self._leak[0]}"
        elif lacking and len(found.recalls) < 2:
            state, remedy = "unsure", remedies.OF_A_LACKING_CLASS
            verdict = f"{whose} cannot be judged, as the test split lacks the class {lacking}"
        elif gain <= _CLEAR or not self._is_no_luck(found):
            state, verdict = "near_chance", f"{whose} is near chance, at {scored}: {others}"
            if gain > 0.5:
                state, remedy = "unsure", remedies.for_a_small_test(bool(self._folds))
                verdict = (
                    f"{whose} scores {scored}, but with {found.count} independent test samples "
                    f"that may be luck; {others}"
                )
        elif _is_below(found, best):
            state, where = "below_baseline", "the raw input" if best is raw else "its spikes"
            verdict = f"{whose} is far below a linear model on {where}: {scored} against "
            verdict += self._text(best.score)
        if state in ("learned", "below_baseline") and found.split.labels is not None:
            more, remedy = self._of_the_classes(found, lacking)
            verdict += more
        return Judgement(state, verdict, remedy, found.chance, raw.score, self.measure)

    def _lacking(self, found: Scored) -> str | None:
        classes = self._dataset.classes
        names = [name for n, name in enumerate(classes) if n not in found.recalls]
        return listing(names) if names else None

    def _of_the_classes(self, found: Scored, lacking: str | None) -> tuple[str, str | None]:
        """What the verdict adds, and a remedy if a class is missed or untested."""
        names, recalls = self._dataset.classes, found.recalls
        half = np.mean(list(recalls.values())) / 2
        missed = [
            n for n in recalls if recalls[n] < half and found.recall_interval(n)[1] < 2 * half
        ]
        named = sorted(missed, key=recalls.__getitem__)[:3]
        if self.balanced and not named:
            counts = np.bincount(np.asarray(found.split.labels))
            rarest, worst = (
                min(recalls, key=counts.__getitem__),
                min(recalls, key=recalls.__getitem__),
            )
            named = list(dict.fromkeys([rarest, worst]))
        finds = ", and ".join(f"{recalls[n]:.0%} of the class {quote(names[n])}" for n in named)
        text = f"; it finds {'only ' * bool(missed)}{finds}" * bool(named)
        if lacking:
            return f"{text}; the test split lacks the class {lacking}", remedies.OF_A_LACKING_CLASS
        return text, remedies.for_missed_classes([names[n] for n in missed]) if missed else None

    def training(
        self, trained: Trained, settings: TrainSettings, answers: Scored | float
    ) -> Judgement:
        """Judge a training, with a remedy. A higher score is better."""
        dataset, lost, nothing_to_find = self._dataset, None, False
        if isinstance(answers, Scored):
            raw, encoded, _ = self.baselines
            lost = self._lost_in_the_encoder(answers.weighed(self.balanced))
            nothing_to_find = all(near_chance(x.split, x.score) for x in (raw, encoded))
        if not isinstance(answers, Scored) and measure_of(self.split) == "loss":
            found = _of_spike_trains(trained, dataset, self.split, -answers)
        else:
            found = self.judge(answers)
        if trained.stalled and not found.passed:
            verdict = f"the network could not learn: {trained.stalled.partition('. ')[0]}"
            found = replace(found, state="stalled", verdict=verdict)
        if found.state in ("leaked", "unsure"):
            return found
        if lost and found.state != "stalled":
            return replace(found, remedy=lost)
        if found.passed:
            return found
        stalled, rising = found.state == "stalled", trained.epoch >= _LATE * settings.epochs
        task = trained.net, dataset, settings, stalled, nothing_to_find, rising
        return replace(found, remedy=remedies.for_training(*task))

    def _lost_in_the_encoder(self, found: Scored) -> str | None:
        raw, encoded, _ = self.baselines
        if not (_is_below(encoded, raw) and raw.score - found.score > _MATTERS):
            return None
        encoder = input_encoder(self._net)
        return (
            f"The {encoder.kind} encoder loses what is there: it takes a linear model from "
            f"{self._text(raw.score)} to {self._text(encoded.score)}; "
            f"{remedies.for_an_encoder(encoder, self._dataset)}."
        )


def tuning_fault(net: Network, dataset: Dataset, balanced: bool, score: float) -> str | None:
    """From the validation score alone, so that it costs no chip time."""
    split, whose = replace(dataset.validation, balanced=balanced), "the fine-tuned network"
    if split.task == "detection":
        found = _of_a_detector(split, score, whose)
        return None if found.passed else found.verdict
    text = score_text(measure_of(split), score)
    if near_chance(split, score):
        return f"{whose} is near chance, at {text}"
    with quietly():
        linear = on_spikes(input_encoder(net), dataset.train, split).score
    if far_below(split, score, linear):
        against = score_text(measure_of(split), linear)
        return f"{whose} is far below a linear model: {text} against {against}"
    return None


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
