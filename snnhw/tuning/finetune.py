"""Fine-tuning for one chip: calibrate, train in the loop, and keep the best."""

from dataclasses import replace

from snnhw.backends.base import Backend, require_support
from snnhw.compiler.compile import finish_on, on_own_grid, profile_events
from snnhw.compiler.conversion import converted
from snnhw.compiler.finish import finish
from snnhw.compiler.requantise import requantise
from snnhw.compiler.targets import load_recipe
from snnhw.engines.pytree import Network
from snnhw.engines.scope import require_engine, runs
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.network import beyond_chain, in_numpy, require_network
from snnhw.graph.target import Recipe, Target
from snnhw.messages import warn
from snnhw.tuning.budget import Budgeted, affordable, checked_samples, first_stretch
from snnhw.tuning.calibration import Calibration, calibrate
from snnhw.tuning.in_the_loop import InTheLoop
from snnhw.tuning.job import Job, Tuned
from snnhw.tuning.measured_tuning import can_measure, earlier_measurements, tune_by_measuring
from snnhw.tuning.measuring.file import Measurements

_NO_PROBES = (
    "calibrate: probes only chains of dense layers of one neuron, with a tau_syn of tau / 2, or "
    "with chip_samples any dense layers; this network is tuned without"
)
_NOT_MEASURED = (
    "chip_samples: a stream, an import or a network with convolutions cannot be measured, so the "
    "loop takes all of them and wins back less; calibrate: false asks for that"
)


def for_target(net: Network, target: Target) -> tuple[Network, list[str]]:
    """A stepped network converted to the target's neurons, with each change; any other as it is."""
    if net.dt is None:
        return net, []
    net, changes = converted(net, target)
    if changes:
        message = f"for {target.name}, and before training: {'; '.join(changes)}"
        warn(f"the network is converted {message}", stacklevel=3)
    return net, changes


def pinned(net: Network, recipe: Recipe) -> Recipe:
    """With its steps settled, since a recording of the chip holds for one grid."""
    recipe = on_own_grid(net, recipe)
    return load_recipe(recipe, steps=recipe.steps)


def require_tunable(net: Network) -> None:
    require_network(net)
    require_engine("jax" if runs("jax", net) else "grid", net)
    for population in net.populations:
        if not population.incoming and net.dt is None:
            raise InputError(
                f"training in the loop takes only layers with synapses, and {population.name} has "
                "none; it can still be trained on the host, and compiled"
            )


def can_calibrate(net: Network) -> bool:
    """The probes are chains of one neuron, whose spike times they take from the exact engine."""
    return net.neuron.can_fire and runs("jax", net) and not any(beyond_chain(net))


def tune(job: Job, backend: Backend, measurements: PathLike | Measurements | None = None) -> Tuned:
    """Train with `backend` in the loop.

    The result is never worse than the network as it came, on the validation samples that ran.
    """
    settings, measurements = job.settings, measurements or None
    if not len(job.dataset.validation):
        raise InputError("data.validation: training in the loop needs a validation split; give one")
    require_support(backend, job.given)
    measures = settings.calibrate and can_measure(job.net)
    if measurements and not measures:
        raise InputError(
            "measurements: need calibrate: true, and a network of dense layers that is no import; "
            "leave them out"
        )
    if measures and (settings.chip_samples or measurements or job.given.target.trimmable_tau):
        earlier = earlier_measurements(job, measurements)
        return tune_by_measuring(
            job, Budgeted(backend, settings.chip_samples, job.checkpoint), earlier
        )
    asked = settings.calibrate and "calibrate" in settings.model_fields_set
    if settings.calibrate and settings.chip_samples:
        warn(_NOT_MEASURED)
    elif asked and not can_calibrate(job.net):
        warn(_NO_PROBES)
    return _tune_in_the_loop(job, Budgeted(backend, settings.chip_samples, job.checkpoint))


def _tune_in_the_loop(job: Job, chip: Budgeted) -> Tuned:
    net, given, dataset, checkpoint = job.net, job.given, job.dataset, job.checkpoint
    start, compiled, probed, calibration, samples = job.start, given, job.probed, None, 0
    if job.settings.calibrate and can_calibrate(net):
        if not probed:
            chip.load(given)
            score = job.score(InTheLoop(given, chip, job.reads_state), dataset.validation)
            found = calibrate(in_numpy(net), given, chip, len(dataset.validation))
            probed = {"score": score, "calibration": found.as_dict()}
        calibration = Calibration.from_dict(probed["calibration"])
        samples = len(dataset.validation) + calibration.samples
        if job.moves_weights:
            start = calibration.with_gains(start, power=-1)
            compiled = job.compile(start)

    chip.load(compiled)
    reads_state = net.dt is None and job.reads_state  # only pseudodynamics start from it
    loop = InTheLoop(compiled, chip, reads_state, calibration, *job.method)
    choice = loop.choice(start)
    if dataset.train.task:  # the loop stops where the budget is spent
        data, epochs = first_stretch(dataset, chip.most, start.duration), job.settings.epochs
    else:
        checked = checked_samples(dataset, chip.most)
        data, epochs = affordable(dataset, checked, chip.most, job.settings.epochs, job.seed)
    if job.settings.epochs and not epochs:
        raise InputError("chip_samples: are too few to validate and train; give 3 or more")
    trainer = job.trainer(start, loop, data, epochs=epochs)
    trainer.state.progress.samples, trainer.state.progress.probed = samples, probed
    if checkpoint:
        trainer.restore(checkpoint)
    trained = trainer.run(checkpoint, job.title, room=chip.left)
    tuned = Tuned(net, 0, trained.history, given, chip.spent, calibration, choice.engine)
    tuned = replace(tuned, stalled=trained.stalled, gradient=choice.gradient)
    if probed and probed["score"] > trainer.state.progress.best_score:
        return tuned
    best = replace(trained.net, pseudo=net.pseudo)
    compiled = requantise(compiled, in_numpy(best))
    if dataset.train.task:  # with a detector's new threshold
        compiled = replace(compiled, readout=best.readout)
    if compiled.target.perfect:
        compiled = finish_on(compiled, profile_events(best, dataset.train))
    else:  # weights that make up for a chip's flaws say little on a chip without them
        compiled = finish(compiled)
    return replace(tuned, net=best, epoch=trained.epoch, compiled=compiled)
