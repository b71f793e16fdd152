"""The one training loop. Its forward pass runs on the host or on a chip."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import optax

from snnhw.arrays import Array
from snnhw.data.dataset import Dataset
from snnhw.engines.choice import fixed_kinds
from snnhw.engines.pytree import Network, by_layer
from snnhw.engines.stepped.layout import Carried
from snnhw.errors import InputError
from snnhw.graph.ends import readout_of
from snnhw.graph.network import Pseudo
from snnhw.messages import warn
from snnhw.neurons.custom.settings import CustomNeuron
from snnhw.scoring.answers import Answers
from snnhw.scoring.scored import Scored
from snnhw.scoring.scores import measure_of
from snnhw.signals.encoders import as_events, as_trials
from snnhw.signals.events import Events
from snnhw.signals.samples import Split
from snnhw.training.batches import Batch, batches_of
from snnhw.training.checkpoint import Checkpoint, Progress, State
from snnhw.training.host import Host
from snnhw.training.objective import Loss, Objective, make_objective
from snnhw.training.optimisers import make_optimiser
from snnhw.training.parameters import Ranges, frozen_test
from snnhw.training.progress import describe_epoch, progress_bar, validation_score
from snnhw.training.pruning import is_pruned, keeping_zeros, pruned, share_before
from snnhw.training.ridge import is_a_gain, with_ridge
from snnhw.training.settings import LossSettings, TrainSettings
from snnhw.training.size import require_memory_for_steps
from snnhw.training.stalls import Faults, stall, teaches
from snnhw.training.waking import woken

CHECKPOINT_SECONDS = 10.0  # within an epoch; there is one at each epoch's end too

_RUNAWAY = (
    ", and that strong input cannot make a state run away: bound it with min and max, or take "
    "two half steps"
)


class Forward(Protocol):
    """Where the forward pass runs. `trial` counts the samples that it has run before."""

    def gradients(
        self, net: Network, events: Events, targets: Array, objective: Objective, trial: int
    ) -> tuple[float, Network]: ...

    def rerun(self, net: Network, events: Events, targets: Array, objective: Objective) -> Any:
        """The batch's loss and spike times as a JAX function of the network, if there is one."""

    def score(self, net: Network, split: Split, objective: Objective, trial: int) -> float:
        """The accuracy or R² or, for target spike trains, minus the loss."""

    def listen(self, net: Network, split: Split, trial: int) -> Answers:
        """The answers on streams."""

    def predict(self, net: Network, split: Split, trial: int) -> Array:
        """Each sample's class or quantities."""


@dataclass(frozen=True, repr=False)
class Trained:
    """What `snnhw.train` returns.

    Attributes:
        net: The network that was kept.
        epoch: The epoch after which it was kept; 0 is the network as it came.
        history: An entry for the start and for each epoch, with its loss and validation score.
        stalled: Why the network could not learn, or None if it could.
    """

    net: Network
    epoch: int
    history: list[dict[str, Any]]
    stalled: str | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        kept = describe_epoch(self.history[self.epoch], len(self.history) - 1, ", ")
        return f"{type(self).__name__}({kept}{', stalled' * bool(self.stalled)}; {self.net!r})"


class Trainer:
    """Each step depends only on the seed, its number and the state, so a run resumes exactly."""

    def __init__(
        self,
        net: Network,
        dataset: Dataset,
        settings: TrainSettings,
        forward: Forward,
        *,
        seed: int = 0,
        loss: Loss | None = None,
        optimiser: Any = None,
        mask: Network | None = None,
        limits: Network | None = None,
        most_steps: int | None = None,
    ) -> None:
        """`mask` is 0 for fixed parameters; `limits` bounds the magnitude of each.

        With `most_steps`, each epoch ends after so many of its batches.
        """
        if not len(dataset.train):
            raise InputError("data: the training split is empty; give more samples")
        if net.encoder:  # a filter bank runs once, and not in every epoch
            train, validation = (
                as_events(net.encoder, x) for x in (dataset.train, dataset.validation)
            )
            dataset = replace(dataset, train=train, validation=validation)
        if settings.balance:
            dataset = replace(dataset, validation=replace(dataset.validation, balanced=True))
        if isinstance(forward, Host) and forward.stepped:
            held = settings.batch_size if forward.engine == "grid-jax" else 1
            require_memory_for_steps(net, min(held, len(dataset.train)))
        self._frozen = frozen = frozen_test(net, fixed_kinds(net, settings.frozen))
        self._unsolved: Network | None = None  # set while gradients must earn their place
        if settings.ridge and mask is None and not frozen(len(net.layers) - 1, "weights"):
            if settings.keep == "best" and loss is None and not settings.sparsity:
                self._unsolved = net
            net = with_ridge(net, [dataset.train], settings.balance)
        self._dataset, self._settings, self._forward, self._seed = dataset, settings, forward, seed
        self._objective = make_objective(settings.loss, dataset.train, net, loss, settings.balance)
        self._batches = batches_of(net, dataset, settings, seed)
        self._whole_epoch = math.ceil(self._batches.samples / self._batches.size)
        self.steps_per_epoch = min(self._whole_epoch, most_steps or self._whole_epoch)
        self._epoch_samples = min(self._batches.samples, self.steps_per_epoch * self._batches.size)
        self._checked = len(as_trials(net.encoder, dataset.validation))  # as a chip counts them
        if loss is None and net.dt is None:
            _check_builtin_loss(net, dataset)
        if settings.pretrain_epochs:
            pretraining = LossSettings(kind="pretraining")
            self._pretraining = make_objective(pretraining, dataset.train, net)
        # Line searches and the bounded optimiser try the batch again with other parameters.
        self._reruns = optimiser is not None or settings.optimizer == "bounded"
        optimiser = optimiser or make_optimiser(settings, self.steps_per_epoch, net)
        optimiser = optax.with_extra_args_support(optimiser)
        if isinstance(mask, Network):
            mask = replace(mask, readout=net.readout, steps=net.steps, suggested=net.suggested)
        self._fixed, ranges = (mask, limits), Ranges(net)

        def update(
            net: Network,
            gradients: Network,
            state: Any,
            loss: float,
            rerun: Any,
            mask: Any,
            limits: Any,
            share: float,
        ) -> Any:
            def free(tree: Network) -> Network:
                tree = by_layer(tree, lambda index, name, x: x * float(not frozen(index, name)))
                return tree if mask is None else jax.tree.map(_masked, tree, mask)

            gradients = free(gradients)
            extra: dict[str, Any] = {"value": loss, "grad": gradients}
            if rerun is not None:
                # Optax's line searches pass all other arguments on to `value_fn`.
                extra |= {
                    "evaluate": rerun,
                    "value_fn": lambda net, evaluate=rerun: evaluate(net)[0],
                }
            updates, state = optimiser.update(gradients, state, net, **extra)
            updates = jax.tree.map(lambda x: x * share, free(updates))
            moved = ranges.clip(optax.apply_updates(net, updates))
            net = keeping_zeros(net, moved) if settings.sparsity else moved
            if limits is not None:
                net = jax.tree.map(lambda x, limit: jnp.clip(x, -limit, limit), net, limits)
            return net, state, jnp.isfinite(sum(x.sum() for x in jax.tree.leaves(net)))

        self._update = jax.jit(update)
        self._prepared: tuple[int, Batch] | None = None  # with its step
        self.share = 1.0  # of the optimiser's steps that is taken
        self.revise: Callable[[Network], Network] = lambda net: (
            net
        )  # between an epoch and its validation
        self.validated: Callable[[], None] = lambda: None
        self._flat = True  # no step so far had a gradient
        self._init = jax.jit(optimiser.init)
        self.begin(self._pruned(net, 0))

    def begin(self, net: Network, step: int = 0) -> None:
        """With a fresh optimiser, at that step's batch."""
        self.state, forward = State(net, net, self._init(net), Progress(step)), self._forward
        if self._dataset.train.task and isinstance(forward, Host) and forward.stepped:
            self.state.carried = jax.device_put(forward.at_rest(net, self._batches.size))

    def _batch(self, step: int) -> Batch:
        if self._prepared is None or self._prepared[0] != step:
            epoch, batch = divmod(step, self.steps_per_epoch)
            self._prepared = step, self._batches.batch(epoch * self._whole_epoch + batch)
        return self._prepared[1]

    def _pruned(self, net: Network, epoch: int) -> Network:
        share = share_before(epoch, self._settings)
        return net if is_pruned(net, share) else pruned(net, share)

    def _wake(self, events: Events) -> None:
        state, free = self.state, self._fixed[0] is None and not self._dataset.train.task
        if self._dataset.classes and free and (net := woken(state.net, events, self._frozen)):
            state.net = net

    def step(self) -> float:
        """Descend on a batch. Returns its loss."""
        state, settings = self.state, self._settings
        epoch, batch = divmod(state.progress.step, self.steps_per_epoch)
        events, targets, fresh = self._batch(state.progress.step)
        if not state.progress.step:
            self._wake(events)
        if not batch:
            state.net = self._pruned(state.net, epoch)
        net, objective = state.net, self._objective
        if epoch < settings.pretrain_epochs:
            objective = self._pretraining
            net = replace(net, pseudo=Pseudo()) if net.pseudo.kind == "off" else net
        elif epoch == settings.pretrain_epochs > 0 and batch == 0:
            state.optimiser = self._init(net)  # pretraining's large moments would stall learning
        task, carried = (net, events, targets, objective), state.carried
        if carried is not None and isinstance(self._forward, Host):
            loss, gradients, carried = self._forward.chunk_gradients(*task, Carried(carried, fresh))
        else:  # a chip runs each chunk from rest
            loss, gradients = self._forward.gradients(*task, state.progress.samples)
        if net is not state.net:
            gradients = replace(gradients, pseudo=state.net.pseudo)
        rerun = self._forward.rerun(*task) if self._reruns else None
        net, optimiser, finite = self._update(
            state.net, gradients, state.optimiser, loss, rerun, *self._fixed, self.share
        )
        if batch + 1 < self.steps_per_epoch:
            self._batch(state.progress.step + 1)  # while JAX works on the update
        if not (math.isfinite(loss) and finite):
            more = _RUNAWAY * isinstance(net.neuron, CustomNeuron)
            raise InputError(
                f"training diverged in epoch {epoch + 1}; lower learning_rate or set clip_norm. "
                f"If that changes nothing, check that the neuron's tau suits the duration{more}"
            )
        if self._flat:
            self._flat = not teaches(gradients, self._frozen)
        state.net, state.optimiser, state.carried = net, optimiser, carried
        state.progress.step += 1
        state.progress.samples += len(events)
        state.progress.loss_sum += loss * len(events)
        return loss

    def score(self, net: Network, split: Split) -> float:
        return self._forward.score(net, split, self._objective, self.state.progress.samples)

    def answers(self, net: Network, split: Split) -> Scored | float:
        """For a detector or target spike trains, only the score."""
        forward = self._forward
        if measure_of(split) in ("detected", "loss"):
            return forward.score(net, split, self._objective, 0)
        return Scored.of(split, (forward.listen if split.task else forward.predict)(net, split, 0))

    def _validate(self) -> None:
        state, progress, split = self.state, self.state.progress, self._dataset.validation
        epoch, score = len(progress.history), None
        entry: dict[str, Any] = {"epoch": epoch}
        if len(split) and split.task == "detection":
            hearing = self._forward.listen(state.net, split, progress.samples).hearing()
            score, entry["threshold"] = hearing.detected(), hearing.tuned().threshold
        elif len(split):
            score = self.score(state.net, split)
        progress.samples += self._checked
        if score is None or progress.best_score is None or score >= progress.best_score:
            counts = is_pruned(state.net, self._settings.sparsity)
            state.best, progress.best_epoch = state.net, epoch
            progress.best_score = score if counts else None
        entry["samples"] = progress.samples
        if epoch:
            cut_at = progress.step % self.steps_per_epoch * self._batches.size
            entry["loss"] = progress.loss_sum / (cut_at or self._epoch_samples)
        if score is not None:
            measure = measure_of(split)
            entry[f"validation_{measure}"] = -score if measure == "loss" else score
        progress.history.append(entry)
        progress.loss_sum = 0.0
        self.validated()

    def _fits(self, samples: float) -> bool:
        """Whether the next step does, and a validation after it."""
        size = self._batches.size
        done = self.state.progress.step % self.steps_per_epoch * size
        return min(size, self._epoch_samples - done) + self._checked <= samples

    def _out_of_patience(self) -> bool:
        """Counted from the first epoch that reached the best score; ties do not renew it."""
        history, patience = self.state.progress.history, self._settings.patience
        first = self._settings.epochs // 2 + 1 if self._settings.sparsity else 0  # fully pruned
        scores = [validation_score(entry) for entry in history[first:]]
        waited = len(scores) - 1 - int(np.argmax(scores)) if scores else 0
        return patience is not None and len(self._dataset.validation) > 0 and waited >= patience

    def restore(self, checkpoint: Checkpoint) -> None:
        state = self.state = checkpoint.restore(self.state)
        if state.progress.step and (limits := self._fixed[1]) is not None:
            self._shorten_delays(limits, checkpoint)
        if self.state.progress.step > self._settings.epochs * self.steps_per_epoch:
            raise InputError(
                f"{checkpoint.path}: is past epoch {self._settings.epochs}; raise epochs, or start "
                "again without --resume"
            )

    def _shorten_delays(self, limits: Network, checkpoint: Checkpoint) -> None:
        """The checkpoint may be from a release whose target allowed a step more."""

        def within(index: int, name: str, leaf: Any) -> Any:
            longest = limits.layers[index].delays
            return jnp.clip(leaf, max=longest) if name == "delays" and longest is not None else leaf

        stored = self.state.net, self.state.best
        self.state.net, self.state.best = shortened = [by_layer(net, within) for net in stored]
        if tuple(shortened) != stored:
            warn(f"{checkpoint.path}: its delays were cut to the longest that the target has")

    def run(
        self,
        checkpoint: Checkpoint | None = None,
        title: str | None = None,
        on_epoch: Callable[[int, Network], object] | None = None,
        room: Callable[[], float] = lambda: math.inf,
    ) -> Trained:
        """Train to the end, or while there is `room` for samples. A `title` shows progress."""
        settings, total = self._settings, self._settings.epochs * self.steps_per_epoch
        state, progress = self.state, self.state.progress
        saved, first_step = time.monotonic(), progress.step
        with progress_bar(title, total, settings.epochs) as show:
            if not progress.history:
                if checkpoint and room() < math.inf:
                    checkpoint.write(state)
                self._validate()
            stalled, host = None, self._forward if isinstance(self._forward, Host) else None
            faults = Faults(
                host, state.net, self._dataset.validation, lambda: self._batch(0).events
            )
            while progress.step < total and not (stalled or self._out_of_patience()):
                if not self._fits(room()):
                    break
                self.step()
                if ended := progress.step % self.steps_per_epoch == 0 or not self._fits(room()):
                    state.net = self.revise(state.net)
                    self._validate()
                    stalled = stall(progress.history, progress.step - first_step, self._flat, False)
                    faults.tell_of_a_new_one(state.net, progress.history)
                    if on_epoch:
                        on_epoch(len(progress.history) - 1, state.net)
                due = ended or time.monotonic() - saved > CHECKPOINT_SECONDS
                if checkpoint and due and jax.process_index() == 0:
                    checkpoint.write(state)
                    saved = time.monotonic()
                show(progress.step, progress.history[-1])
        stalled = stall(progress.history, progress.step - first_step, self._flat, True)
        if stalled or faults.lasted(state.net, progress.history):
            stalled = faults.explain(state.net, stalled, len(progress.history) - 1, settings.epochs)
        net, epoch = state.best, progress.best_epoch
        if settings.keep == "last":
            net, epoch = state.net, len(progress.history) - 1
        if self._unsolved is not None and not self._gained(epoch):
            both = self._dataset.train, self._dataset.validation
            net, epoch = with_ridge(self._unsolved, both, settings.balance), 0
        return Trained(
            with_threshold(net, progress.history[epoch]), epoch, progress.history, stalled=stalled
        )

    def _gained(self, epoch: int) -> bool:
        history, split = self.state.progress.history, self._dataset.validation
        scores = (validation_score(history[n]) for n in (0, epoch))
        return len(split) > 0 and is_a_gain(next(scores), next(scores), split)


def with_threshold(net: Network, entry: dict[str, Any]) -> Network:
    """A detector gets the one that an epoch's validation found."""
    if not (threshold := entry.get("threshold")):
        return net
    return replace(net, readout=readout_of(net).model_copy(update={"threshold": threshold}))


def _check_builtin_loss(net: Network, dataset: Dataset) -> None:
    readout, output = readout_of(net), net.populations[-1]
    fix = "in Python, give a loss of your own"
    if dataset.train.target_times is None and readout.reads_voltage:
        return
    if not output.neuron.can_fire:
        raise InputError(f"train.loss: needs output spikes, and {output.name} never fires; {fix}")
    if dataset.classes and not readout.ends_at_first_spike:
        warn(
            "train.loss: makes the right output fire first, but this network is read by "
            f"{readout.title}, so its accuracy may stay low; use first_spike or voltage or, {fix}"
        )


def _masked(values: Any, mask: Any) -> Any:
    return jnp.where(mask, values, 0)
