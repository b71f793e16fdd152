"""The one tuner: visits to the chip, with a fit of its model and training on that between them.

A visit is an epoch of the training loop. Without a model, the visits are all there is.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.backends.base import Backend
from snnhw.compiler.compile import finish_on, profile_events
from snnhw.compiler.finish import finish
from snnhw.compiler.requantise import requantise
from snnhw.engines.pytree import Network, on_device
from snnhw.errors import InputError
from snnhw.graph.compiled import Compiled
from snnhw.graph.limits import LITTLE
from snnhw.scoring.scores import measure_of
from snnhw.signals.encoders import as_trials
from snnhw.training.batches import batches_of
from snnhw.training.checkpoint import Progress, State
from snnhw.training.loop import with_threshold
from snnhw.training.progress import validation_score
from snnhw.training.ridge import is_a_gain
from snnhw.training.suggestions.descent import Outline
from snnhw.tuning.budget import Budgeted, affordable, to_check
from snnhw.tuning.chip_model.file import Measurements, sources_of
from snnhw.tuning.chip_model.findings import describe
from snnhw.tuning.chip_model.flaws import OF_NEURON
from snnhw.tuning.chip_model.layers import LayerModel
from snnhw.tuning.chip_model.model import ChipModel, trimmed
from snnhw.tuning.compensation import compensated, trims_for
from snnhw.tuning.first_look import first_look
from snnhw.tuning.in_the_loop import InTheLoop
from snnhw.tuning.job import Calibration, Job, Tuned, limits_of
from snnhw.tuning.notes import Notes
from snnhw.tuning.on_model import ModelTrainer, usual_steps
from snnhw.tuning.probes import SilentChipError, Watched, roll_call

_FAITHFUL = 0.9  # of each layer; a model that explains so much has the last word
_FULL_LOOP = 300  # steps; fewer at the full rate would undo what many on the model have settled
_PER_MISS = 3  # the loop's share of the rate, over the share that the model does not explain


class Tuner:
    def __init__(
        self, job: Job, backend: Backend, models: bool, earlier: Measurements | None
    ) -> None:
        """It takes its first look at the chip, or recalls that from the checkpoint."""
        self._job, settings = job, job.settings
        self._budget = Budgeted(backend, settings.chip_samples, job.checkpoint)
        self._chip = Watched(self._budget)
        self._data = to_check(job.dataset, self._budget.most, job.net.duration)
        self._checked = len(as_trials(job.net.encoder, self._data.validation))
        self._epoch = batches_of(job.start, job.dataset, job.descent(), job.seed).samples
        # Ridge regression has seen the validation split, so a score on that may hide harm.
        self._solved = job.net.suggested and Outline.of(job.net).counts
        model = self._new_model() if models else None
        if (resumed := job.resumed) and (resumed.probed or resumed.history):
            self._notes = Notes.restored(job, resumed.probed, model)
        else:
            self._notes = self._first_notes(model, earlier)
        notes = self._notes
        self._frame = (
            job.given if notes.score is None else job.compile(trimmed(notes.start, notes.trims))
        )
        limits = limits_of(notes.start, self._frame)
        self._loop = InTheLoop(self._frame, self._chip, job.reads_state, model, *job.method)
        left = self._budget.most - notes.trial
        visits = self._visits = affordable(
            left, self._epoch, self._checked, settings.epochs, settings.batch_size
        )
        if settings.epochs and not visits.epochs:
            raise InputError("chip_samples: are too few to validate and train; give 4 or more")
        descent = job.descent(epochs=visits.epochs, batch_size=visits.batch_size)
        self._trainer = job.trainer(
            notes.start, self._loop, self._data, descent, limits=limits, most_steps=visits.steps
        )
        self._on_model: ModelTrainer | None = None
        if model:
            model.retune(limits, notes.trims)
            if steps := math.ceil(self._model_steps(earlier) / (visits.epochs + 1)):
                self._on_model = ModelTrainer(job, model, self._data, limits, steps)

    def _model_steps(self, earlier: Measurements | None) -> int:
        settings = self._job.settings
        if settings.model_epochs is not None:
            return settings.model_epochs * math.ceil(self._epoch / settings.batch_size)
        wanted = (settings.chip_samples or earlier) and not self._solved
        return usual_steps(self._job, self._epoch) if wanted else 0

    def _new_model(self) -> ChipModel:
        job = self._job
        layers = (LayerModel.as_designed(x, job.settings.chip_neuron) for x in job.net.populations)
        samples = min(self._budget.most, (job.settings.epochs + 1) * (self._epoch + self._checked))
        limits = limits_of(job.start, job.given)
        model = ChipModel(job.start, job.given, limits, tuple(layers), int(samples))
        if job.dataset.train.task and not self._chip.runs_chunks:  # the host works out the outputs
            model.fitter.moving = *model.fitter.moving[:-1], False
        return model

    def _first_notes(self, model: ChipModel | None, earlier: Measurements | None) -> Notes:
        job = self._job
        if model is None:
            return Notes(job.start, [])
        if job.checkpoint and not job.resumed:  # a resumed run must not forget what this costs
            job.checkpoint.write(State(job.start, job.start, None, Progress()))
        dead = roll_call(job.given, self._budget, 0)
        model.layers = tuple(replace(x, dead=dead.get(x.name, x.dead)) for x in model.layers)
        self._chip.load(job.given)
        checked = self._data.validation, self._checked
        look = first_look(job, self._chip, model, checked, earlier.layers if earlier else None)
        start = compensated(job.start, model.layers) if job.moves_weights else job.start
        return Notes(start, trims_for(job, model.layers), model, *look)

    def run(self) -> Tuned:
        job, notes, trainer = self._job, self._notes, self._trainer
        self._chip.load(self._frame)
        self._begin()
        trainer.state.progress.probed = notes if notes.model or notes.ending else {}
        trainer.revise, trainer.validated = self._revised, self._after_validation
        self._set_rate()
        try:
            stalled = trainer.run(job.checkpoint, job.title, room=self._budget.left).stalled
            history = trainer.state.progress.history
            if not notes.ending or notes.ending["epochs"] != len(history):
                notes.ending = {"epochs": len(history), **self._kept(), **self._findings()}
                if job.checkpoint:
                    trainer.state.progress.probed = notes
                    job.checkpoint.write(trainer.state)
        except SilentChipError as error:
            if trainer.state.progress.history:
                error.tuned = self._tuned(self._best_so_far(), str(error))
            raise
        return self._tuned(notes.ending, stalled)

    def _begin(self) -> None:
        job, notes, trainer = self._job, self._notes, self._trainer
        resumed = job.resumed
        ours = not resumed or "start" in resumed.probed
        # An earlier release's checkpoint may be from the training on its model, which is done anew.
        in_the_loop = resumed and (
            ours or "first" not in resumed.probed or "on_model" in resumed.probed
        )
        if job.checkpoint and resumed and in_the_loop and (resumed.probed or resumed.history):
            if not ours and job.settings.chip_samples:  # its epochs had another length
                resumed.step = (
                    min(max(len(resumed.history) - 1, 0), self._visits.epochs)
                    * trainer.steps_per_epoch
                )
            return trainer.restore(job.checkpoint)
        start = notes.start
        if self._on_model:
            notes.share = self._on_model.best_share(start)
            start = self._trained_on_model(start)
        trainer.begin(start)
        trainer.state.progress.samples = notes.trial
        return None

    def _trained_on_model(self, net: Network) -> Network:
        assert self._on_model
        rounds = self._notes.rounds
        net, entry = self._on_model.round(net, len(rounds), self._notes.share)
        rounds.append(
            {"epoch": len(rounds) + 1, "visit": len(self._trainer.state.progress.history), **entry}
        )
        return net

    def _explained(self) -> float:
        model = self._notes.model
        return min((x for x in model.explained if x is not None), default=0.0) if model else 0.0

    def _set_rate(self) -> None:
        """Beside training on the model, the loop has only to mend what that misses."""
        notes, steps = self._notes, self._visits.epochs * self._trainer.steps_per_epoch
        share = 1.0
        if notes.rounds and notes.trusted and self._on_model and self._on_model.settles:
            missed = (
                np.clip(_PER_MISS * (1 - self._explained()), 0.1, 1)
                if notes.model and notes.model.explained
                else 0.3
            )
            share = notes.share * missed * min(1, math.sqrt(steps / _FULL_LOOP))
        self._trainer.share = float(share)

    def _revised(self, net: Network) -> Network:
        """After a visit's batches."""
        notes, last = self._notes, len(self._trainer.state.progress.history) >= self._visits.epochs
        if (model := notes.model) is None:
            return net
        before = model.layers
        if last or self._on_model or model.has_news:
            model.fit()
        if not (self._on_model and notes.trusted) or (last and self._explained() < _FAITHFUL):
            return net
        net = compensated(net, model.layers, before) if self._job.moves_weights else net
        return self._trained_on_model(net)

    def _after_validation(self) -> None:
        """Where training on the model has done harm on the chip, it is undone, and given up."""
        notes, state = self._notes, self._trainer.state
        history, best = state.progress.history, self._best_so_far()
        just_trained = notes.rounds and notes.rounds[-1]["visit"] == len(history) - 1
        if just_trained and self._clearly_above(best["score"], validation_score(history[-1])):
            notes.trusted = False
            if len(history) <= self._visits.epochs:  # or it is left to `_kept`
                state.net = self._job.start if best["kept"] is None else state.best
        self._set_rate()

    def _clearly_above(self, score: float, other: float) -> bool:
        split = self._data.validation
        if measure_of(split) == "loss" or split.task:  # steps are many, and not independent
            return score - other > 0.02 * max(abs(score), abs(other))
        return is_a_gain(other, score, split)

    def _best_so_far(self) -> dict[str, Any]:
        progress, original = self._trainer.state.progress, self._notes.score
        score = progress.best_score or 0.0
        if original is not None and original >= score:
            return {"kept": None, "score": original}
        return {"kept": progress.best_epoch, "score": score}

    def _kept(self) -> dict[str, Any]:
        """The last epoch, unless an earlier network did better and does so again on the chip now.

        None stands for the network as it came, which a tie does not replace.
        """
        job, state = self._job, self._trainer.state
        scores = [validation_score(entry) for entry in state.progress.history]
        last, best, original = len(scores) - 1, state.progress.best_epoch, self._notes.score
        if self._solved and not self._clearly_above(scores[last], scores[0]):
            return self._best_start(scores[0])
        original = scores[0] if original is None else original
        rival: int | None = best
        if job.chip and original >= scores[best]:
            rival = None
        elif best == last or (
            job.settings.chip_samples and not self._clearly_above(scores[best], scores[last])
        ):
            if not job.chip or original < scores[last]:
                return {"kept": last, "score": scores[last]}
            rival = None
        score = original if rival is None else scores[best]
        if job.chip and last and self._budget.left() >= self._checked:
            loop, net = (
                (InTheLoop(job.given, self._chip), job.start)
                if rival is None
                else (self._loop, state.best)
            )
            self._chip.load(loop.compiled)
            score = job.score(loop, net, self._data.validation, state.progress.samples)
        return (
            {"kept": rival, "score": score}
            if score >= scores[last]
            else {"kept": last, "score": scores[last]}
        )

    def _best_start(self, score: float) -> dict[str, Any]:
        """Here a tie goes to the compensated weights, as both may score 100% on what was seen."""
        original = self._notes.score
        if original is None or original > score:
            return {"kept": None, "score": score if original is None else original}
        return {"kept": 0, "score": score}

    def _findings(self) -> dict[str, Any]:
        if not ((model := self._notes.model) and model.memory):
            return {}
        unseen = model.latest() if model.fresh else list(model.memory[-1].pieces(model.fitter.size))
        model.fit()
        layers = describe(model, self._trainer.state.net, unseen)
        model.memory = []
        return {"layers": layers}

    def _tuned(self, ending: dict[str, Any], stalled: str | None) -> Tuned:
        job, notes, state = self._job, self._notes, self._trainer.state
        history, kept, choice = (
            state.progress.history,
            ending["kept"],
            self._loop.choice(notes.start),
        )
        tuned = Tuned(
            job.net, 0, history, job.given, self._budget.spent, None, choice.engine,
            stalled=stalled, gradient=choice.gradient, validation=ending["score"],
        )  # fmt: skip
        if notes.model:
            tuned = replace(
                tuned, **_of_the_model(job, notes, notes.model, ending.get("layers", {}))
            )
        if kept is None:
            return tuned
        net = (
            state.best if kept == state.progress.best_epoch else state.net if kept else notes.start
        )
        net = with_threshold(self._loop.as_sent(net), history[kept])
        record = replace(net.training, tuned_for=job.tuned_for)
        net = replace(net, pseudo=job.net.pseudo, training=record)
        return replace(tuned, net=on_device(net), epoch=kept, compiled=self._finished(net))

    def _finished(self, net: Network) -> Compiled:
        compiled = replace(requantise(self._frame, net), tuned_for=net.training.tuned_for)
        if self._data.train.task:  # with a detector's new threshold
            compiled = replace(compiled, readout=net.readout)
        if compiled.tuned_for or not compiled.target.perfect:
            return finish(compiled)  # weights that make up for flaws say little without them
        return finish_on(compiled, profile_events(net, self._data.train))


def _of_the_model(
    job: Job, notes: Notes, model: ChipModel, layers: dict[str, Any]
) -> dict[str, Any]:
    values = [layer.values for layer in model.layers]
    gains, slower = (
        [np.exp(x.get(name, 0 * x["gain"])) for x in values] for name in ("gain", OF_NEURON + "tau")
    )
    sources = tuple(map(sources_of, job.net.populations))
    rounds = [{key: x for key, x in entry.items() if key != "visit"} for entry in notes.rounds]
    return {
        "calibration": Calibration(gains, slower, notes.probes),
        "measurements": Measurements(job.given.target.name, model.layers, sources),
        "on_model": {
            "probes": notes.probes,
            "dead": {layer.name: int(layer.dead.sum()) for layer in model.layers},
            "unsure": [
                name
                for name, x in layers.items()
                if x["explained"] is not None and x["explained"] < LITTLE
            ],
            "layers": layers,
            "trusted": notes.trusted,
            "epoch": len(rounds),
            "history": [{"epoch": 0}, *rounds],
        },
    }
