"""The keys of a training that the user leaves open.

They come from the checkpoint that is resumed, or else from the network's last training, or else
from the data.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from snnhw.data.dataset import Dataset
from snnhw.graph.network import Network
from snnhw.graph.training_record import TrainingRecord
from snnhw.settings import validate
from snnhw.training.settings import PARAMETERS, Descent, TrainSettings
from snnhw.training.suggestions.defaults import merged
from snnhw.training.suggestions.descent import RELATIVE_RATE, Outline, for_training
from snnhw.training.suggestions.entries import as_keys

D = TypeVar("D", bound=Descent)

_GENTLY_EARLY = 0.1
_KINDS = set(PARAMETERS)
# These say how long and where one training runs, or what one phase of it is for.
_OF_ONE_TRAINING = {"epochs": True, "pretrain_epochs": True, "engine": True, "loss": {"kind"}}


def with_record(net: Network, settings: TrainSettings) -> Network:
    """So that its next training goes on in the same way. Frozen weights and layers thaw."""
    keys = settings.model_dump(mode="json", exclude=_OF_ONE_TRAINING)  # type: ignore[arg-type]
    keys["frozen"] = [x for x in settings.frozen if x in _KINDS - {"weights", "recurrent"}]
    keys["ridge"] = False  # which would discard what the outputs have learned
    return replace(net, training=TrainingRecord(keys))


def training_keys(net: Network, dataset: Dataset) -> dict[str, Any]:
    """Those that `net` remembers, over those that its data suggests."""
    keys = as_keys(for_training(dataset, Outline.of(net))) if net.suggested else {}
    validate(TrainSettings, net.training.settings, "the network's record of its training")
    return keys | dict(net.training.settings)


def filled(
    settings: D,
    usual: Mapping[str, Any],
    stored: Mapping[str, Any] | None = None,
    exact: bool = False,
) -> D:
    """With each open key as `stored` in a checkpoint, or else as `usual`."""
    given, keys = settings.model_dump(exclude_unset=True), dict(usual)
    if given.get("gradient") == "auto":
        del given["gradient"]
    if stored:  # a key that it lacks is newer than it, and its default is the old behaviour
        keys = {key: x for key, x in stored.items() if key != "epochs"}
        keys |= {"epochs": usual["epochs"]} if "epochs" in usual else {}
    else:
        _suit(keys, given, exact)
    frozen = given.get("frozen")
    if frozen and _KINDS.isdisjoint(frozen):  # to freeze a layer is not to thaw a kind
        given["frozen"] = [*frozen, *(x for x in keys.get("frozen", ()) if x in _KINDS)]
    return validate(type(settings), merged(keys, given), "train")


def _suit(keys: dict[str, Any], given: Mapping[str, Any], exact: bool) -> None:
    """Change the usual keys that would defeat the given ones."""
    if (relative := given.get("relative_steps")) not in (None, keys.get("relative_steps", False)):
        keys.pop("learning_rate", None)
        keys |= {"learning_rate": RELATIVE_RATE} if relative else {}
    if given.get("loss", {}).get("deadline"):  # with both, outputs fire before their input comes
        keys["loss"] = {key: x for key, x in keys.get("loss", {}).items() if key != "early_spike"}
    elif given.get("loss", {}).get("early_spike", 0) > _GENTLY_EARLY and keys.get("loss", {}).get(
        "deadline"
    ):
        keys["loss"] = keys["loss"] | {"deadline": None}
    if "delay_rate" in given:
        keys["frozen"] = [x for x in keys.get("frozen", ()) if x != "delays"]
    if exact or given.get("engine") in ("jax", "kernel"):  # these need the grid
        keys.pop("gradient", None)
        keys["loss"] = {key: x for key, x in keys.get("loss", {}).items() if key != "spikes"}
