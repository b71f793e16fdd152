"""What a tuning's checkpoint holds beside the trainer's state, and what earlier releases' held."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from snnhw.engines.pytree import Network, by_layer, on_device
from snnhw.graph.network import in_numpy
from snnhw.tuning.chip_model.file import Measurements
from snnhw.tuning.chip_model.flaws import OF_NEURON
from snnhw.tuning.chip_model.layers import with_weights
from snnhw.tuning.chip_model.model import ChipModel, untrimmed
from snnhw.tuning.compensation import trims_for
from snnhw.tuning.job import Job


@dataclass
class Notes:
    start: Network  # from which the chip's scales follow
    trims: list[Any]
    model: ChipModel | None = None
    score: float | None = None  # of the network as it came, unless that is `start`
    probes: int = 0
    trial: int = 0  # at which the visits began
    rounds: list[dict[str, Any]] = field(default_factory=list)  # of training on the model
    share: float = 1.0  # of the learning rate, which suits that
    trusted: bool = True  # whether it has never done harm
    ending: dict[str, Any] | None = None  # which network was kept, and what the model found

    def as_dict(self) -> dict[str, Any]:
        return vars(self) | {"start": jax.tree.leaves(self.start)}

    @classmethod
    def restored(cls, job: Job, stored: dict[str, Any], model: ChipModel | None) -> "Notes":
        if "start" not in stored:
            return _of_an_earlier_release(job, stored, model)
        if model:
            model.restore(stored["model"])
        start = jax.tree.unflatten(jax.tree.structure(job.start), jax.device_put(stored["start"]))
        return replace(cls(**stored), start=start, model=model)


def _of_an_earlier_release(job: Job, stored: dict[str, Any], model: ChipModel | None) -> Notes:
    """It had each neuron's `calibration`, or a `first` and a `latest` measurement, or nothing.

    Its start is made as it was then, since the stored weights belong to the scales of that.
    """
    notes = Notes(job.start, untrimmed(job.start), model, stored.get("score"))
    if model is None or notes.score is None:
        return notes
    start = in_numpy(job.start)
    if found := stored.get("calibration"):
        known = zip(model.layers, found["gains"], found["tau_factors"], strict=True)
        model.adopt(
            tuple(
                x.changed(gain=np.log(gain), **_slower(x.neuron.times, tau))
                for x, gain, tau in known
            )
        )
        gains = [np.float32(x)[:, None] ** -1 for x in found["gains"]]  # type: ignore[index]
        start = by_layer(
            start, lambda n, name, x: x * gains[n] if name in ("weights", "recurrent") else x
        )
        notes.probes = found["samples"]
        notes.trial = notes.probes + len(job.dataset.validation)
    else:
        first, latest = (
            Measurements.from_dict(stored.get(key, stored["first"]), "checkpoint", job.net)
            for key in ("first", "latest")
        )
        model.adopt(latest.layers)
        layers = zip(start.layers, start.populations, stored["first"]["layers"], strict=True)
        start = replace(start, layers=tuple(_divided(*x) for x in layers))
        notes.probes, notes.trial = stored["probes"], stored["spent"]
        notes.trims = (
            trims_for(job, first.layers) if job.given.target.trimmable_tau else notes.trims
        )
    return replace(notes, start=on_device(start) if job.moves_weights else job.start)


def _slower(times: tuple[str, ...], factors: Any) -> dict[str, Any]:
    return {OF_NEURON + name: np.log(factors) for name in times}


def _divided(layer: Any, population: Any, stored: dict[str, Any]) -> Any:
    factors = np.maximum(stored["synapses"], 0.4) * np.array(stored["gain"])[:, None]
    parts = np.hsplit(factors, np.cumsum([size for _, size in stored["sources"]])[:-1])
    pairs = zip(population.incoming, parts, strict=True)
    return with_weights(layer, [p.weights * np.float32(1 / x) for p, x in pairs])
