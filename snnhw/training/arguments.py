"""What the public training functions do with their arguments."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from snnhw.data.dataset import Dataset
from snnhw.engines.pytree import Network
from snnhw.files import PathLike
from snnhw.settings import Settings
from snnhw.training.checkpoint import GRID, Checkpoint, data_digest, digest


class _Default:
    def __repr__(self) -> str:
        return "default"


DEFAULT: Any = _Default()  # None cannot stand for it, as that turns some settings off
Keys = Mapping[str, Any]


def given_settings(arguments: Keys, *schemas: type[Settings]) -> dict[str, Any]:
    """The settings among a function's arguments. Unknown ones stay, to be refused by name."""
    names = (name for schema in schemas for name in schema.model_fields)
    given = {name: arguments.get(name, DEFAULT) for name in names} | arguments["settings"]
    return {name: value for name, value in given.items() if value is not DEFAULT}


def split_off(settings: dict[str, Any]) -> dict[str, Any]:
    """Take `loss` and `optimizer` out of the settings if they are a function and an optimiser."""
    custom = {}
    if callable(settings.get("loss")):
        custom["loss"] = settings.pop("loss")
    if not isinstance(settings.get("optimizer", ""), str):
        custom["optimiser"] = settings.pop("optimizer")
    return custom


def open_checkpoint(
    path: PathLike | None, net: Network, dataset: Dataset, seed: int, **sections: Settings
) -> Checkpoint | None:
    if path is None:
        return None
    settings = {name: section.model_dump(mode="json") for name, section in sections.items()}
    given = {"seed": seed, "the network's digest": digest(net), GRID: net.steps}
    given |= data_digest(dataset)
    return Checkpoint(Path(path), settings | given, resume=Path(path).exists())
