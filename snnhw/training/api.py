"""Training from Python. Keyword settings are the keys of an experiment's sections."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from snnhw.backends.base import Backend
from snnhw.backends.emulator import Emulator
from snnhw.compiler.targets import load_recipe, load_target
from snnhw.data.config import EncoderConfig
from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.errors import InputError, require_type
from snnhw.files import PathLike
from snnhw.graph.network import with_steps
from snnhw.graph.target import Recipe, Target
from snnhw.settings import Settings, validate
from snnhw.simulation.pytree import Network, on_device
from snnhw.training.checkpoint import GRID, Checkpoint, data_digest, digest
from snnhw.training.data_checks import check_data, require_dataset, with_class_names
from snnhw.training.engine_choice import exact_engine
from snnhw.training.finetune import (
    Tuned,
    compile_on_data,
    for_target,
    pinned,
    require_tunable,
    tune,
)
from snnhw.training.host import Host
from snnhw.training.initialise import new_model
from snnhw.training.loop import Forward, Trained, Trainer
from snnhw.training.many_chips import ManyChips
from snnhw.training.optimisers import tries_again
from snnhw.training.settings import LoopSettings, NetworkSettings, TrainSettings
from snnhw.training.stepped_task import suited_dataset, with_stepped_defaults
from snnhw.training.surrogate import SurrogateHost


def new_network(
    dataset: Dataset, encoder: Mapping[str, Any] | None = None, *, seed: int = 0, **settings: Any
) -> Network:
    """A network for `dataset`, from the keys of `network:`, with its `encoder:` fitted."""
    require_dataset(dataset)
    require_type("encoder", encoder or {}, Mapping, 'give its keys, as in {"kind": "latency"}')
    network = validate(NetworkSettings, settings, "new_network")
    config = validate(EncoderConfig, encoder or {}, "new_network: encoder")
    fitted = fit_encoder(config, dataset, network.duration)
    return on_device(new_model(network, fitted, dataset, seed))


def _split_off(settings: dict[str, Any]) -> dict[str, Any]:
    """`loss` and `optimizer` are settings, unless they are a function and an Optax optimiser."""
    own = {}
    if callable(settings.get("loss")):
        own["loss"] = settings.pop("loss")
    if not isinstance(settings.get("optimizer", ""), str):
        own["optimiser"] = settings.pop("optimizer")
    return own


def _checkpoint(
    path: PathLike | None, net: Network, dataset: Dataset, seed: int, **sections: Settings
) -> Checkpoint | None:
    if path is None:
        return None
    settings = {name: section.model_dump(mode="json") for name, section in sections.items()}
    given = {"seed": seed, "the network's digest": digest(net), GRID: net.steps}
    given |= data_digest(dataset)
    return Checkpoint(Path(path), settings | given, resume=Path(path).exists())


def train(
    net: Network,
    dataset: Dataset,
    *,
    seed: int = 0,
    mask: Network | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    on_epoch: Callable[[int, Network], object] | None = None,
    **settings: Any,
) -> Trained:
    """Train on the host, with the keys of `train:`.

    `loss` may also be a function of a batch's `Result` and its labels or target times, and
    `optimizer` any Optax optimiser. `mask` is a network with 0 for each parameter that stays
    fixed. If the file `checkpoint` exists, training goes on from it. `on_epoch` is called
    with the number and the network of each epoch that ends.
    """
    own = _split_off(settings)
    parsed = validate(TrainSettings, settings, "train")
    check_data(net, dataset)
    net = with_class_names(net, dataset)
    if net.dt is not None:
        parsed, dataset = with_stepped_defaults(parsed), suited_dataset(net, dataset, parsed)
    file = _checkpoint(checkpoint, net, dataset, seed, train=parsed)
    exact = tries_again(parsed, own.get("optimiser"), net) or (file and file.predates_grids)
    host: Forward
    if net.dt is not None:
        if exact:
            raise InputError("optimizer: needs exact gradients, which steps lack; choose another")
        host = SurrogateHost(net)
    else:
        engine = exact_engine(net) if parsed.engine == "auto" and exact else parsed.engine
        host = Host(net, engine, parsed.frozen)
        if not host.on_grid:
            net = replace(net, steps=None)  # they would say that it was trained on them
    trainer = Trainer(net, dataset, parsed, host, seed=seed, mask=mask, **own)
    if file:
        trainer.restore(file)
    return trainer.run(file, "train" if progress else None, on_epoch)


def finetune(
    net: Network,
    dataset: Dataset,
    target: PathLike | Target = "mismatch20",
    recipe: PathLike | Recipe = "default",
    *,
    backend: Backend | None = None,
    chips: Literal["one", "many"] = "one",
    steps: int | None = None,
    weight_bits: int | None = None,
    seed: int = 0,
    mask: Network | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    **settings: Any,
) -> Tuned:
    """Train with `backend` in the loop; by default that is the emulator of the target's chip 0.

    It takes the training keys of `finetune:`, and `loss`, `augment` and `engine` as `train` does.
    With `chips="many"`, each batch meets another emulated chip. An import is first converted to
    the neurons that the target has.
    """
    own = _split_off(settings)
    shared = {key: settings.pop(key) for key in ("loss", "augment", "engine") if key in settings}
    task = validate(TrainSettings, shared, "finetune")
    parsed = validate(LoopSettings, settings, "finetune")
    recipe = load_recipe(recipe, steps=steps, weight_bits=weight_bits)
    require_tunable(net)
    recipe = pinned(net, recipe)
    check_data(net, dataset)
    net = for_target(with_class_names(with_steps(net, steps), dataset), load_target(target))[0]
    if net.dt is not None:
        parsed, dataset = with_stepped_defaults(parsed), suited_dataset(net, dataset, task)
    if chips != "one":
        if chips != "many" or backend is not None:
            raise InputError('chips: expected "one", or "many" with no backend')
        backend, parsed = ManyChips(chip_seed=seed), parsed.model_copy(update={"calibrate": False})
    return tune(
        net,
        compile_on_data(net, dataset, target, recipe, parsed.weight_range),
        dataset,
        backend or Emulator(),
        parsed,
        task,
        seed=seed,
        mask=mask,
        checkpoint=_checkpoint(checkpoint, net, dataset, seed, train=task, finetune=parsed),
        title="finetune" if progress else None,
        **own,
    )
