"""The paper's statistics of a classifier, as counts that add up over batches."""

from collections.abc import Sequence
from dataclasses import dataclass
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
    correct: int
    correct_with_pseudospikes: int
    spikes: tuple[Ints, ...]  # for each layer, each neuron's spikes in the whole trial
    early_spikes: tuple[Ints, ...]  # the same, up to the first output spike

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            self.samples + other.samples,
            self.correct + other.correct,
            self.correct_with_pseudospikes + other.correct_with_pseudospikes,
            tuple(map(np.add, self.spikes, other.spikes)),
            tuple(map(np.add, self.early_spikes, other.early_spikes)),
        )

    def accuracy(self, *, pseudospikes: bool = False) -> float:
        """The share that is right. Without pseudospikes, a silent output counts as wrong."""
        return (self.correct_with_pseudospikes if pseudospikes else self.correct) / self.samples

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
        return (
            f"Statistics({counted(self.samples, 'sample')}; accuracy {self.accuracy():.1%}; "
            f"silent {self.silent():.1%}; activity {self.activity():.3g})"
        )


def statistics(times: Any, spikes: Sequence[Any], labels: Any) -> Statistics:
    """Count a batch's right answers, by the first output spike, and its neurons' spikes.

    Args:
        times: The `times` of the batch's `Result`.
        spikes: Its `spikes`.
        labels: The index of each sample's class.

    Returns:
        Counts with the methods `accuracy()`, `silent()` for the fraction of hidden neurons that
            never fire, and `activity()` for a hidden neuron's mean number of spikes in a sample.
            Those of several batches add up with `+`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> hidden = np.array([[[0.5], [np.inf]], [[0.7], [np.inf]]])  # samples × neurons × spikes
        >>> output = np.array([[[1.0], [2.0]], [[1.5], [3.0]]])
        >>> snnhw.statistics(output, [hidden, output], labels=[0, 1])
        Statistics(2 samples; accuracy 50.0%; silent 50.0%; activity 0.5)
    """
    times, labels = np.asarray(times), np.asarray(labels)
    if times.ndim != 3 or labels.shape != times.shape[:1] or not len(labels):
        raise InputError(
            f"times has the shape {times.shape} and labels {labels.shape}; "
            "statistics need a batch with one label a sample"
        )
    layers = [np.asarray(layer) for layer in spikes]
    decision = layers[-1].min(axis=(1, 2), keepdims=True, initial=np.inf)
    ordinary, extended = (
        FirstSpike().decide(ListedOutput.of_times(x, np.inf)) for x in (layers[-1], times)
    )
    return Statistics(
        samples=len(labels),
        correct=int(np.sum(ordinary == labels)),
        correct_with_pseudospikes=int(np.sum(extended == labels)),
        spikes=tuple((layer < np.inf).sum(axis=(0, 2)) for layer in layers),
        early_spikes=tuple(((x < np.inf) & (x <= decision)).sum(axis=(0, 2)) for x in layers),
    )
