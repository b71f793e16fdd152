"""What training minimises, and what the simulation must give for it."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from snnhw.arrays import Array as HostArray
from snnhw.data.dataset import Dataset
from snnhw.engines.result import Result
from snnhw.engines.stepped.engine import Wanted
from snnhw.errors import InputError
from snnhw.graph.ends import readout_of
from snnhw.graph.network import Network
from snnhw.graph.readouts.base import Quantity, Readout
from snnhw.scoring.scores import class_shares, measure_of
from snnhw.signals.samples import Samples, Split
from snnhw.signals.tracks import Curve
from snnhw.training import spike_losses, stream_losses
from snnhw.training.settings import LossSettings

Loss = Callable[[Result, Array], Array]
"""A batch's result and its labels, target voltages or target times, to a scalar."""

TARGET_SPREAD = 1.0  # of the voltages that stand for a quantity
_AWAKE = 0.02  # spikes a sample; a neuron with fewer has its voltage pulled up
_WAKING = 1e-4  # small, as a silent neuron has no other gradient to overcome


@dataclass(frozen=True)
class Objective:
    loss: Loss
    n_spikes: int = 1
    all_layers: bool = True  # whether the loss reads `Result.spikes`, which takes time to fill

    @property
    def by_first_spikes(self) -> tuple[float, float, float] | None:
        """If it is only the built-in loss on them: its temperature, `early` and deadline."""
        if not isinstance(self.loss, _BuiltinLoss):
            return None
        keys = self.loss.settings
        if keys.kind != "first_spike" or keys.activity or keys.spikes:
            return None
        return keys.temperature, keys.early_spike, (keys.deadline or np.inf) * self.loss.duration

    @property
    def wanted(self) -> Wanted:
        return Wanted(self.n_spikes, self.all_layers)

    def mean(self, split: Split, run: Callable[[int, Samples], Result]) -> float:
        """The loss over a split, from `run(index of the first sample, samples)`."""
        targets, total = targets_of(split), 0.0
        for indices, samples in split.batches():
            result = run(int(indices[0]), samples)
            total += len(indices) * float(self.loss(result, jnp.asarray(targets[indices])))
        return total / len(split)


def targets_of(split: Split) -> HostArray:
    if (targets := split.targets) is None:
        raise InputError("data: has neither labels nor target spike times; name them in data.label")
    return targets


def quantities_of(dataset: Dataset) -> tuple[Quantity, ...]:
    """With the scales that put the training split's values within the outputs' easy reach."""
    if not dataset.quantities:
        return ()
    tracks = (x.track for x in dataset.train.recordings or ())
    curves = [x.values[~np.isnan(x.values).any(axis=1)] for x in tracks if isinstance(x, Curve)]
    values = np.concatenate(curves) if dataset.train.values is None else dataset.train.values
    return tuple(
        Quantity(name=name, offset=column.mean(), scale=(column.std() or 1.0) / TARGET_SPREAD)
        for name, column in zip(dataset.quantities, values.T, strict=True)
    )


def wanted_of(split: Split, net: Network) -> HostArray:
    """What a loss is given."""
    return in_volts(targets_of(split), readout_of(net))


def in_volts(targets: HostArray, readout: Readout) -> HostArray:
    """Quantities become voltages here, where float64 keeps their digits."""
    if not (quantities := readout.quantities):
        return targets
    scales, offsets = np.array([(quantity.scale, quantity.offset) for quantity in quantities]).T
    return np.asarray((targets - offsets) / scales)


def spikes_needed(split: Split) -> int:
    """One more than the longest target train, so that a superfluous spike is seen."""
    return 1 if split.target_times is None else split.target_times.shape[-1] + 1


def activity(result: Result, duration: float) -> Array:
    """The share of the trial left after each hidden spike, as a mean over hidden neurons.

    A count has no gradient. This falls to zero as a spike leaves through the trial's end.
    """
    hidden = result.spikes[:-1]
    left = sum(jnp.sum(1 - jnp.minimum(spikes, duration) / duration) for spikes in hidden)
    return jnp.asarray(left / max(1, sum(spikes[..., 0].size for spikes in hidden)))


def _count_penalty(settings: LossSettings, result: Result, drowsy: tuple[bool, ...]) -> Any:
    """On each neuron's mean count over the batch, through the derivative of its mean voltage."""
    if result.counts is None:
        if settings.spikes is not None:
            raise InputError("train.loss.spikes: needs the engine grid; use that, or loss.activity")
        return 0.0
    rates, total = [counts.mean(axis=0) for counts in result.counts], jnp.zeros(())
    if wanted := settings.spikes:
        total += settings.spike_weight * sum(jnp.mean((x / wanted - 1) ** 2) for x in rates[:-1])
    for rate in itertools.compress(rates, drowsy):
        total += _WAKING * jnp.mean(jnp.maximum(1 - rate / _AWAKE, 0))
    return total


def _drowsy_layers(net: Network) -> tuple[bool, ...]:
    """Those whose silent neurons no pseudospike would wake."""
    by_pseudospikes = not readout_of(net).reads_voltage and net.populations[-1].neuron.pseudo_kinds
    return tuple(
        population.neuron.can_fire
        and net.pseudo.kind != "off"
        and not (by_pseudospikes and population.neuron.pseudo_kinds)
        for population in net.populations
    )


@dataclass(frozen=True)
class _BuiltinLoss:
    """A value, not a closure, so that equal settings share their compiled code."""

    settings: LossSettings
    duration: float
    drowsy: tuple[bool, ...]

    def __call__(self, result: Result, targets: Array) -> Array:
        settings, arguments = self.settings, (result.times, targets, self.duration)
        if settings.kind == "pretraining":
            value = spike_losses.pretraining_loss(*arguments)
        elif settings.kind == "spike_times":
            value = spike_losses.spike_time_error(*arguments)
        elif settings.kind == "squared_error":
            assert result.voltage is not None
            value = jnp.mean((result.voltage - targets) ** 2) / TARGET_SPREAD**2
        elif settings.kind == "voltage":
            assert result.voltage is not None
            logits = result.voltage / settings.temperature
            value = optax.softmax_cross_entropy_with_integer_labels(logits, targets).mean()
        else:
            times = result.times
            if settings.deadline is not None:
                rival = jnp.full_like(times[..., :1, :], settings.deadline * self.duration)
                times = jnp.concatenate([times, rival], axis=-2)
            value = spike_losses.first_spike_cross_entropy(
                times,
                targets,
                self.duration,
                temperature=settings.temperature,
                early=settings.early_spike,
            )
        if settings.activity:
            value += settings.activity * activity(result, self.duration)
        return jnp.asarray(value + _count_penalty(settings, result, self.drowsy))


@dataclass(frozen=True)
class _ScoreLoss:
    """Cross-entropy of counts or voltages, over their spread in the batch: they have any size."""

    settings: LossSettings

    def __call__(self, result: Result, targets: Array) -> Array:
        assert result.counts is not None
        counted = result.voltage is None
        scores = result.counts[-1] if result.voltage is None else result.voltage
        spread = jnp.sqrt(scores.var(axis=-1).mean() + (1.0 if counted else 1e-12))
        logits = scores / spread / (2 * self.settings.temperature)
        value = optax.softmax_cross_entropy_with_integer_labels(logits, targets).mean()
        return jnp.asarray(value + _count_penalty(self.settings, result, ()))


@dataclass(frozen=True)
class _StreamLoss:
    settings: LossSettings
    task: str
    weights: tuple[float, ...] = ()  # of the classes

    def __call__(self, result: Result, targets: Array) -> Array:
        assert result.voltage is not None
        if self.task == "regression":
            value = stream_losses.squared_error(result.voltage, targets)
        elif self.task == "detection":
            value = stream_losses.detection_loss(
                result.voltage / self.settings.temperature, targets
            )
        else:
            logits = result.voltage / self.settings.temperature
            value = stream_losses.cross_entropy(logits, targets, self.weights)
        return jnp.asarray(value + _count_penalty(self.settings, result, ()))


def _refuse_keys(settings: LossSettings, what: str) -> None:
    for key in ("kind", "activity"):
        if getattr(settings, key) != LossSettings.model_fields[key].default:
            raise InputError(f"train.loss.{key}: does not apply to {what}; remove it")


def _stepped_objective(settings: LossSettings, net: Network) -> Objective:
    _refuse_keys(settings, "a network in steps")
    if readout_of(net).ends_at_first_spike:
        raise InputError("readout: a network in steps is trained by count or voltage; give one")
    return Objective(_ScoreLoss(settings), all_layers=False)


@dataclass(frozen=True)
class Penalised:
    """A loss and one more term. None stands for the built-in loss."""

    loss: Loss | None
    penalty: Loss

    def __call__(self, result: Result, targets: Array) -> Array:
        assert self.loss is not None
        if jnp.shape(term := self.penalty(result, targets)):
            raise InputError(f"penalty: gives the shape {term.shape}; return one number, its mean")
        return self.loss(result, targets) + term


def make_objective(
    settings: LossSettings,
    split: Split,
    net: Network,
    custom: Loss | None = None,
    balance: bool = False,
) -> Objective:
    if isinstance(custom, Penalised):
        plain = make_objective(settings, split, net, custom.loss, balance)
        return Objective(Penalised(plain.loss, custom.penalty), plain.n_spikes)
    if custom is not None:
        return Objective(custom, spikes_needed(split))
    if split.task:
        _refuse_keys(settings, "a stream")
        weights: tuple[float, ...] = ()
        if balance and split.task == "classification":
            shares = class_shares(split, net.populations[-1].size)
            weights = tuple(
                1 / (x * np.count_nonzero(shares)) if x else 0.0 for x in shares.tolist()
            )
        return Objective(_StreamLoss(settings, split.task, weights), all_layers=False)
    if net.dt is not None:
        return _stepped_objective(settings, net)
    natural = "voltage" if readout_of(net).reads_voltage else "first_spike"
    natural = {"r2": "squared_error", "loss": "spike_times"}.get(measure_of(split), natural)
    if settings.kind not in ("auto", "pretraining", natural):
        raise InputError(
            f"train.loss.kind: {settings.kind} does not fit this data and read-out; use {natural}"
        )
    if settings.kind == "auto":
        settings = settings.model_copy(update={"kind": natural})
    if net.steps and (settings.spikes or 0) > net.steps:
        raise InputError(
            f"train.loss.spikes: a neuron fires at most once in each of the {net.steps} steps; "
            "give a few, such as 4"
        )
    loss = _BuiltinLoss(settings, net.duration, _drowsy_layers(net))
    return Objective(loss, spikes_needed(split), settings.activity > 0)
