"""The stages of a run. Each writes its files, and adds its part to the report."""

import os
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from snnhw.arrays import Array
from snnhw.backends.base import Backend, require_support
from snnhw.backends.emulator import Emulator
from snnhw.backends.identity import EMULATED, chip_of
from snnhw.backends.registry import create_backend, open_backend
from snnhw.compiler.compile import profile_events
from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.data.load import load_dataset
from snnhw.engines.pytree import Network, by_layer, on_device
from snnhw.engines.scope import STEPPED
from snnhw.engines.stepped.layout import DEFAULT_STEPS
from snnhw.errors import InputError, quietly
from snnhw.formats.compiled_file import read_compiled, write_compiled
from snnhw.formats.model_file import write_model
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import readout_of
from snnhw.graph.inputs import to_spikes
from snnhw.graph.network import in_numpy
from snnhw.graph.spikes import Spikes
from snnhw.messages import warn
from snnhw.pipeline import folder as files
from snnhw.pipeline.completion import with_network, with_training
from snnhw.pipeline.experiment import BACKEND_OPTIONS, Experiment, FinetuneSettings
from snnhw.pipeline.inference import warn_of_saturation
from snnhw.pipeline.plan import Destination, asked_steps, longest_delay, require_room_on_chip
from snnhw.pipeline.scorecard import Fold, Scorecard
from snnhw.scoring.classify import first_inputs
from snnhw.scoring.neurobench import neurobench_measures
from snnhw.scoring.usage import measure_usage
from snnhw.signals.encoders import as_trials
from snnhw.training.checkpoint import (
    GRID,
    Checkpoint,
    as_it_was_encoded,
    as_it_was_split,
    data_digest,
    digest,
    stored_settings,
)
from snnhw.training.data_checks import check_data
from snnhw.training.host import Host
from snnhw.training.initialise import new_model
from snnhw.training.judgement import Judge
from snnhw.training.loop import Trained, Trainer
from snnhw.training.settings import LoopSettings
from snnhw.training.suggestions.defaults import with_all_channels
from snnhw.training.suggestions.open_keys import training_keys, with_record
from snnhw.tuning.budget import to_check
from snnhw.tuning.finetune import for_target, pinned, tune
from snnhw.tuning.in_the_loop import InTheLoop
from snnhw.tuning.job import Job, Tuned, compile_on_data
from snnhw.tuning.many_chips import ManyChips, for_many_chips
from snnhw.tuning.probes import SilentChipError, Watched
from snnhw.verification.backends import verify
from snnhw.verification.fidelity import compare_with_model, missing_reference
from snnhw.verification.rounding import check_rounding, with_threshold

# A run may resume after its data or its chip has moved.
_MOVABLE = {
    "path",
    "url",
    "labels",
    "targets",
    "backend",
    "measurements",
    "folds",
    *BACKEND_OPTIONS,
}

_VERIFIED_CHUNKS = 4
_SUGGESTED = "settings from the data"  # in a checkpoint
_NOT_CALIBRATED = (
    "compile.aware.calibrate: would favour one chip of an imperfect target, so it is left out; "
    "the section finetune tunes for one chip"
)


def _without_movable(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return settings
    return {k: _without_movable(v) for k, v in settings.items() if k not in _MOVABLE}


class Stages:
    def __init__(self, experiment: Experiment, folder: Path, resume: bool, progress: bool) -> None:
        self.experiment, self.folder = experiment, folder
        self._resume, self._progress = resume, progress
        self.dataset = load_dataset(experiment.data)
        for stage in files.CHECKPOINTS:
            self.dataset = as_it_was_split(self.dataset, self.stored(stage))
        if not len(self.dataset.test):
            raise InputError("data.test: is empty, so nothing could be reported; give it a share")
        if experiment.data.folds:
            self.dataset.folds(experiment.data.folds)  # a refusal must come before the training
        self._host_predictions: Array | None = None
        self.report: files.Report = {
            "version": files.REPORT_VERSION,
            "settings": experiment.model_dump(mode="json"),
            "versions": files.versions(),
            "samples": {s: len(getattr(self.dataset, s)) for s in ("train", "validation", "test")},
        }

    def use(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.report["settings"] = experiment.model_dump(mode="json")

    def _checkpoint(self, stage: str, sections: set[str], net: Network, **more: Any) -> Checkpoint:
        settings = self.experiment.model_dump(mode="json", include={"seed", "data", *sections})
        if os.path.isfile(settings["data"]["group"] or ""):  # which may move, as the data may
            del settings["data"]["group"]
        settings = _without_movable(settings) | data_digest(self.dataset, self.stored(stage)) | more
        settings[GRID] = net.steps
        return Checkpoint(self.folder / files.CHECKPOINTS[stage], settings, self._resume)

    def _title(self, text: str) -> str | None:
        return text if self._progress else None

    def stored(self, stage: str) -> Mapping[str, Any]:
        """The settings with which a stage that is resumed began."""
        return stored_settings(self.folder / files.CHECKPOINTS[stage]) if self._resume else {}

    def complete_training(self, net: Network) -> None:
        stored = {stage: self.stored(stage) for stage in files.CHECKPOINTS}
        usual, stream = training_keys(net, self.dataset), bool(self.dataset.train.task)
        self.use(with_training(self.experiment, usual, stored, stream))

    def new_network(self, to_deploy: bool = False) -> Network:
        stored, given = self.stored("train"), self.experiment
        # A run that an earlier release began with fixed defaults goes on with them.
        if suggested := not stored or bool(stored.get(_SUGGESTED)):
            self.dataset = with_all_channels(self.dataset)
            self.use(with_network(given, self.dataset, stored))
        net = replace(self._drawn(self.dataset, to_deploy), suggested=suggested)
        check_data(net, self.dataset)
        if suggested:
            self.complete_training(net)
        return with_record(net, self.experiment.train)

    def _drawn(self, dataset: Dataset, to_deploy: bool = False) -> Network:
        experiment, stored = self.experiment, self.stored("train")
        encoder = fit_encoder(
            experiment.encoder, dataset, experiment.network.duration, experiment.seed
        )
        if to_deploy:
            require_room_on_chip(experiment, encoder, dataset)
        settings, steps = experiment.network, asked_steps(experiment.compile)
        stepped = experiment.train.engine in STEPPED or experiment.train.gradient == "surrogate"
        if stepped and not settings.steps:
            settings = settings.model_copy(update={"steps": steps or DEFAULT_STEPS})
        exact = experiment.train.engine != "auto" or experiment.train.optimizer == "bounded"
        exact |= bool(stored) and not stored.get(GRID)  # a run goes on as it began
        task = settings, encoder, dataset, experiment.seed
        return as_it_was_encoded(on_device(new_model(*task, exact=exact, steps=steps)), stored)

    def cross_validate(self) -> list[Fold]:
        """Train a new network for each fold, with the same settings, and test it on the host."""
        settings, seed, count = (
            self.experiment.train,
            self.experiment.seed,
            self.experiment.data.folds,
        )
        folds: list[Fold] = []
        for n, data in enumerate(
            self.dataset.folds(count, self.experiment.data.seed) if count else ()
        ):
            with quietly():  # the run itself has given these warnings
                net = self._drawn(data)
                host = Host(net, settings.engine, settings.frozen, settings.gradient)
                trainer = Trainer(net, data, settings, host, seed=seed)
                net = trainer.run(title=self._title(f"fold {n + 1}")).net
                folds.append((Judge(net, data, data.test), trainer.answers(net, data.test)))
        return folds

    def train(self, net: Network) -> Trained:
        experiment, started = self.experiment, time.perf_counter()
        host = Host(
            net, experiment.train.engine, experiment.train.frozen, experiment.train.gradient
        )
        bound: dict[str, Any] = {_SUGGESTED: True} if net.suggested else {}
        limits = None
        if (
            experiment.network.initial_delay
            or experiment.network.taps
            or experiment.network.hidden_taps
        ):
            resumes = self._resume and (self.folder / files.CHECKPOINTS["train"]).exists()
            longest = bound["the longest delay"] = longest_delay(experiment, net, resumes)
            limits = by_layer(net, lambda _, name, x: longest if name == "delays" else np.inf)
        trainer = Trainer(
            net, self.dataset, experiment.train, host, seed=experiment.seed, limits=limits
        )
        checkpoint = self._checkpoint("train", {"encoder", "network", "train"}, net, **bound)
        trainer.restore(checkpoint)  # before any file moves, as this may be refused
        if jax.process_index() == 0:
            checkpoints = () if self._resume else tuple(files.CHECKPOINTS.values())
            files.begin_run(self.folder, files.RESULTS + checkpoints)
        resumed_at = trainer.state.progress.step
        trained = trainer.run(checkpoint, self._title("train"))
        if jax.process_index() == 0:
            if trainer.state.progress.step > resumed_at:  # later stages knew another model
                later = (files.CHECKPOINTS[stage] for stage in ("aware", "finetune"))
                files.set_aside(self.folder, tuple(later))
            write_model(trained.net, self.folder / files.MODEL)
        self.report["training"] = {
            "engine": host.engine,
            "gradient": host.choice.gradient,
            **({"grid_steps": host.stepped.grid.steps} if host.stepped else {}),
            "devices": jax.device_count(),
            "seconds": round(time.perf_counter() - started, 1),
            "epoch": trained.epoch,
            "history": trained.history,
        }
        return trained

    def evaluate(self, net: Network) -> None:
        test, host = self.dataset.test, Host(net, self.experiment.train.engine)
        self.scores = Scorecard(self.report, net, self.dataset, self.experiment.train)
        if self.scores.predicts:
            self.report["readout"] = readout_of(net).kind
        if self.scores.predicts and net.dt is None and not test.task:
            self._host_predictions, self.report["statistics"] = host.survey(net, test)
            self.scores.note("host", self._host_predictions)
        else:
            self.scores.test("host", host, net)

    def _tuning_checkpoint(self, stage: str, net: Network, chip: Destination) -> Checkpoint:
        sections = {"train", "compile"} | ({"finetune"} if stage == "finetune" else set())
        start = {"the model's digest": digest(net), "target": chip.target.model_dump(mode="json")}
        return self._checkpoint(stage, sections, net, **start)

    def _tune(
        self,
        stage: str,
        net: Network,
        given: Compiled,
        backend: Backend,
        settings: LoopSettings,
        checkpoint: Checkpoint,
        measurements: str | None = None,
    ) -> Tuned:
        if isinstance(backend, ManyChips):
            settings, measurements = for_many_chips(settings, measurements), None
        for_any = stage == "aware" or isinstance(backend, ManyChips)
        job = Job(
            net,
            given,
            self.dataset,
            settings,
            self.experiment.train,
            seed=self.experiment.seed + 2**32,
            checkpoint=checkpoint,
            title=self._title(stage),
            chip=None if for_any else chip_of(backend, given.target),
        )
        return tune(job, backend, measurements)

    def _lottery(self) -> ManyChips:
        return ManyChips(chip_seed=self.experiment.seed)

    def compile(self, net: Network, chip: Destination) -> tuple[Compiled, Network]:
        """With the network that it was made from."""
        aware, deployed = self.experiment.compile.aware, net
        compiled = compile_on_data(net, self.dataset, *chip, aware.weight_range, aware.epochs > 0)
        if aware.epochs:
            checkpoint = self._tuning_checkpoint("aware", net, chip)
            if aware.calibrate and not chip.target.perfect:
                warn(_NOT_CALIBRATED)
            in_loop = Emulator() if chip.target.perfect else self._lottery()
            tuned = self._tune("aware", net, compiled, in_loop, aware, checkpoint)
            compiled, deployed = tuned.compiled, tuned.net
            write_model(deployed, self.folder / files.AWARE)
            self.report["aware"] = {"epoch": tuned.epoch, "history": tuned.history}
        elif found := check_rounding(net, compiled, self.dataset.validation or self.dataset.train):
            self.report["rounding"] = found
        compiled = with_threshold(compiled, self.dataset.validation)
        write_compiled(compiled, self.folder / files.COMPILED)
        compiled = read_compiled(self.folder / files.COMPILED)  # the figures are the file's
        self.report["compiled"] = _describe(compiled)
        if self.scores.predicts:
            usage = measure_usage(compiled, self.dataset.test)
            self.scores.note("deployed", usage.predictions)
            if self.dataset.test.task:
                counted = to_spikes(compiled, profile_events(net, self.dataset.test))
                self.report["neurobench"] = neurobench_measures(compiled, counted)
            else:
                self.report |= _agreement(usage.predictions, self._host_predictions)
            self.report["cost"] = usage.means(compiled.target)
            self.report["saturations"] = usage.saturations
            warn_of_saturation(usage.counts)
        else:
            self.scores.test("deployed", InTheLoop(compiled, open_backend(compiled)), deployed)
        self.scores.note_spread("deployed", compiled, deployed, 0)
        self.scores.judge_chip("deployed", "the deployed network", net, compiled)
        return compiled, deployed

    def _verified_inputs(self, compiled: Compiled) -> Spikes:
        settings, test = self.experiment.verify, self.dataset.test
        fewer = test.task and "samples" not in settings.model_fields_set  # a chunk is long
        return first_inputs(compiled, test, _VERIFIED_CHUNKS if fewer else settings.samples)

    def _against_model(self, compiled: Compiled, net: Network) -> dict[str, Any]:
        inputs = self._verified_inputs(compiled)
        return compare_with_model(compiled, in_numpy(net), inputs).as_dict()

    def verify(
        self, compiled: Compiled, net: Network, backends: list[str], skipped: dict[str, str]
    ) -> None:
        inputs, self.report["verify"] = self._verified_inputs(compiled), {}
        if lack := missing_reference(net):
            skipped = {"model": lack, **skipped}
        else:
            self.report["verify"]["model"] = self._against_model(compiled, net)
        for name in backends:
            comparison = verify(compiled, inputs, name)
            verdict = comparison.describe(name, "the emulator") + compiled.target.chip(0)
            self.report["verify"][name] = comparison.as_dict() | {"verdict": verdict}
        if skipped:
            self.report["skipped"] = skipped

    def _budget(self, settings: FinetuneSettings, net: Network, tuned: Tuned) -> dict[str, Any]:
        if settings.chips == "many" or not settings.chip_samples:
            return {}
        start = "original" if tuned.net is net else "model"
        checked = to_check(self.dataset, settings.chip_samples, net.duration).validation
        return {
            "budget": settings.chip_samples,
            "validation_samples": len(as_trials(net.encoder, checked)),
            "kept": "loop" if tuned.epoch else start,
        }

    def _write_tuned(self, tuned: Tuned) -> None:
        write_model(tuned.net, self.folder / files.FINETUNED)
        write_compiled(tuned.compiled, self.folder / files.FINETUNED_COMPILED)
        if tuned.measurements:
            files.set_aside(self.folder, (files.MEASUREMENTS,))
            tuned.measurements.save(self.folder / files.MEASUREMENTS)

    def finetune(self, net: Network, chip: Destination, settings: FinetuneSettings) -> None:
        options, started = settings.backend_options(), time.perf_counter()
        chip = chip._replace(recipe=pinned(net, chip.recipe))
        net, changes = for_target(net, chip.target)
        given = compile_on_data(net, self.dataset, *chip, settings.weight_range)
        checkpoint = self._tuning_checkpoint("finetune", net, chip)
        _ = checkpoint.stored  # a refusal must come before any chip time is spent or recorded
        if self._resume and settings.record:
            files.keep_earlier_part(Path(settings.record))
        with create_backend(settings.backend, chip_seed=settings.chip_seed, **options) as backend:
            require_support(backend, given)
            (watched := Watched(backend)).load(given)
            self.scores.test("before_finetune", InTheLoop(given, watched), net)
            in_loop = self._lottery() if settings.chips == "many" else backend
            task = net, given, in_loop, settings, checkpoint, settings.measurements
            try:
                self._write_tuned(tuned := self._tune("finetune", *task))
            except SilentChipError as error:
                if error.tuned is None:
                    raise
                self._write_tuned(error.tuned)
                kept = self.folder / files.FINETUNED_COMPILED
                raise SilentChipError(f"{error}. The best weights so far are in {kept}") from None
            watched.load(tuned.compiled)
            trial = tuned.samples if settings.chips == "one" else 0  # for a chip that drifts
            self.scores.test("after_finetune", InTheLoop(tuned.compiled, watched), tuned.net, trial)
        self.scores.judge_chip(
            "after_finetune", "the fine-tuned network", net, tuned.compiled, settings
        )
        if settings.backend in EMULATED and not settings.replay:
            self.scores.note_spread("before_finetune", given, net, settings.chip_seed)
            self.scores.note_spread("after_finetune", tuned.compiled, tuned.net, settings.chip_seed)
        self.report["finetune"] = _describe(tuned.compiled) | {
            "chip_seed": settings.chip_seed,
            "backend": settings.backend,
            "engine": tuned.engine,
            "gradient": tuned.gradient,
            **({"converted": changes} if changes else {}),
            "chip_samples": tuned.samples,
            "calibration_samples": tuned.calibration.samples if tuned.calibration else 0,
            **self._budget(settings, net, tuned),
            **({"on_model": tuned.on_model} if tuned.on_model else {}),
            "seconds": round(time.perf_counter() - started, 1),
            "epoch": tuned.epoch,
            "history": tuned.history,
        }
        if not missing_reference(net):
            self.report["finetune"]["verify"] = self._against_model(tuned.compiled, tuned.net)


def _agreement(deployed: Array, host: Any) -> dict[str, Any]:
    if deployed.ndim == 1:
        return {"agreement": float(np.mean(deployed == host))}
    return {"deviation": np.sqrt(np.mean((deployed - host) ** 2, axis=0)).tolist()}


def _describe(compiled: Compiled) -> dict[str, Any]:
    return {
        "target": compiled.target.name,
        "weight_bits": compiled.weight_bits,
        "steps": compiled.steps,
    }
