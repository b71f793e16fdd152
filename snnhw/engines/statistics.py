"""The paper's statistics of a classifier, as counts that add up over batches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snnhw.arrays import Ints
from snnhw.errors import InputError
from snnhw.graph.readouts.base import ListedOutput
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.reprs import counted


@dataclass(frozen=True, eq=False)
class Statistics:
    """Counts for some samples; `a + b` holds those of both."""

    samples: int
    correct: int | None  # None without classes
    correct_with_pseudospikes: int | None
    spikes: tuple[Ints, ...]  # for each layer, each neuron's spikes in the whole trial
    early_spikes: tuple[Ints, ...]  # the same, up to the first output spike

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            self.samples + other.samples,
            _added(self.correct, other.correct),
            _added(self.correct_with_pseudospikes, other.correct_with_pseudospikes),
            tuple(map(np.add, self.spikes, other.spikes)),
            tuple(map(np.add, self.early_spikes, other.early_spikes)),
        )

    def accuracy(self, *, pseudospikes: bool = False) -> float:
        """The share that is right. Without pseudospikes, a silent output counts as wrong."""
        correct = self.correct_with_pseudospikes if pseudospikes else self.correct
        if correct is None:
            raise InputError(
                "accuracy: these samples have no classes; give labels or, for the score of a "
                "regression or of spike trains, use snnhw.evaluate"
            )
        return correct / self.samples

    def silent(self, *, early: bool = False) -> float:
        """The fraction of hidden neurons that fire in no sample."""
        return float(np.mean(self._hidden(early) == 0))

    def activity(self, *, early: bool = False) -> float:
        """The mean number of spikes of a hidden neuron in a sample."""
        return float(np.mean(self._hidden(early))) / self.samples

    def _hidden(self, early: bool) -> Ints:
        """Each hidden neuron's spike count. In a network of one layer, that layer stands in."""
        layers = self.early_spikes if early else self.spikes
        return np.concatenate(layers[:-1] or layers)

    def __repr__(self) -> str:
        accuracy = "" if self.correct is None else f"accuracy {self.accuracy():.1%}; "
        return (
            f"Statistics({counted(self.samples, 'sample')}; {accuracy}"
            f"silent {self.silent():.1%}; activity {self.activity():.3g})"
        )


def _added(first: int | None, second: int | None) -> int | None:
    return None if first is None or second is None else first + second


def of_spikes(layers: Sequence[ListedOutput]) -> Statistics:
    """The counts of a batch's spikes, with no answers. The output comes last."""
    decision = -layers[-1].largest(-layers[-1].time).max(axis=1)
    spikes, early = [], []
    for layer in layers:
        samples, neurons = np.divmod(layer.owners, size := layer.shape[1])
        spikes.append(np.bincount(neurons, minlength=size))
        early.append(np.bincount(neurons[layer.time <= decision[samples]], minlength=size))
    return Statistics(len(decision), None, None, tuple(spikes), tuple(early))


def statistics(times: Any, spikes: Sequence[Any], labels: Any) -> Statistics:
    """Of a batch's `Result`, with the first output spike as each sample's answer."""
    times, labels = np.asarray(times), np.asarray(labels)
    if times.ndim != 3 or labels.shape != times.shape[:1] or not len(labels):
        raise InputError(
            f"times has the shape {times.shape} and labels {labels.shape}; "
            "statistics need a batch with one label a sample"
        )
    layers = [ListedOutput.of_times(np.asarray(layer), np.inf) for layer in spikes]
    ordinary, extended = map(
        FirstSpike().decide, (layers[-1], ListedOutput.of_times(times, np.inf))
    )
    return replace(
        of_spikes(layers),
        correct=int(np.sum(ordinary == labels)),
        correct_with_pseudospikes=int(np.sum(extended == labels)),
    )
