"""Fine-tuning for one chip: calibrate, train in the loop, and keep the best."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp

from snnhw.backends.base import Backend
from snnhw.compiler.compile import compile_model
from snnhw.compiler.finish import finish
from snnhw.compiler.io import calibration_events
from snnhw.compiler.requantise import requantise, weight_limits
from snnhw.data.dataset import Dataset
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.ir.compiled import Compiled
from snnhw.ir.model import Model
from snnhw.ir.target import Recipe, Target
from snnhw.simulation.network import Network, Pseudo
from snnhw.training.calibration import Calibration, calibrate
from snnhw.training.checkpoint import Checkpoint
from snnhw.training.in_the_loop import InTheLoop
from snnhw.training.loop import Trained, Trainer
from snnhw.training.models import by_layer, to_model
from snnhw.training.objective import Loss, make_objective
from snnhw.training.settings import Descent, LoopSettings, TrainSettings


@dataclass(frozen=True)
class Tuned(Trained):
    """`compiled` is exactly what ran on the backend for `net`. `samples` counts all of its runs."""

    compiled: Compiled
    samples: int
    calibration: Calibration | None


def compile_on_data(
    model: Model,
    dataset: Dataset,
    target: PathLike | Target,
    recipe: PathLike | Recipe,
    weight_range: float = 0.0,
) -> Compiled:
    """With scales and overflow calibrated on the training split."""
    events = calibration_events(model, dataset.train)
    return compile_model(model, target, recipe, calibration=events, weight_range=weight_range)


def reads_state(settings: LoopSettings, compiled: Compiled) -> bool:
    readable = compiled.target.readable_state
    if settings.readout == "state" and not readable:
        raise InputError(
            f"readout: the target {compiled.target.name} cannot read out its neurons' state; "
            "use spikes or auto"
        )
    return readable and settings.readout != "spikes"


def _limits(net: Network, compiled: Compiled) -> Network:
    """Master weights stay within what the chip can hold, or they would drift out of reach."""
    limits = weight_limits(compiled)

    def limit(index: int, name: str, leaf: Any) -> Any:
        synapses = name in ("weights", "recurrent")
        bound = limits[index].weights[:, None] if synapses else getattr(limits[index], name)
        return jnp.asarray(bound, leaf.dtype)

    return by_layer(net, limit)


def tune(
    net: Network,
    given: Compiled,
    dataset: Dataset,
    backend: Backend,
    settings: LoopSettings,
    task: TrainSettings,
    *,
    seed: int = 0,
    loss: Loss | None = None,
    optimiser: Any = None,
    mask: Network | None = None,
    checkpoint: Checkpoint | None = None,
    title: str | None = None,
) -> Tuned:
    """Train with `backend` in the loop, on the loss and augmentation of `task`.

    `given` is `net` as `compile_on_data` makes it for the chip, with the settings' weight range.
    The result is never worse on the validation split than `net` as it came.
    """
    if not len(dataset.validation):
        raise InputError("data.validation: training in the loop needs a validation split; give one")
    descent = {key: getattr(settings, key) for key in Descent.model_fields}
    merged = task.model_copy(update={**descent, "keep": "best", "pretrain_epochs": 0})
    compiled, read_state = given, reads_state(settings, given)
    start = net if settings.pseudo else replace(net, pseudo=Pseudo("off"))

    probed = checkpoint.stored[0].probed if checkpoint and checkpoint.stored else {}
    calibration, samples = None, 0
    if settings.calibrate:
        if not probed:
            backend.load(given)
            objective = make_objective(task.loss, dataset.train, net.duration, loss)
            score = InTheLoop(given, backend, read_state).score(
                start, dataset.validation, objective
            )
            found = calibrate(to_model(net), given, backend, len(dataset.validation))
            probed = {"score": score, "calibration": found.as_dict()}
        calibration = Calibration.from_dict(probed["calibration"])
        samples = len(dataset.validation) + calibration.samples
        if mask is None and "weights" not in settings.frozen:
            start = calibration.with_gains(start, power=-1)
            chip = given.target, given.recipe
            compiled = compile_on_data(to_model(start), dataset, *chip, settings.weight_range)

    backend.load(compiled)
    trainer = Trainer(
        start, dataset, merged, InTheLoop(compiled, backend, read_state, calibration, task.engine),
        seed=seed, loss=loss, optimiser=optimiser, mask=mask, limits=_limits(start, compiled),
    )  # fmt: skip
    trainer.state.progress.samples, trainer.state.progress.probed = samples, probed
    if checkpoint:
        trainer.restore(checkpoint)
    trained = trainer.run(checkpoint, title)
    progress = trainer.state.progress
    if probed and probed["score"] > progress.best_score:
        return Tuned(net, 0, trained.history, given, progress.samples, calibration)
    best = replace(trained.net, pseudo=net.pseudo)
    compiled = finish(requantise(compiled, to_model(best)))
    return Tuned(best, trained.epoch, trained.history, compiled, progress.samples, calibration)
