"""The first look at a chip: the network as it came, some probes, and the first fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from snnhw.backends.base import Backend
from snnhw.graph.limits import LITTLE
from snnhw.messages import warn
from snnhw.signals.samples import Split
from snnhw.training.batches import batches_of
from snnhw.tuning.chip_model.fit import Layers
from snnhw.tuning.chip_model.layers import LayerModel
from snnhw.tuning.chip_model.model import ChipModel
from snnhw.tuning.in_the_loop import InTheLoop
from snnhw.tuning.job import Job
from snnhw.tuning.probes import CALLS, thinned

_PROBED, _MOST_PROBES = 0.25, 2048  # of the budget
_PROBES_AT_ONCE, _LEAST_PLANNED = 64, 400


class Look(NamedTuple):
    score: float  # of the network as it came
    probes: int
    trial: int  # the next one


def first_look(
    job: Job, chip: Backend, model: ChipModel, checked: tuple[Split, int], earlier: Layers | None
) -> Look:
    """It follows the roll call. `checked` is the validation split, with its count of samples."""
    loop = InTheLoop(job.given, chip, job.reads_state, model)
    score, trial = job.score(loop, job.start, checked[0], CALLS), CALLS + checked[1]
    budget = job.settings.chip_samples or _LEAST_PLANNED + 4 * min(len(job.dataset.train), 1000)
    probes = int(min(_PROBED * budget, _MOST_PROBES))
    settings = job.descent(batch_size=min(_PROBES_AT_ONCE, probes // 5))
    batches, sent, step = batches_of(job.start, job.dataset, settings, job.seed + 1), 0, 0
    while sent + settings.batch_size <= probes:
        events = thinned(batches.batch(step).events, np.random.default_rng([job.seed, 6, step]))
        loop.measure(events, trial + sent, True)
        sent, step = sent + len(events), step + 1
        if earlier and _is_of_this_chip(earlier, model):
            model.adopt(
                tuple(replace(x, dead=y.dead) for x, y in zip(earlier, model.layers, strict=True))
            )
            break
        if earlier:
            warn("measurements: are not this chip's, so it is measured anew")
            earlier = None
    model.fit()
    return Look(score, CALLS + sent, trial + sent)


def _is_of_this_chip(earlier: Layers, model: ChipModel) -> bool:
    """Whether what they say of each neuron and synapse predicts it better than the rest alone."""

    def only_common(layer: LayerModel) -> LayerModel:
        common, neurons, synapses, bits = layer.fitted
        fitted = (
            common,
            0 * neurons + neurons.mean(1, keepdims=True),
            tuple(0 * x for x in synapses),
            0 * bits,
        )
        return replace(layer, fitted=type(layer.fitted)(*fitted))

    tried = earlier, tuple(map(only_common, earlier))
    whole, common = (
        [max(x or 0, -1) for x in model.fitter.explained(y, model.latest())] for y in tried
    )
    return bool(np.mean(whole) > np.mean(common) + (0.1 if np.mean(whole) < LITTLE else -0.02))
