"""From settings, or from a command's `--data`, to samples."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from snnhw.data.builtin import load_builtin
from snnhw.data.config import DataConfig
from snnhw.data.dataset import Dataset, Split
from snnhw.data.encoders import Encoder
from snnhw.files import PathLike
from snnhw.settings import validate


def load_dataset(config: DataConfig, *, base: Path = Path()) -> Dataset:
    """Load and split a data set. Relative paths start at `base`."""
    dataset = load_builtin(config, base)
    return replace(
        dataset,
        train=_limit(dataset.train, config.train_limit),
        validation=_limit(dataset.validation, config.validation_limit),
        test=_limit(dataset.test, config.test_limit),
    )


def load_samples(source: PathLike, encoder: Encoder | None, classes: Sequence[str] = ()) -> Split:
    return load_dataset(validate(DataConfig, {"name": source}, "--data")).test


def _limit(split: Split, limit: int | None) -> Split:
    return split if limit is None or limit >= len(split) else split.subset(np.arange(limit))
