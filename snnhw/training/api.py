"""Training from Python. Keyword settings are the keys of an experiment's sections."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import optax

from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.engines.choice import exact_engine
from snnhw.engines.forks import require_unforked
from snnhw.engines.pytree import Network, on_device
from snnhw.engines.scope import Engine, Gradient, uses_surrogate
from snnhw.errors import InputError, require_type
from snnhw.files import PathLike
from snnhw.graph.network import Pseudo, require_network
from snnhw.graph.neuron import Neuron
from snnhw.python_names import called_from_python
from snnhw.settings import validate
from snnhw.signals.config import EncoderConfig
from snnhw.training.arguments import (
    DEFAULT,
    Keys,
    given_settings,
    open_checkpoint,
    split_off,
    stored_in,
)
from snnhw.training.checkpoint import GRID, as_it_was_encoded, as_it_was_split, digest
from snnhw.training.data_checks import check_data, require_dataset, with_class_names
from snnhw.training.host import Host
from snnhw.training.initialise import new_model
from snnhw.training.judgement import Judge
from snnhw.training.loop import Trained, Trainer
from snnhw.training.objective import Loss
from snnhw.training.optimisers import tries_again
from snnhw.training.settings import (
    NetworkSettings,
    Optimizer,
    TrainSettings,
)
from snnhw.training.stepped_task import suited_dataset, with_stepped_defaults
from snnhw.training.suggestions.defaults import named_in, suggested_network, with_all_channels
from snnhw.training.suggestions.earlier import had_fixed_defaults, is_earlier, suggested_earlier
from snnhw.training.suggestions.open_keys import filled, training_keys, with_record


class _Request(NamedTuple):
    """What `new_network` was asked."""

    encoder: EncoderConfig
    network: NetworkSettings
    seed: int
    digest: str  # of the network that it made


@called_from_python("new_network")
def new_network(
    dataset: Dataset,
    encoder: Keys | None = None,
    *,
    seed: int = 0,
    neuron: Neuron | str | Keys = DEFAULT,
    hidden: Sequence[int] = DEFAULT,
    recurrent: bool = DEFAULT,
    readout: str = DEFAULT,
    duration: float = DEFAULT,
    steps: int | None = DEFAULT,
    taps: Sequence[float] = DEFAULT,
    hidden_taps: Sequence[float] = DEFAULT,
    initial_delay: float = DEFAULT,
    per_neuron: Sequence[str] = DEFAULT,
    pseudo: Pseudo | Keys = DEFAULT,
    false_alarms: float = DEFAULT,
    max_spikes: int | None = DEFAULT,
    init: Keys = DEFAULT,
    **settings: Any,
) -> Network:
    """Make an untrained network for a data set, with an encoder that is fitted to it.

    What you leave out is chosen to suit the data and what you give, as `snnhw init` chooses it.

    Args:
        dataset: What `load_data` or `make_dataset` returns.
        encoder: The keys of an experiment's `encoder:`, which say how samples become spikes.
        seed: The seed of the first weights.
        neuron: `"theta"`, `"qif"` or `"lif"`, an object such as `snnhw.LIF(tau=0.4)`, or its keys.
        hidden: The number of neurons in each hidden layer.
        recurrent: Whether each hidden layer also feeds itself.
        readout: `"first_spike"`, `"voltage"` or `"count"`: how the outputs give the answer.
        duration: The length of a trial, in the unit of the neuron's `tau`.
        steps: The number of time steps in a trial, to train on a chip's grid.
        taps: Delays at each of which the input reaches the first layer.
        hidden_taps: Likewise, at which each hidden layer reaches the next hidden one.
        initial_delay: Above 0, the layers get learnable delays, drawn from 0 to this.
        per_neuron: Parameters that each hidden neuron learns for itself, such as `"tau"`.
        pseudo: The pseudodynamics, which wake silent neurons.
        false_alarms: For a detector, how many an hour its threshold is chosen for.
        max_spikes: The most spikes that a neuron may fire in an exact simulation.
        init: The keys of `network.init`, which set the size of the first weights.
        **settings: Any other name is refused, with the nearest one that exists.

    Returns:
        The network, ready for `train`.

    Examples:
        >>> import snnhw
        >>> data = snnhw.load_data("yinyang")
        >>> net = snnhw.new_network(data, hidden=[20])
        >>> [len(layer.v_init) for layer in net.layers], net.encoder.kind
        ([20, 3], 'population')
    """
    settings = given_settings(locals(), NetworkSettings)
    require_dataset(dataset)
    fix = 'give its keys, as in {"kind": "latency"}, and a neuron as neuron='
    require_type("encoder", encoder or {}, Mapping, fix)
    network = validate(NetworkSettings, settings, "new_network")
    keys = dict(encoder or {})
    if keys.get("kind") in (None, dataset.front_end.get("kind")):
        keys = {**dataset.front_end, **keys}
    config = validate(EncoderConfig, keys, "new_network: encoder")
    dataset = with_all_channels(dataset)
    chosen = suggested_network(dataset, config, network, named_in(config, network))
    net = replace(_made(dataset, *chosen, seed), suggested=True)
    request = _Request(config, network, seed, digest(net))
    return replace(net, training=replace(net.training, request=request))


def _made(dataset: Dataset, encoder: EncoderConfig, network: NetworkSettings, seed: int) -> Network:
    require_unforked()
    fitted = fit_encoder(encoder, dataset, network.duration, seed)
    return on_device(new_model(network, fitted, dataset, seed))


def _as_it_began(net: Network, dataset: Dataset, stored: Keys) -> Network:
    """The network that an earlier release would have made, if its checkpoint is resumed."""
    request = net.training.request
    if not (request and is_earlier(stored) and request.digest == digest(net)):
        return net
    encoder, network, seed, _ = request
    if GRID not in stored or had_fixed_defaults(encoder, network):
        return _made(dataset, encoder, network, seed)
    dataset = with_all_channels(dataset)
    return replace(
        _made(dataset, *suggested_earlier(dataset, encoder, network), seed), suggested=True
    )


@called_from_python("train")
def train(
    net: Network,
    dataset: Dataset,
    *,
    seed: int = 0,
    mask: Network | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    on_epoch: Callable[[int, Network], object] | None = None,
    epochs: int = DEFAULT,
    batch_size: int = DEFAULT,
    learning_rate: float = DEFAULT,
    optimizer: Optimizer | optax.GradientTransformation = DEFAULT,
    loss: Keys | Loss = DEFAULT,
    penalty: Loss | None = None,
    augment: Keys = DEFAULT,
    relative_steps: bool = DEFAULT,
    schedule: Literal["constant", "exponential", "cosine"] = DEFAULT,
    decay_epochs: float = DEFAULT,
    warmup_epochs: float = DEFAULT,
    weight_decay: float = DEFAULT,
    clip_norm: float | None = DEFAULT,
    delay_rate: float = DEFAULT,
    frozen: Sequence[str] = DEFAULT,
    sparsity: float = DEFAULT,
    patience: int | None = DEFAULT,
    engine: Engine = DEFAULT,
    gradient: Gradient = DEFAULT,
    pretrain_epochs: int = DEFAULT,
    keep: Literal["best", "last"] = DEFAULT,
    ridge: bool = DEFAULT,
    balance: bool = DEFAULT,
    **settings: Any,
) -> Trained:
    """Train a network on the host.

    The settings that you leave out are those of the network's last training. For a new one from
    `new_network` they are chosen from the data, and for one that you built they are the defaults of
    an experiment's `train:`. It warns if the result is near chance, far below a linear model or not
    to be believed, and stops early if the network cannot learn.

    Args:
        net: The network to start from.
        dataset: The data. Its validation split chooses the epoch that is kept.
        seed: The seed of the batches and the augmentation.
        mask: A network with 0 for each parameter that stays fixed.
        checkpoint: A file for the state of training. If it exists, training goes on from it.
        progress: Whether to show a progress bar.
        on_epoch: Is called with the number and the network of each epoch that ends.
        epochs: The number of passes over the training split.
        batch_size: The number of samples for each update.
        learning_rate: The rate at the start.
        optimizer: A name such as `"adam"`, or any Optax optimiser.
        loss: The keys of `train.loss`, or a function of a batch's `Result` and its labels, target
            times or, for regression, target voltages.
        penalty: A function like `loss`, whose value is added to the loss.
        augment: The keys of `train.augment`, which vary the training samples.
        relative_steps: Whether the rate is a share of each parameter's size.
        schedule: How the rate falls.
        decay_epochs: The epochs in which the exponential schedule falls by a factor of e.
        warmup_epochs: The epochs over which the rate first rises.
        weight_decay: The strength with which weights shrink, against overfitting.
        clip_norm: The largest norm of the whole gradient.
        delay_rate: The delays' learning rate, as a multiple of the others'.
        frozen: What is not learned: kinds of parameter such as `"delays"`, and layers by name.
        sparsity: The share of each layer's weights that is pruned, in the first half of training.
        patience: Stop after so many epochs with no better validation score.
        engine: What computes the gradients; `"auto"` takes the fastest that suits.
        gradient: A spike's derivative: `"spike_time"`, or a `"surrogate"`.
        pretrain_epochs: So many first epochs only pull the output spikes into the trial.
        keep: Whether to keep the epoch with the best validation score, or the last.
        ridge: Whether the outputs' weights start from ridge regression.
        balance: Whether each class weighs the same, however rare it is.
        **settings: Any other name is refused, with the nearest one that exists.

    Returns:
        The trained `net`, the `epoch` at which it was kept, and the `history` of all epochs.

    Examples:
        >>> import snnhw
        >>> data = snnhw.load_data("yinyang")
        >>> trained = snnhw.train(snnhw.new_network(data), data, progress=False)
        >>> snnhw.evaluate(trained.net, data).accuracy > 0.8
        True
    """
    settings = given_settings(locals(), TrainSettings)
    custom = split_off(settings, penalty)
    parsed = validate(TrainSettings, settings, "train")
    require_network(net)
    require_dataset(dataset)
    stored = stored_in(checkpoint)
    dataset = as_it_was_split(dataset, stored)
    net = as_it_was_encoded(_as_it_began(net, dataset, stored), stored)
    check_data(net, dataset)
    net, exact = with_class_names(net, dataset), tries_again(parsed, custom.get("optimiser"), net)
    parsed = filled(parsed, training_keys(net, dataset), stored.get("train"), exact)
    if net.dt is not None:
        parsed, dataset = with_stepped_defaults(parsed), suited_dataset(net, dataset, parsed)
    file = open_checkpoint(checkpoint, net, dataset, seed, train=parsed)
    exact |= tries_again(parsed, custom.get("optimiser"), net) or bool(file and file.predates_grids)
    net = with_record(net, parsed)
    if exact and uses_surrogate(net, parsed.engine, parsed.gradient):
        raise InputError("optimizer: needs exact gradients, which steps lack; choose another")
    engine = exact_engine(net) if parsed.engine == "auto" and exact else parsed.engine
    host = Host(net, engine, parsed.frozen, parsed.gradient)
    if not host.stepped:
        net = replace(net, steps=None)  # they would say that it was trained on them
    trainer = Trainer(net, dataset, parsed, host, seed=seed, mask=mask, **custom)
    if file:
        trainer.restore(file)
    trained = trainer.run(file, "train" if progress else None, on_epoch)
    if parsed.epochs > parsed.pretrain_epochs and parsed.loss.kind != "pretraining":
        _warn_if_unlearned(trainer, trained, dataset, parsed)
    return trained


def _warn_if_unlearned(
    trainer: Trainer, trained: Trained, dataset: Dataset, settings: TrainSettings
) -> None:
    """By the test split, as a run does: the validation score flatters, since it chose the epoch."""
    for split in filter(len, (dataset.test, dataset.validation)):
        with suppress(InputError):  # a test sample beyond the spike budget must not cost the result
            found = trainer.answers(trained.net, split)
            return Judge(trained.net, dataset, split).training(trained, settings, found).warn()
