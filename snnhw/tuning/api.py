"""Training in the loop from Python."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, Literal

import optax

from snnhw.backends.base import Backend
from snnhw.backends.identity import chip_of
from snnhw.backends.registry import create_backend
from snnhw.compiler.targets import load_recipe, load_target
from snnhw.data.dataset import Dataset
from snnhw.engines.pytree import Network
from snnhw.engines.scope import Engine, Gradient
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.network import with_steps
from snnhw.graph.neuron import Neuron
from snnhw.graph.target import Recipe, Target
from snnhw.messages import warn
from snnhw.python_names import called_from_python
from snnhw.scoring.scores import measure_of
from snnhw.settings import validate
from snnhw.training.arguments import (
    DEFAULT,
    Keys,
    given_settings,
    open_checkpoint,
    split_off,
    stored_in,
)
from snnhw.training.data_checks import check_data, with_class_names
from snnhw.training.judgement import tuning_fault
from snnhw.training.objective import Loss
from snnhw.training.remedies import for_a_chip
from snnhw.training.settings import LoopSettings, Optimizer, TrainSettings
from snnhw.training.stepped_task import suited_dataset, with_stepped_defaults
from snnhw.training.suggestions.descent import for_the_loop
from snnhw.training.suggestions.open_keys import filled, training_keys
from snnhw.tuning.chip_model.file import Measurements
from snnhw.tuning.finetune import for_target, pinned, require_tunable, tune
from snnhw.tuning.job import Job, Tuned, compile_on_data
from snnhw.tuning.many_chips import ManyChips, for_many_chips


@called_from_python("finetune")
def finetune(
    net: Network,
    dataset: Dataset,
    target: PathLike | Target = "mismatch20",
    recipe: PathLike | Recipe = "default",
    *,
    backend: Backend | str | None = None,
    chips: Literal["one", "many"] = "one",
    steps: int | None = None,
    weight_bits: int | None = None,
    seed: int = 0,
    mask: Network | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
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
    patience: int | None = DEFAULT,
    engine: Engine = DEFAULT,
    gradient: Gradient = DEFAULT,
    calibrate: bool = DEFAULT,
    measure: Literal["auto", "state", "spikes"] = DEFAULT,
    pseudo: bool = DEFAULT,
    weight_range: float = DEFAULT,
    chip_samples: int | None = DEFAULT,
    model_epochs: int | None = DEFAULT,
    chip_neuron: Neuron | None = DEFAULT,
    measurements: PathLike | Measurements | None = None,
    **settings: Any,
) -> Tuned:
    """Train with a chip in the loop: it runs the forward pass, and the host finds the gradients.

    Settings that you leave out are chosen as for `train`, or else are those of an experiment's
    `finetune:` section. An import is first converted to the neurons that the target has.

    Args:
        net: The trained network.
        dataset: The data. It needs a validation split.
        target: The chip's description: a built-in name or a file.
        recipe: The steps and bits to compile with: a built-in name or a file.
        backend: What runs the network, open or by name; by default, the emulator of chip 0.
        chips: With `"many"`, each batch meets another emulated chip.
        steps: The time steps of a trial, in place of the recipe's.
        weight_bits: The bits of a weight, in place of the recipe's.
        seed: The seed of the batches and the augmentation.
        mask: A network with 0 for each parameter that stays fixed.
        checkpoint: A file for the state of training. If it exists, training goes on from it.
        progress: Whether to show a progress bar.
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
        patience: Stop after so many epochs with no better validation score.
        engine: What computes the gradients; `"auto"` takes the fastest that suits.
        gradient: A spike's derivative: `"spike_time"`, or a `"surrogate"`, which imports have.
        calibrate: Whether to fit a model of the chip, and take the gradients through it.
        measure: Whether pseudodynamics start from the chip's end state or from its spikes alone.
        pseudo: Whether pseudodynamics are on.
        weight_range: The least range of each neuron's weights on the chip.
        chip_samples: The most samples that the backend may run. With it, most of the training
            is done on the chip's model.
        model_epochs: The epochs on that model, all told.
        chip_neuron: The neuron that the chip really has, for a flaw that the model lacks.
        measurements: Those of an earlier result on this chip, or the file that they were saved to.
        **settings: Any other name is refused, with the nearest one that exists.

    Returns:
        What `train` returns, with the `compiled` network and the `samples` that the chip ran.

    Examples:
        >>> import snnhw
        >>> data = snnhw.load_data("yinyang")
        >>> net = snnhw.train(snnhw.new_network(data), data, progress=False).net
        >>> tuned = snnhw.finetune(net, data, "mismatch20", epochs=1, progress=False)
        >>> snnhw.evaluate(tuned.compiled, data).accuracy > 0.7
        True
    """
    settings = given_settings(locals(), LoopSettings, TrainSettings)
    custom = split_off(settings, penalty)
    keys = settings.keys() & {"loss", "augment", "engine", "gradient"}
    shared = {key: settings.pop(key) for key in sorted(keys)}
    task = validate(TrainSettings, shared, "finetune")
    parsed = validate(LoopSettings, settings, "finetune")
    recipe = load_recipe(recipe, steps=steps, weight_bits=weight_bits)
    require_tunable(net)
    recipe = pinned(net, recipe)
    check_data(net, dataset)
    usual, stored = training_keys(net, dataset), stored_in(checkpoint)
    task = filled(task, usual, stored.get("train"))
    parsed = filled(parsed, for_the_loop(usual, bool(dataset.train.task)), stored.get("finetune"))
    net = for_target(with_class_names(with_steps(net, steps), dataset), load_target(target))[0]
    if net.dt is not None:
        parsed, dataset = with_stepped_defaults(parsed), suited_dataset(net, dataset, task)
    if chips != "one":
        if chips != "many" or backend is not None:
            raise InputError('chips: expected "one", or "many" with no backend')
        backend, parsed = ManyChips(chip_seed=seed), for_many_chips(parsed, measurements)
        measurements = None
    target = load_target(target)
    with ExitStack() as opened:
        if backend is None or isinstance(backend, str):
            backend = opened.enter_context(create_backend(backend or "emulator"))
        job = Job(
            net,
            compile_on_data(net, dataset, target, recipe, parsed.weight_range),
            dataset,
            parsed,
            task,
            seed=seed,
            mask=mask,
            checkpoint=open_checkpoint(checkpoint, net, dataset, seed, train=task, finetune=parsed),
            title="finetune" if progress else None,
            chip=None if isinstance(backend, ManyChips) else chip_of(backend, target),
            **custom,
        )
        tuned = tune(job, backend, measurements)
    predicts = measure_of(dataset.validation) != "loss"
    if predicts and (fault := tuning_fault(tuned.net, dataset, task.balance, tuned.validation)):
        warn(f"{fault}. {for_a_chip(net, tuned.compiled, parsed)}")
    return tuned
