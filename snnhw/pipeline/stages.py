"""The stages of a run. Each writes its files, and adds its part to the report."""

import time
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

from snnhw.arrays import Ints
from snnhw.backends.base import Backend
from snnhw.backends.emulator import Emulator
from snnhw.backends.registry import create_backend, open_backend
from snnhw.data.encoder_fit import fit_encoder
from snnhw.data.load import load_dataset
from snnhw.errors import InputError, SnnhwWarning
from snnhw.evaluation.classify import input_spikes
from snnhw.evaluation.usage import measure_usage
from snnhw.evaluation.verify import verify
from snnhw.formats.compiled_file import read_compiled, write_compiled
from snnhw.formats.model_file import write_model
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import readout_of
from snnhw.pipeline import folder as files
from snnhw.pipeline.experiment import BACKEND_OPTIONS, Experiment, FinetuneSettings
from snnhw.pipeline.inference import warn_of_saturation
from snnhw.pipeline.plan import Destination, longest_delay
from snnhw.simulation.pytree import Network, by_layer, on_device
from snnhw.training.checkpoint import Checkpoint, data_digest, digest
from snnhw.training.data_checks import check_data
from snnhw.training.finetune import Tuned, compile_on_data, tune
from snnhw.training.host import Host
from snnhw.training.in_the_loop import InTheLoop
from snnhw.training.initialise import new_model
from snnhw.training.loop import Trainer
from snnhw.training.many_chips import ManyChips
from snnhw.training.objective import make_objective
from snnhw.training.settings import LoopSettings

# A run may resume after its data or its chip has moved.
_MOVABLE = {"path", "url", "labels", "targets", "backend", *BACKEND_OPTIONS}


def _without_movable(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return settings
    return {k: _without_movable(v) for k, v in settings.items() if k not in _MOVABLE}


class Stages:
    def __init__(self, experiment: Experiment, folder: Path, resume: bool, progress: bool) -> None:
        self.experiment, self.folder = experiment, folder
        self._resume, self._progress = resume, progress
        self.dataset = load_dataset(experiment.data)
        if not len(self.dataset.test):
            raise InputError("data.test: is empty, so nothing could be reported; give it a share")
        self._classifies = self.dataset.test.target_times is None
        self._host_predictions: Ints | None = None
        self.report: files.Report = {
            "version": files.REPORT_VERSION,
            "settings": experiment.model_dump(mode="json"),
            "versions": files.versions(),
            "samples": {s: len(getattr(self.dataset, s)) for s in ("train", "validation", "test")},
        }

    def _checkpoint(self, stage: str, sections: set[str], **more: Any) -> Checkpoint:
        settings = self.experiment.model_dump(mode="json", include={"seed", "data", *sections})
        settings = _without_movable(settings) | data_digest(self.dataset) | more
        return Checkpoint(self.folder / files.CHECKPOINTS[stage], settings, self._resume)

    def _title(self, text: str) -> str | None:
        return text if self._progress else None

    def _note(self, name: str, score: float) -> None:
        """A score on the test split: an accuracy or, for target spike trains, minus the loss."""
        key, value = ("accuracy", score) if self._classifies else ("loss", -score)
        self.report.setdefault(key, {})[name] = value

    def _accuracy(self, predictions: Ints) -> float:
        return float(np.mean(predictions == self.dataset.test.labels))

    def _score(self, forward: Host | InTheLoop, net: Network, trial: int = 0) -> float:
        objective = make_objective(self.experiment.train.loss, self.dataset.train, net.duration)
        return forward.score(net, self.dataset.test, objective, trial)

    def new_network(self) -> Network:
        experiment = self.experiment
        encoder = fit_encoder(experiment.encoder, self.dataset, experiment.network.duration)
        net = on_device(new_model(experiment.network, encoder, self.dataset, experiment.seed))
        check_data(net, self.dataset)
        return net

    def train(self, net: Network) -> Network:
        experiment, started = self.experiment, time.perf_counter()
        host = Host(net, experiment.train.engine)
        limits, bound = None, {}
        if experiment.network.initial_delay:
            longest = bound["the longest delay"] = longest_delay(experiment)
            limits = by_layer(net, lambda _, name, x: longest if name == "delays" else np.inf)
        trainer = Trainer(
            net, self.dataset, experiment.train, host, seed=experiment.seed, limits=limits
        )
        checkpoint = self._checkpoint("train", {"encoder", "network", "train"}, **bound)
        trainer.restore(checkpoint)  # before any file moves, as this may be refused
        if jax.process_index() == 0:
            checkpoints = () if self._resume else tuple(files.CHECKPOINTS.values())
            files.set_aside(self.folder, files.RESULTS + checkpoints)
        resumed_at = trainer.state.progress.step
        trained = trainer.run(checkpoint, self._title("train"))
        if jax.process_index() == 0:
            if trainer.state.progress.step > resumed_at:  # later stages knew another model
                later = (files.CHECKPOINTS[stage] for stage in ("aware", "finetune"))
                files.set_aside(self.folder, tuple(later))
            write_model(trained.net, self.folder / files.MODEL)
        self.report["training"] = {
            "engine": host.engine,
            "devices": jax.device_count(),
            "seconds": round(time.perf_counter() - started, 1),
            "epoch": trained.epoch,
            "history": trained.history,
        }
        return trained.net

    def evaluate(self, net: Network) -> None:
        host = Host(net, self.experiment.train.engine)
        if self._classifies:
            self.report["readout"] = readout_of(net).kind
            self._host_predictions, self.report["statistics"] = host.survey(net, self.dataset.test)
            self._note("host", self._accuracy(self._host_predictions))
        else:
            self._note("host", self._score(host, net))

    def _compile(self, net: Network, chip: Destination, settings: LoopSettings) -> Compiled:
        return compile_on_data(net, self.dataset, *chip, settings.weight_range)

    def _tuning_checkpoint(self, stage: str, net: Network, chip: Destination) -> Checkpoint:
        sections = {"train", "compile"} | ({"finetune"} if stage == "finetune" else set())
        start = {"the model's digest": digest(net), "target": chip.target.model_dump(mode="json")}
        return self._checkpoint(stage, sections, **start)

    def _tune(
        self,
        stage: str,
        net: Network,
        given: Compiled,
        backend: Backend,
        settings: LoopSettings,
        checkpoint: Checkpoint,
    ) -> Tuned:
        return tune(
            net,
            given,
            self.dataset,
            backend,
            settings,
            self.experiment.train,
            seed=self.experiment.seed + 2**32,
            checkpoint=checkpoint,
            title=self._title(stage),
        )

    def compile(self, net: Network, chip: Destination) -> Compiled:
        aware, deployed = self.experiment.compile.aware, net
        compiled = self._compile(net, chip, aware)
        if aware.epochs:
            checkpoint = self._tuning_checkpoint("aware", net, chip)
            tuned = self._tune("aware", net, compiled, Emulator(), aware, checkpoint)
            compiled, deployed = tuned.compiled, tuned.net
            self.report["aware"] = {"epoch": tuned.epoch, "history": tuned.history}
        write_compiled(compiled, self.folder / files.COMPILED)
        compiled = read_compiled(self.folder / files.COMPILED)  # the figures are the file's
        self.report["compiled"] = _describe(compiled)
        if not self._classifies:
            self._note(
                "deployed", self._score(InTheLoop(compiled, open_backend(compiled)), deployed)
            )
            return compiled
        usage = measure_usage(compiled, self.dataset.test)
        self._note("deployed", self._accuracy(usage.predictions))
        self.report["agreement"] = float(np.mean(usage.predictions == self._host_predictions))
        self.report["cost"] = usage.means(compiled.target)
        self.report["saturations"] = usage.saturations
        warn_of_saturation(usage.saturations)
        return compiled

    def verify(self, compiled: Compiled, backends: list[str], skipped: dict[str, str]) -> None:
        count = min(self.experiment.verify.samples, len(self.dataset.test))
        inputs = input_spikes(compiled, self.dataset.test.take(np.arange(count)))
        self.report["verify"] = {}
        for name in backends:
            comparison = verify(compiled, inputs, name)
            verdict = comparison.describe(name, "the emulator")
            self.report["verify"][name] = comparison.as_dict() | {"verdict": verdict}
        if skipped:
            self.report["skipped"] = skipped

    def finetune(self, net: Network, chip: Destination, settings: FinetuneSettings) -> None:
        options, started = settings.backend_options(), time.perf_counter()
        given = self._compile(net, chip, settings)
        checkpoint = self._tuning_checkpoint("finetune", net, chip)
        _ = checkpoint.stored  # a refusal must come before any chip time is spent or recorded
        if self._resume and settings.record:
            files.keep_earlier_part(Path(settings.record))
        with create_backend(settings.backend, chip_seed=settings.chip_seed, **options) as backend:
            backend.load(given)
            self._note("before_finetune", self._score(InTheLoop(given, backend), net))
            if settings.chips == "many":
                uncalibrated = settings.model_copy(update={"calibrate": False})
                lottery = ManyChips(chip_seed=self.experiment.seed)
                tuned = self._tune("finetune", net, given, lottery, uncalibrated, checkpoint)
            else:
                tuned = self._tune("finetune", net, given, backend, settings, checkpoint)
            write_model(tuned.net, self.folder / files.FINETUNED)
            write_compiled(tuned.compiled, self.folder / files.FINETUNED_COMPILED)
            backend.load(tuned.compiled)
            trial = tuned.samples if settings.chips == "one" else 0  # for a chip that drifts
            score = self._score(InTheLoop(tuned.compiled, backend), tuned.net, trial)
        self._note("after_finetune", score)
        if tuned.net is net:
            warnings.warn("fine-tuning found nothing better; it kept the weights", SnnhwWarning, 2)
        self.report["finetune"] = _describe(tuned.compiled) | {
            "chip_seed": settings.chip_seed,
            "backend": settings.backend,
            "chip_samples": tuned.samples,
            "calibration_samples": tuned.calibration.samples if tuned.calibration else 0,
            "seconds": round(time.perf_counter() - started, 1),
            "epoch": tuned.epoch,
            "history": tuned.history,
        }


def _describe(compiled: Compiled) -> dict[str, Any]:
    return {
        "target": compiled.target.name,
        "weight_bits": compiled.weight_bits,
        "steps": compiled.steps,
    }
