"""The samples that a chip may run: counting them, and sharing them out."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from snnhw.backends.base import Backend
from snnhw.data.dataset import Dataset
from snnhw.errors import InputError
from snnhw.files import read_json, write_atomically
from snnhw.graph.chunks import State
from snnhw.graph.compiled import Compiled
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.settings import Settings, validate
from snnhw.signals.samples import Split
from snnhw.training.checkpoint import Checkpoint

_CHECKED = 0.1  # of the budget, for each run of validation samples


class _Ledger(Settings):
    version: int = 1
    samples: int


class Budgeted(Backend):
    """Counts each batch before it runs, on disk too, so that a killed run's samples stay spent."""

    def __init__(self, backend: Backend, most: int | None, checkpoint: Checkpoint | None) -> None:
        self._backend, self.most, self.spent = backend, most or math.inf, 0
        self._ledger, self._steps = None, 0  # of a sample; a longer stretch of a stream is several
        self._loaded_steps = 0
        if checkpoint and checkpoint.stored:
            self.spent = checkpoint.stored[0].samples
        if checkpoint and most:
            self._ledger = checkpoint.path.with_name(f"{checkpoint.path.name}.spent")
            if checkpoint.stored and self._ledger.exists():
                self.spent = _read_ledger(self._ledger)
            self._spend(0)

    def left(self) -> float:
        return self.most - self.spent

    def load(self, compiled: Compiled) -> None:
        self._backend.load(compiled)
        self._steps = self._steps or compiled.steps
        self._loaded_steps = compiled.steps

    def update(self, compiled: Compiled) -> None:
        self._backend.update(compiled)

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        self._spend(len(inputs) * max(1, self._loaded_steps // max(self._steps, 1)))
        return self._backend.run(inputs, first_trial=first_trial, read_state=read_state)

    @property
    def runs_chunks(self) -> bool:
        return self._backend.runs_chunks

    def run_chunk(
        self, inputs: Spikes, steps: int, state: State | None = None, trial: int = 0
    ) -> tuple[Measurement, State]:
        self._spend(max(steps // self._steps, state is None))
        return self._backend.run_chunk(inputs, steps, state, trial)

    def _spend(self, samples: int) -> None:
        if samples > self.left():
            raise InputError(
                f"chip_samples: broken runs have spent {self.spent:,} of the {self.most:,}, and "
                "too few are left; start again without --resume"
            )
        self.spent += samples
        if self._ledger:
            write_atomically(self._ledger, _Ledger(samples=self.spent).model_dump_json() + "\n")


def _read_ledger(path: Path) -> int:
    if (stored := read_json(path, 2**10)) is None:
        raise InputError(f"{path}: is damaged; start again without --resume")
    return validate(_Ledger, stored, path).samples


def _some(split: Split, count: float, seed: int) -> Split:
    if count >= len(split):
        return split
    chosen = np.random.default_rng([seed, 3]).choice(len(split), int(count), replace=False)
    return split.subset(np.sort(chosen))


def checked_samples(dataset: Dataset, budget: float) -> Split:
    """The samples of the validation split that the chip runs."""
    return _some(dataset.validation, max(1, _CHECKED * budget), 0)


def first_stretch(dataset: Dataset, budget: float, duration: float) -> Dataset:
    """Of streams: with as much to validate on as the chip runs. A sample has that `duration`."""
    seconds, kept = max(1, _CHECKED * budget) * duration, []
    for recording in dataset.validation.recordings or ():
        if seconds >= recording.duration:
            kept.append(recording)
        elif seconds >= duration:
            kept.append(recording.part(0, int(seconds * recording.rate)))
        seconds -= max(recording.duration, duration)
    return replace(dataset, validation=Split.of_recordings(kept, dataset.validation.task))


def affordable(
    dataset: Dataset, checked: Split, samples: float, epochs: int, seed: int
) -> tuple[Dataset, int]:
    """The data and the epochs for which the loop, with its validations, takes so many samples."""
    if samples < math.inf:
        samples -= len(checked)  # before the first epoch
        whole = math.ceil(samples / (len(dataset.train) + len(checked)))
        epochs = max(0, min(epochs, whole, int(samples // (1 + len(checked)))))
    train = _some(dataset.train, samples / epochs - len(checked), seed) if epochs else dataset.train
    return replace(dataset, train=train, validation=checked), epochs
