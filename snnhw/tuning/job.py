"""What every way of fine-tuning is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from snnhw.arrays import Floats
from snnhw.backends.identity import EMULATED
from snnhw.compiler.compile import compile_model, profile_events
from snnhw.compiler.requantise import largest_weights, weight_limits
from snnhw.data.dataset import Dataset
from snnhw.engines.choice import exact_engine
from snnhw.engines.pytree import Network, by_layer
from snnhw.engines.scope import Engine, Gradient
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.compiled import Compiled
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import Population, Projection, Pseudo
from snnhw.graph.origin import TunedFor
from snnhw.graph.target import Recipe, Target
from snnhw.signals.samples import Split
from snnhw.training.checkpoint import Checkpoint, Progress
from snnhw.training.loop import Forward, Trained, Trainer
from snnhw.training.objective import Loss, make_objective
from snnhw.training.settings import Descent, LoopSettings, TrainSettings
from snnhw.tuning.chip_model.file import Measurements
from snnhw.tuning.in_the_loop import InTheLoop


@dataclass(frozen=True, eq=False)
class Calibration:
    """Factors on the design values, one array a layer."""

    gains: Sequence[Floats]
    tau_factors: Sequence[Floats]
    samples: int = 0  # how many the probes cost


@dataclass(frozen=True, repr=False)
class Tuned(Trained):
    """What `snnhw.finetune` returns: all that `snnhw.train` does, and the chip's side.

    Attributes:
        compiled: Exactly what ran on the backend for `net`.
        samples: How many samples the backend ran, calibration and validation included.
        calibration: The neurons' gains and time constants, if the chip was modelled.
        validation: The score of `net` on the validation samples that the chip ran.
        engine: The engine that found the gradients.
        gradient: A spike's derivative in them: `spike_time` or `surrogate`.
        measurements: The model of the chip, if it was measured. Its `save(path)` writes it.
        on_model: What that model found, and the figures of the training on it, as in `report.json`.
    """

    compiled: Compiled
    samples: int
    calibration: Calibration | None
    engine: str = "jax"
    validation: float = field(default=0.0, kw_only=True)
    gradient: str = field(default="spike_time", kw_only=True)
    measurements: Measurements | None = field(default=None, kw_only=True)
    on_model: dict[str, Any] | None = field(default=None, kw_only=True)


def compile_on_data(
    model: Network,
    dataset: Dataset,
    target: PathLike | Target,
    recipe: PathLike | Recipe,
    weight_range: float = 0.0,
    learning: bool = True,
) -> Compiled:
    """With scales and overflow profiled on the training split."""
    events = profile_events(model, dataset.train)
    return compile_model(
        model, target, recipe, profile=events, weight_range=weight_range, learning=learning
    )


@dataclass(frozen=True)
class Job:
    """Fine-tuning `net` on the loss and augmentation of `task`."""

    net: Network
    given: Compiled  # `net` as `compile_on_data` makes it for the chip, with the weight range
    dataset: Dataset
    settings: LoopSettings
    task: TrainSettings
    seed: int = 0
    loss: Loss | None = None
    optimiser: Any = None
    mask: Network | None = None
    checkpoint: Checkpoint | None = None
    title: str | None = None
    chip: TunedFor | None = None  # unless it is for any chip of the target

    @property
    def start(self) -> Network:
        return self.net if self.settings.pseudo else replace(self.net, pseudo=Pseudo("off"))

    @property
    def tuned_for(self) -> TunedFor | None:
        """All emulated chips of a perfect target are alike."""
        alike = self.chip and self.chip.backend in EMULATED and self.given.target.perfect
        return None if alike else self.chip

    @property
    def frozen(self) -> tuple[str, ...]:
        of_neurons = (name for x in self.net.populations for name in x.neuron.parameter_names())
        return *self.settings.frozen, *dict.fromkeys(of_neurons)  # the chip's scales hang on them

    @property
    def moves_weights(self) -> bool:
        names = {"weights", *(population.name for population in self.net.populations)}
        return self.mask is None and names.isdisjoint(self.settings.frozen)

    @property
    def resumed(self) -> Progress | None:
        stored = self.checkpoint and self.checkpoint.stored
        return stored[0] if stored else None

    @property
    def reads_state(self) -> bool:
        target = self.given.target
        if self.settings.measure == "state" and not target.readable_state:
            raise InputError(
                f"measure: the target {target.name} cannot read out its neurons' state; "
                "use spikes or auto"
            )
        return target.readable_state and self.settings.measure != "spikes"

    @property
    def method(self) -> tuple[Engine, tuple[str, ...], Gradient]:
        """The engine, what is frozen and a spike's derivative, as `InTheLoop` takes them."""
        engine, gradient = self.task.engine, self.task.gradient
        timed = self.dataset.train.target_times is not None
        exact = timed or (self.checkpoint and self.checkpoint.predates_grids)
        if exact and engine == "auto" and gradient != "surrogate":
            engine = exact_engine(self.start)
        return engine, self.frozen, gradient

    def compile(self, net: Network) -> Compiled:
        chip = self.given.target, self.given.recipe
        return compile_on_data(net, self.dataset, *chip, self.settings.weight_range)

    def score(self, loop: InTheLoop, net: Network, split: Split, trial: int) -> float:
        objective = make_objective(self.task.loss, self.dataset.train, self.net, self.loss)
        split = replace(split, balanced=True) if self.task.balance else split
        return loop.score(net, split, objective, trial)

    def descent(self, **changes: Any) -> TrainSettings:
        descent = {key: getattr(self.settings, key) for key in Descent.model_fields}
        fixed = {"frozen": self.frozen, "keep": "last", "pretrain_epochs": 0, "ridge": False}
        return self.task.model_copy(update=descent | fixed | changes)

    def trainer(
        self, net: Network, forward: Forward, dataset: Dataset, settings: TrainSettings, **more: Any
    ) -> Trainer:
        given = {
            "seed": self.seed,
            "loss": self.loss,
            "optimiser": self.optimiser,
            "mask": self.mask,
        }
        return Trainer(net, dataset, settings, forward, **given | more)


def limits_of(net: Network, compiled: Compiled) -> Network:
    """Master weights stay within what the chip can hold, or they would drift out of reach."""
    populations, stepped = net.populations, net.dt is not None
    names = (population.name for population in compiled.populations)
    limits = {} if stepped else dict(zip(names, weight_limits(compiled), strict=True))

    def limit(index: int, name: str, leaf: Any) -> Any:
        population = populations[index]
        if name not in ("weights", "recurrent"):
            return getattr(limits.get(population.name), name, np.inf)
        projection = next(p for p in population.incoming if p.weights is leaf)
        if stepped:
            return _stepped_limit(population, projection, compiled)
        largest = limits[population.name].weights / compiled.height(projection.source)
        if projection.connectivity == DENSE:
            return largest[:, None]
        # A shared weight has to fit every neuron that uses it.
        neurons, _, taps = projection.connectivity.entries(leaf.shape)
        bound = np.full(leaf.size, np.inf)
        np.minimum.at(bound, taps, largest[neurons])
        return bound.reshape(leaf.shape)

    return by_layer(net, lambda index, name, x: jnp.asarray(limit(index, name, x), x.dtype))


def _stepped_limit(population: Population, projection: Projection, compiled: Compiled) -> Any:
    gain = np.abs(population.neuron.with_values(population.parameters).gain) + np.finfo(float).tiny
    with np.errstate(over="ignore"):
        largest = np.minimum(largest_weights(compiled, population.name) / gain, np.finfo("f4").max)
    rows = largest[:, None] / compiled.height(projection.source)
    if projection.connectivity == DENSE:
        return rows
    return max(rows.min(), float(jnp.abs(projection.weights).max(initial=0)))
