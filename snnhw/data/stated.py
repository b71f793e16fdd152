"""The keys that state what was guessed about a file, for an experiment that is written down."""

from pathlib import Path
from typing import Any

from snnhw.data.config import DataConfig, Source
from snnhw.data.contents import Contents
from snnhw.data.dataset import Dataset
from snnhw.data.quantities import MOST_PLAIN_CLASSES
from snnhw.data.streams.files import Reader, held_out, load_streams


def stated_config(config: DataConfig, contents: Contents, dataset: Dataset) -> DataConfig:
    """The config with the guesses stated, so that it reads the same data without their notes.

    What only the user can decide, such as `group` or `time_zero` in doubt, still gives a warning.
    """
    keys: dict[str, Any] = {key: x for key, x in contents.found.items() if not getattr(config, key)}
    keys["label"] = contents.label_name or config.label
    keys["ignore"] = tuple(dict.fromkeys(config.ignore + contents.unused))
    if isinstance(config.validation, Source) or isinstance(config.test, Source):
        keys.pop("sheet", None)  # their sheets may have other names
    if contents.test and "test" not in config.model_fields_set:
        keys["test"] = Source(path=str(contents.test))
    if "categories" in contents.found:  # the user may have listed only some
        keys["categories"] = contents.found["categories"]
    if dataset.quantities:
        keys["task"] = "regression"
    elif len(dataset.classes) > MOST_PLAIN_CLASSES and not contents.named_classes:
        keys["task"] = "classification"
    return config.model_copy(update=keys)


def stated_streams(config: DataConfig) -> tuple[Dataset, DataConfig, tuple[str, ...]]:
    """The data set, the config with the guesses stated, and the splits that come apart."""
    dataset = load_streams(config, Path(), reader := Reader(config))
    keys = {"layout": "stream", "task": dataset.train.task, "label": reader.label or config.label}
    return dataset, config.model_copy(update=keys), tuple(held_out(Path(config.path or ""), config))
