"""What the public training functions do with their arguments."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from snnhw.data.dataset import Dataset
from snnhw.engines.pytree import Network
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.settings import Settings
from snnhw.training.checkpoint import GRID, Checkpoint, data_digest, digest, stored_settings
from snnhw.training.objective import Loss, Penalised
from snnhw.training.suggestions.earlier import DEFAULTS, is_earlier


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


def split_off(settings: dict[str, Any], penalty: Loss | None) -> dict[str, Any]:
    """Take `loss` and `optimizer` out of the settings if they are a function and an optimiser."""
    custom: dict[str, Any] = {}
    if callable(settings.get("loss")):
        custom["loss"] = settings.pop("loss")
    if penalty is not None:
        if not callable(penalty):
            raise InputError(f"penalty: expected a function (result, labels), got {penalty!r:.60}")
        custom["loss"] = Penalised(custom.get("loss"), penalty)
    if not isinstance(settings.get("optimizer", ""), str):
        custom["optimiser"] = settings.pop("optimizer")
    return custom


def stored_in(path: PathLike | None) -> Keys:
    """The settings of the training that is resumed, if any."""
    return {} if path is None else stored_settings(Path(path))


def open_checkpoint(
    path: PathLike | None, net: Network, dataset: Dataset, seed: int, **sections: Settings
) -> Checkpoint | None:
    if path is None:
        return None
    settings = {name: section.model_dump(mode="json") for name, section in sections.items()}
    given = {"seed": seed, "the network's digest": digest(net), GRID: net.steps}
    stored = stored_in(path)
    given |= data_digest(dataset, stored) | ({} if is_earlier(stored) else {DEFAULTS: 2})
    return Checkpoint(Path(path), settings | given, resume=Path(path).exists())
