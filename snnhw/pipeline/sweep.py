"""A grid of settings, seeds and chips, run as Ray tasks or in turn. Files travel with results."""

import hashlib
import itertools
import json
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snnhw.errors import InputError, SnnhwError
from snnhw.files import PathLike, write_atomically
from snnhw.pipeline import folder as files
from snnhw.pipeline.cluster import connect
from snnhw.pipeline.experiment import Experiment, load_experiment, parse_override
from snnhw.pipeline.lock import locked
from snnhw.pipeline.sweep_table import write_results
from snnhw.training.suggestions.earlier import had_fixed_defaults

MAX_TRIALS = 10_000
RETRIES = 3  # of a trial whose worker died


@dataclass(frozen=True)
class Candidate:
    varied: Mapping[str, Any]
    experiment: Experiment

    @property
    def training(self) -> Experiment:
        """The experiment without its fine-tuning, which several candidates may share."""
        return self.experiment.model_copy(update={"finetune": None})


def _folder(out: Path, experiment: Experiment) -> Path:
    """A trial's folder, named by its settings, so that a later sweep finds what is done."""
    given = json.loads(experiment.as_given())  # a default that is given differs from one left open
    given["compile"] = given.get("compile", {}) | {"target": experiment.compile.target}
    given["seed"] = experiment.seed  # the data decides neither of these
    folder, released = (
        out / "trials" / hashlib.sha256(text.encode()).hexdigest()[:12]
        for text in (json.dumps(given, sort_keys=True), _as_released(experiment))
    )
    return released if released.exists() else folder


def _as_released(experiment: Experiment) -> str:
    """The text by which earlier releases named a trial's folder."""
    if had_fixed_defaults(experiment.encoder, experiment.network):
        return json.dumps(experiment.model_dump(mode="json", exclude_defaults=True), sort_keys=True)
    return experiment.as_given()


def parse_axis(text: str) -> tuple[str, list[Any]]:
    key, equals, values = text.partition("=")
    if not equals or not values.strip():
        raise InputError(f"--vary {text}: expected KEY=A,B,..., as in seed=0,1,2")
    return key.strip(), parse_override(f"vary=[{values}]")[1]


def plan_trials(
    experiment: PathLike, axes: Mapping[str, Sequence[Any]], overrides: Mapping[str, Any]
) -> list[Candidate]:
    """Every combination, checked before any runs."""
    grid = list(itertools.islice(itertools.product(*axes.values()), MAX_TRIALS + 1))
    if len(grid) > MAX_TRIALS:
        raise InputError(f"--vary: gives more than {MAX_TRIALS:,} trials; vary less")
    varied = [dict(zip(axes, values, strict=True)) for values in grid]
    return [Candidate(keys, load_experiment(experiment, {**overrides, **keys})) for keys in varied]


def _work(
    settings: str, trained: Mapping[str, bytes] | None, environment: Mapping[str, str]
) -> Any:
    """The run's files by name, or the cause of its failure."""
    os.environ.update(environment)
    from snnhw.pipeline.run import finetune_experiment, run

    experiment = Experiment.model_validate_json(settings)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        try:
            if trained is None:
                run(experiment, folder, progress=False, page=False)
            else:
                for name, content in trained.items():
                    (folder / name).write_bytes(content)
                model = folder / files.MODEL
                finetune_experiment(experiment, model, folder, progress=False, page=False)
        except SnnhwError as error:
            return str(error)
        return _read_results(folder)


def _read_results(folder: Path) -> dict[str, bytes]:
    paths = (folder / name for name in files.RESULTS)
    return {path.name: path.read_bytes() for path in paths if path.exists()}


class _Sweep:
    def __init__(self, trials: Sequence[Candidate], out: Path) -> None:
        self._out = out
        self.errors: dict[Path, str] = {}
        # Each job that is not done, with the folder whose model it needs.
        self.waiting: dict[Path, tuple[Experiment, Path | None]] = {}
        for trial in trials:
            trained = _folder(out, trial.training)
            self._want(trial.training, None)
            if self.folder(trial) != trained:
                self._want(trial.experiment, trained)
        self._total = len(self.waiting)

    def folder(self, trial: Candidate) -> Path:
        tuned = trial.experiment.finetune and trial.experiment.finetune.epochs
        return _folder(self._out, trial.experiment if tuned else trial.training)

    def _want(self, experiment: Experiment, needs: Path | None) -> None:
        if not _done(folder := _folder(self._out, experiment)):
            self.waiting[folder] = experiment, needs

    def _ready(self) -> Iterator[tuple[Path, str, Mapping[str, bytes] | None]]:
        """Takes each job that can start: its folder, its settings and the files that it needs."""
        for folder, (experiment, needs) in list(self.waiting.items()):
            if needs in self.errors:
                self.errors[folder] = self.errors[needs]
                del self.waiting[folder]
            elif needs is None or _done(needs):
                del self.waiting[folder]
                yield folder, experiment.as_given(), _read_results(needs) if needs else None

    def run_in_turn(self) -> None:
        for folder, settings, trained in self._ready():  # each training precedes what needs it
            try:
                outcome = _work(settings, trained, {})
            except Exception as error:  # as on Ray, it ends only this trial
                outcome = f"{type(error).__name__}: {error}"
            self._store(folder, outcome)
            self._announce(folder)

    def run_on_ray(self, ray: Any, environment: Mapping[str, str], cpus: int) -> None:
        if cpus > (most := max(node["Resources"].get("CPU", 0) for node in ray.nodes())) > 0:
            raise InputError(f"--cpus {cpus}: the largest node has {most:g}; ask for fewer")
        task = ray.remote(num_cpus=cpus, max_retries=RETRIES)(_work)
        variables = {**environment, "SNNHW_THREADS": str(cpus)}
        running: dict[Any, Path] = {}
        while self.waiting or running:
            for folder, settings, trained in self._ready():
                running[task.remote(settings, trained, variables)] = folder
            for reference in ray.wait(list(running))[0] if running else ():
                folder = running.pop(reference)
                try:
                    self._store(folder, ray.get(reference))
                except ray.exceptions.RayError as error:
                    self._store(folder, str(getattr(error, "cause", error)).strip() or repr(error))
                self._announce(folder, len(running))

    def _announce(self, folder: Path, running: int = 0) -> None:
        ended, outcome = self._total - len(self.waiting) - running, self.errors.get(folder)
        print(f"sweep {ended}/{self._total}: {outcome or 'done'}", file=sys.stderr, flush=True)

    def _store(self, folder: Path, outcome: str | Mapping[str, bytes]) -> None:
        if isinstance(outcome, str):
            self.errors[folder] = outcome.splitlines()[0]
            return
        # The report comes last, as it marks the trial as done.
        for name in sorted(outcome.keys() & set(files.RESULTS), key=files.REPORT.__eq__):
            write_atomically(folder / name, outcome[name])


def _done(folder: Path) -> bool:
    return (folder / files.REPORT).exists()


def run_trials(
    trials: Sequence[Candidate],
    out: PathLike,
    on_ray: bool,
    address: str | None = None,
    cpus: int = 1,
) -> dict[str, Any]:
    """Run the trials that `out` lacks, failed ones included, and write one table and plot."""
    folder = Path(out)
    with locked(folder):
        jobs = _Sweep(trials, folder)
        if not on_ray:
            jobs.run_in_turn()
        elif jobs.waiting:
            with connect(address) as (ray, environment):
                jobs.run_on_ray(ray, environment, cpus)
        outcomes = [(t.varied, jobs.folder(t), jobs.errors.get(jobs.folder(t))) for t in trials]
        return write_results(folder, outcomes)
