"""Fine-tuning for one chip: calibrate, train in the loop, and keep the best."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, get_args

import jax.numpy as jnp

from snnhw.backends.base import Backend, require_support
from snnhw.compiler.compile import compile_model, on_own_grid, profile_events
from snnhw.compiler.conversion import converted
from snnhw.compiler.finish import finish
from snnhw.compiler.requantise import requantise, weight_limits
from snnhw.compiler.targets import load_recipe
from snnhw.data.dataset import Dataset
from snnhw.errors import InputError, SnnhwWarning
from snnhw.files import PathLike
from snnhw.graph.compiled import Compiled
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import Pseudo, beyond_chain, in_numpy, require_network
from snnhw.graph.target import Recipe, Target
from snnhw.simulation.engines import require_engine, runs
from snnhw.simulation.pytree import Network, by_layer
from snnhw.training.calibration import Calibration, calibrate
from snnhw.training.checkpoint import Checkpoint
from snnhw.training.engine_choice import exact_engine
from snnhw.training.in_the_loop import InTheLoop
from snnhw.training.loop import Trained, Trainer
from snnhw.training.objective import Loss, make_objective
from snnhw.training.settings import Descent, LoopSettings, NeuronParameter, TrainSettings
from snnhw.training.stepped_task import stepped_limits
from snnhw.training.surrogate import SURROGATE, SurrogateLoop

_NO_PROBES = (
    "calibrate: probes only chains of dense layers of one neuron, with a tau_syn of tau / 2; this "
    "network is tuned without"
)


@dataclass(frozen=True, repr=False)
class Tuned(Trained):
    """What `snnhw.finetune` returns: all that `snnhw.train` does, and the chip's side.

    Attributes:
        compiled: Exactly what ran on the backend for `net`.
        samples: How many samples the backend ran, calibration and validation included.
        calibration: The neurons' gains and time constants, if they were probed.
        engine: The engine that found the gradients.
    """

    compiled: Compiled
    samples: int
    calibration: Calibration | None
    engine: str = "jax"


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


def for_target(net: Network, target: Target) -> tuple[Network, list[str]]:
    """A stepped network converted to the target's neurons, with each change; any other as it is."""
    if net.dt is None:
        return net, []
    net, changes = converted(net, target)
    if changes:
        message = f"for {target.name}, and before training: {'; '.join(changes)}"
        warnings.warn(f"the network is converted {message}", SnnhwWarning, stacklevel=3)
    return net, changes


def pinned(net: Network, recipe: Recipe) -> Recipe:
    """With its steps settled, since a recording of the chip holds for one grid."""
    recipe = on_own_grid(net, recipe)
    return load_recipe(recipe, steps=recipe.steps)


def require_tunable(net: Network) -> None:
    require_network(net)
    if net.dt is not None:
        return require_engine("stepped", net)
    require_engine("jax" if runs("jax", net) else "grid", net)
    for own in net.populations:
        if not own.incoming or any(p.connectivity != DENSE for p in own.incoming):
            raise InputError(
                f"training in the loop takes only layers with dense projections, and {own.name} "
                "is none; it can still be trained on the host, and compiled"
            )


def can_calibrate(net: Network) -> bool:
    """The probes are chains of one neuron, whose spike times they take from the exact engine."""
    return net.neuron.can_fire and runs("jax", net) and not any(beyond_chain(net))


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
    names = (own.name for own in compiled.populations)
    limits = dict(zip(names, weight_limits(compiled), strict=True))

    def limit(index: int, name: str, leaf: Any) -> Any:
        own = limits[net.populations[index].name]
        synapses = name in ("weights", "recurrent")
        bound = own.weights[:, None] if synapses else getattr(own, name, jnp.inf)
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
    require_support(backend, given)
    descent = {key: getattr(settings, key) for key in Descent.model_fields}
    descent["frozen"] += get_args(NeuronParameter)  # the chip's scales hang on them
    merged = task.model_copy(update={**descent, "keep": "best", "pretrain_epochs": 0})
    compiled, read_state = given, reads_state(settings, given)
    start = net if settings.pseudo else replace(net, pseudo=Pseudo("off"))

    probed = checkpoint.stored[0].probed if checkpoint and checkpoint.stored else {}
    calibration, samples = None, 0
    if settings.calibrate and not can_calibrate(net):
        if "calibrate" in settings.model_fields_set:
            warnings.warn(_NO_PROBES, SnnhwWarning, stacklevel=2)
    elif settings.calibrate:
        if not probed:
            backend.load(given)
            objective = make_objective(task.loss, dataset.train, net, loss)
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
    if net.dt is None:
        engine = task.engine
        timed = dataset.train.target_times is not None
        if engine == "auto" and (timed or (checkpoint and checkpoint.predates_grids)):
            engine = exact_engine(start)
        loop = InTheLoop(compiled, backend, read_state, calibration, engine, merged.frozen)
        limits, name = _limits(start, compiled), str(loop.engine(start))
    else:
        loop = SurrogateLoop(start, compiled, backend)
        limits, name = stepped_limits(start, compiled), SURROGATE
    trainer = Trainer(
        start, dataset, merged, loop,
        seed=seed, loss=loss, optimiser=optimiser, mask=mask, limits=limits,
    )  # fmt: skip
    trainer.state.progress.samples, trainer.state.progress.probed = samples, probed
    if checkpoint:
        trainer.restore(checkpoint)
    trained = trainer.run(checkpoint, title)
    progress = trainer.state.progress
    tuned = Tuned(net, 0, trained.history, given, progress.samples, calibration, name)
    tuned = replace(tuned, stalled=trained.stalled)
    if probed and probed["score"] > progress.best_score:
        return tuned
    best = replace(trained.net, pseudo=net.pseudo)
    compiled = finish(requantise(compiled, in_numpy(best)))
    return replace(tuned, net=best, epoch=trained.epoch, compiled=compiled)
