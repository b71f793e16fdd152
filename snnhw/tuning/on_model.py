"""Training on the model of a chip, which costs no chip time."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.data.dataset import Dataset
from snnhw.engines.choice import Choice, choose_engine
from snnhw.engines.pytree import Network
from snnhw.engines.result import ChipRun, Result
from snnhw.engines.scope import STEPPED
from snnhw.engines.simulator import decide
from snnhw.engines.stepped.engine import Wanted
from snnhw.graph.ends import readout_of
from snnhw.scoring.scores import measure_of
from snnhw.signals.events import Events
from snnhw.signals.samples import Split
from snnhw.training.host import Host
from snnhw.training.objective import Loss, Objective
from snnhw.training.progress import progress_bar
from snnhw.tuning.chip_model.layers import LayerModel
from snnhw.tuning.chip_model.model import ChipModel, for_the_grid
from snnhw.tuning.job import Job

_JITTER = 0.5  # times the noise of a neuron's margin
# By default, all told: at most so many updates, epochs, and steps of single neurons.
_MOST_STEPS, _MOST_EPOCHS, _MOST_WORK = 3000, 60, 3e9
_SHARES = 1.0, 0.3, 0.1, 0.03  # of the learning rate, which are tried
_GENTLER = 0.6  # each round than the one before, as less is left to mend
_FEWEST_TO_SETTLE = 40  # steps
_TRIAL_STEPS, _AS_GOOD = 60, 0.1


@dataclass(frozen=True)
class _Misread:
    """The loss, with noise on the outputs' voltage."""

    loss: Loss

    def __call__(self, result: Result, given: Any) -> Any:
        targets, noise = given
        if result.voltage is not None and result.voltage.shape == noise.shape:
            result = replace(result, voltage=result.voltage + noise)
        return self.loss(result, targets)


def _jittered(layer: LayerModel, rng: np.random.Generator) -> LayerModel:
    """What the model cannot predict is drawn anew for each batch."""
    if not layer.neuron.can_fire:
        return layer
    values, size = layer.values, len(layer.dead)
    gain, bias = _JITTER * np.minimum(np.exp(values["noise"]), 0.3) * rng.normal(size=(2, size))
    lost = rng.random(size) < np.exp(values["lost"])
    return replace(layer.changed(gain=gain, bias=bias), dead=layer.dead | lost)


class OnModel(Host):
    def __init__(self, model: ChipModel, choice: Choice, seed: int) -> None:
        self.choice, (self.engine, self.stepped) = choice, choice
        self._model, self._seed, self.batches = model, seed, 0

    def at_rest(self, net: Network, streams: int) -> Any:
        assert self.stepped
        view, seen = self._model.view(net)
        return self.stepped.at_rest(view, streams, seen.flaws)

    def chunk_gradients(
        self, net: Network, events: Events, targets: Array, objective: Objective, carried: Any
    ) -> tuple[float, Network, Any]:
        assert self.stepped
        rng, output = np.random.default_rng([self._seed, 5, self.batches]), self._model.layers[-1]
        layers = tuple(_jittered(layer, rng) for layer in self._model.layers)
        noise = np.exp(output.values["read_noise"]) * output.swing
        noise = (noise * rng.normal(size=(len(events), len(noise)))).astype(net.dtype)
        view, seen = self._model.view(net, layers=layers)
        task = objective.wanted, _Misread(objective.loss), (targets, noise), ChipRun(None, seen)
        found = self.stepped.descend(view, self._model.felt(events), *task, carried=carried)  # type: ignore[arg-type]
        self.batches += 1
        return (
            float(found.loss),
            self._model.back(net, found.gradients, layers=layers),
            found.layers,
        )

    def run(
        self, net: Network, events: Events, n_spikes: int = 1, all_layers: bool = False
    ) -> Result:
        assert self.stepped
        view, seen = self._model.view(net)
        return self.stepped.run(
            view, self._model.felt(events), Wanted(n_spikes, all_layers), ChipRun(None, seen)
        )

    def predict(self, net: Network, split: Split, trial: int = 0) -> Array:
        readout = readout_of(net)
        every_spike = not (readout.ends_at_first_spike or readout.reads_voltage)
        return readout.joined([decide(net, x) for _, x in self.results(net, split, every_spike)])


def usual_steps(job: Job, samples: int) -> int:
    """Of training on the model, all told, where an epoch has so many `samples`."""
    size, cells = (
        job.settings.batch_size,
        job.given.steps * sum(x.size for x in job.net.populations),
    )
    return int(
        min(_MOST_STEPS, _MOST_EPOCHS * math.ceil(samples / size), _MOST_WORK / cells / size)
    )


class ModelTrainer:
    """Rounds of so many `steps`, in each of which the rate falls along a cosine."""

    def __init__(
        self, job: Job, model: ChipModel, data: Dataset, limits: Network, steps: int
    ) -> None:
        (engine, *others), self._job, self._data, self._steps = job.method, job, data, steps
        engine = engine if engine in STEPPED else "stepped"
        choice = choose_engine(for_the_grid(job.start), engine, *others, model.setup.grid)  # type: ignore[call-arg, arg-type]
        self._forward = OnModel(model, choice, job.seed)
        descent = job.descent(schedule="constant", warmup_epochs=0.0)
        self._trainer = job.trainer(
            job.start, self._forward, data, descent, limits=limits, seed=job.seed + 2
        )

    def _descend(
        self, net: Network, first: int, steps: int, share: float, title: str | None = None
    ) -> list[float]:
        self._trainer.begin(net, first)
        self._forward.batches, losses = first, []
        with progress_bar(title, steps, 1) as show:
            for step in range(steps):
                rise = min(1, (step + 1) / (1 + 0.05 * steps))
                self._trainer.share = share * rise * (1 + math.cos(math.pi * step / steps)) / 2
                losses.append(self._trainer.step())
                show(step + 1, {"epoch": 1, "loss": np.mean(losses[-20:])})
        return losses

    @property
    def settles(self) -> bool:
        """Whether a round is long enough to leave little for the next, or for the loop."""
        return self._steps >= _FEWEST_TO_SETTLE

    def best_share(self, net: Network) -> float:
        """Of the learning rate. A short trial favours small steps, so a near tie goes to large."""
        if not self.settles:
            return 1.0
        steps = min(_TRIAL_STEPS, math.ceil(self._steps / 4))
        losses = [np.mean(self._descend(net, 0, steps, x)[steps // 2 :]) for x in _SHARES]
        return next(
            x
            for x, loss in zip(_SHARES, losses, strict=True)
            if loss <= min(losses) + _AS_GOOD * abs(min(losses))
        )

    def round(self, net: Network, number: int, share: float) -> tuple[Network, dict[str, Any]]:
        """The network after it, with an entry for the history."""
        title, split = self._job.title and "on the chip's model", self._data.validation
        share *= _GENTLER**number if self.settles else 1
        losses = self._descend(net, number * self._steps, self._steps, share, title)
        net, entry = self._trainer.state.net, {"loss": float(np.mean(losses))}
        if not split.task:
            score, measure = self._trainer.score(net, split), measure_of(split)
            entry[f"validation_{measure}"] = -score if measure == "loss" else score
        return net, entry
