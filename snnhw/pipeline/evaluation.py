"""A network's score on labelled samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.backends.base import Backend
from snnhw.errors import InputError
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import Network
from snnhw.graph.readouts.times import Times
from snnhw.messages import warn
from snnhw.pipeline.inference import Predictor
from snnhw.scoring.answers import Answers
from snnhw.scoring.classify import for_users
from snnhw.scoring.detection import detection_text
from snnhw.scoring.scores import (
    GUESSES,
    Predictions,
    as_judged,
    balanced_accuracy,
    chance_of,
    is_uneven,
    measure_of,
    near_chance,
    score_of,
    score_text,
    stream_figures,
)
from snnhw.signals.samples import Split

_FEWEST_TO_JUDGE = 20  # samples


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(float):
    """What `snnhw.evaluate` returns. It is the score as a number, with these attributes.

    Attributes:
        score: The accuracy, the R², the loss, or the most events that a detector can find with
            the false alarms that it is allowed.
        measure: Which: `"accuracy"`, `"r2"`, `"loss"` or `"detected"`. It is an attribute too.
        samples: The number of samples.
        no_spike: The number in which no output fired, so that they have no class.
        ran_on: `"host"`, or the backend's name.
        predictions: What `snnhw.predict` gives for these samples; a detector's are for each step.
        figures: `balanced_accuracy` for a stream or uneven classes, or a detector's `detection`.
        unit: What `samples` counts: for a stream, its steps.
    """

    score: float
    measure: str
    samples: int
    no_spike: int
    ran_on: str
    predictions: Array = field(repr=False)
    figures: Mapping[str, Any] = field(default_factory=dict)
    unit: str = "samples"

    def __new__(cls, score: float, *others: Any, **named: Any) -> "Evaluation":
        return super().__new__(cls, score)

    def _as(self, measure: str) -> float:
        if measure != self.measure:
            raise AttributeError(f"this network is scored by {self.measure}, not by {measure}")
        return self.score

    accuracy = property(lambda self: self._as("accuracy"))
    r2 = property(lambda self: self._as("r2"))
    loss = property(lambda self: self._as("loss"))
    detected = property(lambda self: self._as("detected"))

    @property
    def text(self) -> str:
        named = "accuracy " * (self.measure == "accuracy") + score_text(self.measure, self.score)
        if balanced := self.figures.get("balanced_accuracy"):
            named += f" (balanced {balanced:.2%})"
        if found := self.figures.get("detection"):
            best = f"at best {named} with {found['allowed_per_hour']:g} an hour"
            return f"{detection_text(found)}; {best}"
        return f"{named} on {self.samples:,} {self.unit}"

    def __repr__(self) -> str:
        silent = f"; no output fired in {self.no_spike:,}" * bool(self.no_spike)
        return f"Evaluation({self.text}, {self.ran_on}{silent})"


def evaluate_split(
    predictor: Predictor,
    split: Split,
    backend: str | Backend | None,
    chip_seed: int | None,
    name: object,
) -> Evaluation:
    if not split.labelled or not len(split):
        fix = "add labels, give their file with --set data.labels=FILE"
        if predictor.readout.gives_times:
            fix = "give an experiment with data.targets or, in Python, the target times"
        raise InputError(f"{name}: has no labelled samples; {fix}, or use snnhw predict")
    where, measure = predictor.where(backend), measure_of(split)
    if measure == "loss":
        predictor = Predictor(replace(predictor.network, readout=Times()))
    answers = predictor.predict(split, backend, chip_seed)
    if measure == "loss":
        score = _spike_time_loss(predictor.network, split, answers)
    else:
        score = score_of(split, answers)
        _warn_near_chance(as_judged(split), answers, name)
    if split.task:
        return _of_streams(score, split, answers, where)
    silent = int(np.sum(answers < 0)) if measure == "accuracy" else 0
    uneven = is_uneven(split) and len(split) >= _FEWEST_TO_JUDGE
    figures = {"balanced_accuracy": balanced_accuracy(split, answers)} if uneven else {}
    return Evaluation(score, measure, len(split), silent, where, for_users(answers), figures)


def _warn_near_chance(split: Split, answers: Predictions, name: object) -> None:
    measure, score = measure_of(split), score_of(split, answers)
    if near_chance(split, score) and (split.task or len(split) >= _FEWEST_TO_JUDGE):
        message = (
            f"{name}: {score_text(measure, score)}{' balanced' * split.balanced} is near chance, "
            f"as always giving {GUESSES[measure]} scores {score_text(measure, chance_of(split))}; "
            "check that the network is trained, and that this data is in the units and the order "
            "of its training data"
        )
        warn(message, stacklevel=4)


def _of_streams(score: float, split: Split, answers: Answers, where: str) -> Evaluation:
    if split.task == "detection":
        steps, said = sum(map(len, answers.voltages)), answers.in_steps()
    else:
        steps, said = len(answers.labelled()[0]), for_users(answers)
    figures = stream_figures(split, answers)
    return Evaluation(score, measure_of(split), steps, 0, where, said, figures, "steps")


def _spike_time_loss(network: Network | Compiled, split: Split, times: Array) -> float:
    """The training loss. A chip has no pseudospikes, so a missing spike is at the trial's end."""
    from snnhw.engines.pytree import on_device
    from snnhw.training.host import Host
    from snnhw.training.objective import make_objective, spikes_needed, targets_of
    from snnhw.training.settings import LossSettings
    from snnhw.training.spike_losses import spike_time_error

    targets: Any = targets_of(split)
    if targets.shape[1] != times.shape[1]:
        raise InputError(
            f"the targets are for {targets.shape[1]} outputs, and the network has "
            f"{times.shape[1]}; give a spike train for each"
        )
    if isinstance(network, Network):
        net = on_device(network)
        return -Host(net).score(net, split, make_objective(LossSettings(), split, net))
    room = (0, 0), (0, 0), (0, max(0, spikes_needed(split) - times.shape[2]))
    padded: Any = np.pad(times, room, constant_values=np.inf).astype(np.float32)
    return float(spike_time_error(padded, targets, network.steps * network.dt))
