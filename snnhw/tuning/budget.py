"""The samples that a chip may run: counting them, and sharing them out."""

import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snnhw.backends.base import Backend
from snnhw.backends.measurements import checked_run
from snnhw.backends.remote import wire
from snnhw.data.dataset import Dataset
from snnhw.errors import InputError, refusing_os_errors
from snnhw.files import read_json, write_atomically
from snnhw.formats.plain import to_plain
from snnhw.graph.chunks import State
from snnhw.graph.compiled import Compiled
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.settings import Settings, validate
from snnhw.signals.samples import Split
from snnhw.training.checkpoint import Checkpoint

_CHECKED = 0.05  # of the budget, for each run of validation samples
_VISITS = 3  # the fewest, unless there are fewer epochs
_FEWEST_STEPS = 4  # in a visit


class _Ledger(Settings):
    version: int = 1
    samples: int


@dataclass(frozen=True)
class _Answer:
    measurement: Measurement
    state: State | None = None


class Budgeted(Backend):
    """Counts each batch before it runs, and writes down its answer after.

    So a killed run's samples stay spent, and the run that resumes it need not spend them again.
    """

    takes_values = True

    def __init__(self, backend: Backend, most: int | None, checkpoint: Checkpoint | None) -> None:
        self._backend, self.most, self.spent = backend, most or math.inf, 0
        self._checkpoint = checkpoint if most else None
        self._steps = 0  # of a sample; a longer stretch of a stream is several
        self._answered: list[wire.Message] = []
        if checkpoint and checkpoint.stored:
            self.spent = checkpoint.stored[0].samples
        if checkpoint and most:
            self._ledger = checkpoint.path.with_name(f"{checkpoint.path.name}.spent")
            if checkpoint.stored and self._ledger.exists():
                self.spent, self._answered = (
                    _read_ledger(self._ledger),
                    _read_answers(checkpoint.answers),
                )
            self._spend(0)

    def left(self) -> float:
        return self.most - self.spent + sum(int(x["samples"]) for x in self._answered)

    def load(self, compiled: Compiled) -> None:
        self._backend.load(compiled)
        self._compiled, self._steps = compiled, self._steps or compiled.steps

    def update(self, compiled: Compiled) -> None:
        self._backend.update(compiled)
        self._compiled = compiled

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        def run() -> _Answer:
            return _Answer(
                checked_run(self._backend, self._compiled, inputs, first_trial, read_state)
            )

        samples = len(inputs) * max(1, self._compiled.steps // self._steps)
        return self._once(run, samples, inputs, first_trial, read_state).measurement

    @property
    def runs_chunks(self) -> bool:
        return self._backend.runs_chunks

    def run_chunk(
        self, inputs: Spikes, steps: int, state: State | None = None, trial: int = 0
    ) -> tuple[Measurement, State]:
        def run() -> _Answer:
            return _Answer(*self._backend.run_chunk(inputs, steps, state, trial))

        answer = self._once(run, max(steps // self._steps, state is None), inputs, trial, steps)
        return answer.measurement, answer.state or {}

    def _once(self, run: Callable[[], _Answer], samples: int, *request: Any) -> _Answer:
        if not self._checkpoint:
            return self._paid(run, samples)
        asked = to_plain((self._compiled.populations, self._compiled.projections, *request))
        key = hashlib.sha256(wire.pack({"request": asked})).hexdigest()
        if self._answered and self._answered[0].get("request") == key:
            return wire.decode(_Answer, self._answered.pop(0).get("answer"))
        self._answered = []  # this run has gone another way
        answer, path = self._paid(run, samples), self._checkpoint.answers
        entry = {"kind": "answer", "request": key, "samples": samples, "answer": to_plain(answer)}
        with refusing_os_errors(f"{path}: cannot be written"), path.open("ab") as file:
            file.write(wire.pack(entry))
        return answer

    def _paid(self, run: Callable[[], _Answer], samples: int) -> _Answer:
        """What a restarted worker ran again is counted too."""
        self._spend(samples)
        before, answer = getattr(self._backend, "repeated", 0), run()
        if again := getattr(self._backend, "repeated", 0) - before:
            self._spend(int(min(again, self.left())))
        return answer

    def _spend(self, samples: int) -> None:
        if samples > self.left():
            raise InputError(
                f"chip_samples: broken runs have spent {self.spent:,} of the {self.most:,}, and "
                "too few are left; start again without --resume"
            )
        self.spent += samples
        if self._checkpoint:
            write_atomically(self._ledger, _Ledger(samples=self.spent).model_dump_json() + "\n")


def _read_answers(path: Path) -> list[wire.Message]:
    """Those that are whole. What a kill left of another is cut off, so that more can follow."""
    found: list[wire.Message] = []
    with suppress(FileNotFoundError), path.open("r+b") as file:
        end = 0
        with suppress(EOFError, wire.WireError):
            while True:
                found.append(wire.unpack(file.read))
                end = file.tell()
        file.truncate(end)
    return found


def _read_ledger(path: Path) -> int:
    if (stored := read_json(path, 2**10)) is None:
        raise InputError(f"{path}: is damaged; start again without --resume")
    return validate(_Ledger, stored, path).samples


def to_check(dataset: Dataset, budget: float, duration: float) -> Dataset:
    """With as much to validate on as the chip runs. A sample of a stream has that `duration`."""
    split, count = dataset.validation, max(1, _CHECKED * budget)
    if split.recordings is None:
        if count < len(split):
            chosen = np.random.default_rng([0, 3]).choice(len(split), int(count), replace=False)
            split = split.subset(np.sort(chosen))
        return replace(dataset, validation=split)
    seconds, kept = count * duration, []
    for recording in split.recordings:
        if seconds >= recording.duration:
            kept.append(recording)
        elif seconds >= duration:
            kept.append(recording.part(0, int(seconds * recording.rate)))
        seconds -= max(recording.duration, duration)
    return replace(dataset, validation=Split.of_recordings(kept, split.task))


class Visits(NamedTuple):
    """The epochs on the chip."""

    epochs: int
    batch_size: int
    steps: int | None  # in each, if that is less than a whole epoch


def affordable(samples: float, train: int, checked: int, epochs: int, batch_size: int) -> Visits:
    """They fit so many `samples`, with a validation before them, after each, and one to spare."""
    samples -= 2 * checked
    if samples >= epochs * (train + checked):
        return Visits(epochs, batch_size, None)
    count = max(_VISITS, math.ceil(samples / (train + checked)))
    count = max(0, min(count, epochs, int(samples // (1 + checked))))
    each = int(samples // max(count, 1)) - checked
    if each >= train or not count:
        return Visits(count, batch_size, None)
    steps = min(each, max(_FEWEST_STEPS, math.ceil(each / batch_size)))
    return Visits(count, each // steps, steps)
