"""Fine-tuning for one chip: calibrate, train in the loop, and keep the best."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp

from snnhw.backends.base import Backend
from snnhw.compiler.compile import compile_model, profile_events
from snnhw.compiler.finish import finish
from snnhw.compiler.requantise import requantise, weight_limits
from snnhw.data.dataset import Dataset
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import Pseudo, beyond_chain, in_numpy, require_network
from snnhw.graph.target import Recipe, Target
from snnhw.simulation.engines import require_engine
from snnhw.simulation.pytree import Network, by_layer
from snnhw.training.calibration import Calibration, calibrate
from snnhw.training.checkpoint import Checkpoint
from snnhw.training.in_the_loop import InTheLoop
from snnhw.training.loop import Trained, Trainer
from snnhw.training.objective import Loss, make_objective
from snnhw.training.settings import Descent, LoopSettings, TrainSettings


@dataclass(frozen=True)
class Tuned(Trained):
    """`compiled` is exactly what ran on the backend for `net`. `samples` counts all of its runs."""

    compiled: Compiled
    samples: int
    calibration: Calibration | None


def compile_on_data(
    model: Network,
    dataset: Dataset,
    target: PathLike | Target,
    recipe: PathLike | Recipe,
    weight_range: float = 0.0,
) -> Compiled:
    """With scales and overflow profiled on the training split."""
    events = profile_events(model, dataset.train)
    return compile_model(model, target, recipe, profile=events, weight_range=weight_range)


def require_tunable(net: Network) -> None:
    require_network(net)
    require_engine("jax", net)
    silent = None if net.neuron.can_fire else "its neurons never fire"
    if obstacle := next(beyond_chain(net), silent):
        raise InputError(
            f"training in the loop takes only chains of dense layers of one neuron, and "
            f"{obstacle}; it can still be trained on the host, and compiled"
        )


def reads_state(settings: LoopSettings, compiled: Compiled) -> bool:
    readable = compiled.target.readable_state
    if settings.measure == "state" and not readable:
        raise InputError(
            f"measure: the target {compiled.target.name} cannot read out its neurons' state; "
            "use spikes or auto"
        )
    return readable and settings.measure != "spikes"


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
            found = calibrate(in_numpy(net), given, backend, len(dataset.validation))
            probed = {"score": score, "calibration": found.as_dict()}
        calibration = Calibration.from_dict(probed["calibration"])
        samples = len(dataset.validation) + calibration.samples
        if mask is None and "weights" not in settings.frozen:
            start = calibration.with_gains(start, power=-1)
            chip = given.target, given.recipe
            compiled = compile_on_data(start, dataset, *chip, settings.weight_range)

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
    compiled = finish(requantise(compiled, in_numpy(best)))
    return Tuned(best, trained.epoch, trained.history, compiled, progress.samples, calibration)
