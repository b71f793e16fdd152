"""Fine-tuning in few chip samples: measure the chip, train on its model, and end in the loop."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.compiler.finish import finish
from snnhw.compiler.requantise import requantise
from snnhw.engines.pytree import Network, on_device
from snnhw.errors import InputError
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.ends import readout_of
from snnhw.graph.network import in_numpy
from snnhw.messages import warn
from snnhw.neurons.registry import FLOAT_STEPS
from snnhw.scoring.scores import measure_of
from snnhw.training.loop import Trained
from snnhw.training.progress import validation_score
from snnhw.tuning.budget import Budgeted, affordable, checked_samples
from snnhw.tuning.calibration import Calibration
from snnhw.tuning.job import Job, Tuned
from snnhw.tuning.measuring.file import Measurements, read_measurements
from snnhw.tuning.measuring.loop import MeasuredLoop, Trims
from snnhw.tuning.measuring.model import GAIN, SYNAPSES, TAU, UNKNOWN, scaled, trimmed
from snnhw.tuning.measuring.probes import SAMPLES_A_LAYER, Prober
from snnhw.tuning.measuring.twin import Twin

_PROBED = 0.6  # of the budget, at most
_WEAKEST = 0.4  # a synapse that is weaker is not made up for, as its neuron's scale would coarsen
_LONGEST_TRIM = 4.0


def can_measure(net: Network) -> bool:
    return not (net.dt or readout_of(net).streams) and all(
        population.neuron.model in FLOAT_STEPS
        and all(p.connectivity == DENSE for p in population.incoming)
        for population in net.populations
    )


def fewest_samples(net: Network) -> int:
    return math.ceil(SAMPLES_A_LAYER * len(net.layers) / _PROBED)


def _measure(job: Job, chip: Budgeted, earlier: Measurements | None) -> dict[str, Any]:
    """The probes, and then the network as it came, on the samples that all candidates will run."""
    checked = checked_samples(job.dataset, chip.most)
    prober = Prober(in_numpy(job.net), job.given, chip, job.reads_state, chip.spent)
    layers = prober.measure(earlier.layers if earlier else None, _PROBED * chip.left())
    known, probes = Measurements(job.given.target.name, tuple(layers)), chip.spent
    chip.load(job.given)
    loop = MeasuredLoop(job.given, chip, job.reads_state, known, [None] * len(layers))
    score = job.score(loop, checked, chip.spent)
    return {"score": score, "probes": probes, "spent": chip.spent, "first": loop.known.as_dict()}


def _trims(job: Job, known: Measurements) -> Trims:
    """A neuron that never fires only adds up its input, whatever its time constant."""
    return [
        np.clip(1 / model.values[TAU], 1 / _LONGEST_TRIM, _LONGEST_TRIM)
        if job.given.target.trimmable_tau and population.neuron.can_fire
        else None
        for population, model in zip(job.net.populations, known.layers, strict=True)
    ]


def _compensated(job: Job, known: Measurements) -> Network:
    if not job.moves_weights:
        return job.start

    def inverse(model: Any, projection: int) -> Any:
        return 1 / np.maximum(model.factors(projection), _WEAKEST * model.values[GAIN][:, None])

    factors = [[inverse(layer, n) for n in range(len(layer.sources))] for layer in known.layers]
    return on_device(scaled(in_numpy(job.start), factors))


def tune_by_measuring(job: Job, chip: Budgeted, earlier: Measurements | None) -> Tuned:
    settings, checkpoint, probed = job.settings, job.checkpoint, job.probed
    if not (resumed := "first" in probed):
        if checkpoint:  # without one, a resumed run would forget what the probes have cost
            unused = MeasuredLoop(job.given, chip, False, Measurements("", ()), ())
            checkpoint.write(job.trainer(job.start, unused, job.dataset).state)
        probed = _measure(job, chip, earlier)
    first = Measurements.from_dict(probed["first"], "checkpoint")
    _warn_of_dead_outputs(first)
    start, trims = _compensated(job, first), _trims(job, first)
    compiled, options = job.compile(trimmed(in_numpy(start), trims)), (trims, job.method)

    if "on_model" not in probed:
        twin, readable = Twin(first.layers), compiled.target.readable_state
        loop = MeasuredLoop(compiled, twin, readable, first, *options, learns=False)
        trainer = job.trainer(start, loop, job.dataset, epochs=settings.model_epochs)
        trainer.state.progress.probed = probed
        if checkpoint and resumed:
            trainer.restore(checkpoint)
        elif checkpoint:
            checkpoint.write(trainer.state)
        trained = trainer.run(checkpoint, job.title and "on the chip's model")
        start, resumed = trained.net, False
        probed = probed | {"on_model": _figures(trained, probed["probes"], first)}

    latest = Measurements.from_dict(probed["latest"], "checkpoint") if resumed else first
    checked = checked_samples(job.dataset, chip.most)
    left = chip.most - probed["spent"]
    data, epochs = affordable(job.dataset, checked, left, settings.epochs, job.seed)
    chip.load(compiled)
    loop = MeasuredLoop(compiled, chip, job.reads_state, latest, *options)
    # A few steps at the full rate would undo what many on the model have settled.
    share = epochs * len(data.train) / (max(1, settings.model_epochs) * len(job.dataset.train))
    rate = settings.learning_rate * min(1, math.sqrt(share) if settings.model_epochs else 1)
    trainer = job.trainer(start, loop, data, epochs=epochs, learning_rate=rate)
    if checkpoint and resumed:
        trainer.restore(checkpoint)
    progress = trainer.state.progress
    progress.samples, progress.probed = chip.spent, probed | {"latest": loop}
    trained = trainer.run(checkpoint, job.title, room=chip.left)

    on_model = probed["on_model"]
    if measure_of(checked) == "accuracy":
        _warn_of_a_poor_model(on_model, validation_score(trained.history[0]), len(checked))
    neurons = ([layer.values[row] for layer in loop.known.layers] for row in (GAIN, TAU))
    tuned = Tuned(
        job.net, 0, trained.history, job.given, chip.spent,
        Calibration(next(neurons), next(neurons), probed["probes"]), loop.choice(start).engine,
        stalled=trained.stalled, measurements=loop.known, on_model=on_model,
        gradient=loop.choice(start).gradient,
    )  # fmt: skip
    if probed["score"] > progress.best_score:
        return tuned
    best = replace(loop.as_sent(trained.net), pseudo=job.net.pseudo)
    compiled = finish(requantise(compiled, best))
    return replace(tuned, net=on_device(best), epoch=trained.epoch, compiled=compiled)


def earlier_measurements(job: Job, given: Any) -> Measurements | None:
    """Read, or refused, before any chip time is spent."""
    budget = job.settings.chip_samples
    if budget and budget < fewest_samples(job.net):
        raise InputError(
            f"chip_samples: measuring the chip needs {fewest_samples(job.net)} or more; give that, "
            "or set calibrate: false"
        )
    return None if given is None or "first" in job.probed else read_measurements(given, job.net)


def _figures(trained: Trained, probes: int, known: Measurements) -> dict[str, Any]:
    history = [{k: x for k, x in entry.items() if k != "samples"} for entry in trained.history]
    dead = {layer.name: int(layer.dead.sum()) for layer in known.layers}
    unsure = [x.name for x in known.layers if np.median(x.spreads[SYNAPSES:]) > 0.8 * UNKNOWN]
    found = {"probes": probes, "dead": dead, "unsure": unsure}
    return found | {"epoch": trained.epoch, "history": history}


def _warn_of_dead_outputs(known: Measurements) -> None:
    if len(dead := np.flatnonzero(known.layers[-1].dead)):
        warn(
            f"the chip's output neurons {', '.join(map(str, dead))} never fire, so no training can "
            "make it give their answers; place the network on other neurons"
        )


def _warn_of_a_poor_model(on_model: dict[str, Any], on_chip: float, samples: int) -> None:
    expected = validation_score(on_model["history"][on_model["epoch"]])
    if expected - on_chip > 0.01 + 3 * math.sqrt(max(expected * (1 - expected), 0.01) / samples):
        warn(
            f"the network has {expected:.1%} on the chip's model and {on_chip:.1%} on the chip, "
            "so the model misses a flaw; a larger chip_samples lets the loop mend more of it"
        )
