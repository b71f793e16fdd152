"""What fine-tuning asks of a network and its settings, before any chip time is spent."""

from typing import Any

import numpy as np

from snnhw.backends.base import Backend, require_support
from snnhw.compiler.compile import on_own_grid
from snnhw.compiler.conversion import converted
from snnhw.compiler.targets import load_recipe
from snnhw.engines.pytree import Network
from snnhw.engines.scope import require_engine, runs
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.network import require_network
from snnhw.graph.target import Recipe, Target
from snnhw.messages import warn
from snnhw.neurons.registry import FLOAT_STEPS
from snnhw.reprs import listed
from snnhw.tuning.chip_model.file import Measurements, read_measurements
from snnhw.tuning.job import Job, Tuned
from snnhw.tuning.tuner import Tuner

_FEWEST_SAMPLES = 100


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


def tune(job: Job, backend: Backend, measurements: PathLike | Measurements | None = None) -> Tuned:
    """Train with `backend` in the loop.

    The result is never worse than the network as it came, on the validation samples that ran.
    """
    settings, given = job.settings, measurements or None
    if not len(job.dataset.validation):
        raise InputError("data.validation: training in the loop needs a validation split; give one")
    require_support(backend, job.given)
    lacking = [x.name for x in job.net.populations if x.neuron.model not in FLOAT_STEPS]
    if (given or settings.chip_neuron) and (lacking or not settings.calibrate):
        key = "measurements" if given else "chip_neuron"
        raise InputError(
            f"{key}: needs calibrate: true, and neurons that have a float step; leave it out"
        )
    if settings.chip_neuron and job.method[0] in ("jax", "kernel"):
        raise InputError("chip_neuron: needs the stepped engine; set engine to grid")
    if lacking and settings.calibrate:
        warn(f"calibrate: the neurons of {lacking[0]} have no float step, so the chip has no model")
    models = settings.calibrate and not lacking
    if models and (settings.chip_samples or _FEWEST_SAMPLES) < _FEWEST_SAMPLES:
        raise InputError(
            f"chip_samples: a model of the chip needs {_FEWEST_SAMPLES} or more; give that, or set "
            "calibrate: false"
        )
    earlier = given and read_measurements(given, job.net, settings.chip_neuron)
    tuned = Tuner(job, backend, models, earlier or None).run()
    if tuned.net is job.net and settings.epochs:
        warn("fine-tuning found nothing better on the validation samples; it kept the weights")
    if tuned.on_model and tuned.measurements:
        _warn_of_the_model(tuned.on_model, tuned.measurements)
    return tuned


def _warn_of_the_model(found: dict[str, Any], measurements: Measurements) -> None:
    if len(dead := np.flatnonzero(measurements.layers[-1].dead)):
        warn(
            f"the chip's output neurons {listed(map(str, dead))} never fire, so no training can "
            "make it give their answers; place the network on other neurons"
        )
    faults = [f"explains little of {listed(found['unsure'])}"] * bool(found["unsure"])
    faults += ["promised far more than the chip gave"] * (not found["trusted"])
    if faults:
        warn(
            f"the chip's model {' and '.join(faults)}, so the model misses a flaw, or the chip is "
            "very noisy; a larger chip_samples lets the loop mend more of it, and chip_neuron "
            "adds a flaw that you know of"
        )
