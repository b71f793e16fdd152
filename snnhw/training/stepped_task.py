"""What training a network in steps starts from: its defaults and its data."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.engines.pytree import Network
from snnhw.errors import InputError
from snnhw.graph.ends import input_encoder
from snnhw.signals.augment import AugmentConfig
from snnhw.signals.encoders import suited
from snnhw.signals.events import Events
from snnhw.signals.input_checks import check_split
from snnhw.training.settings import Descent, TrainSettings

D = TypeVar("D", bound=Descent)
# An import's weights have any size, so steps are relative.
_DEFAULTS = {
    "epochs": 10,
    "batch_size": 32,
    "optimizer": "adam",
    "learning_rate": 0.01,
    "relative_steps": True,
    "clip_norm": 1.0,
}


def with_stepped_defaults(settings: D) -> D:
    unset = _DEFAULTS.keys() - settings.model_fields_set
    return settings.model_copy(update={key: _DEFAULTS[key] for key in unset})


def suited_dataset(net: Network, dataset: Dataset, task: TrainSettings) -> Dataset:
    """With rasters checked and events in the network's time, or a refusal of the task."""
    if not dataset.classes:
        raise InputError("data: a network in steps learns only classes; give those as labels")
    encoder, splits = input_encoder(net), {}
    for name in ("train", "validation", "test"):
        splits[name] = suited(encoder, getattr(dataset, name), f"the {name} split")
        if net.encoder is None:  # else `check_data` does
            check_split(encoder, splits[name], f"the {name} split")
    some = dataset.train.take(np.arange(min(1, len(dataset.train))))
    plain = net.encoder or (isinstance(some, Events) and some.values is None)
    if task.augment != AugmentConfig() and not plain:
        raise InputError("train.augment: does not apply to rasters or values; remove it")
    return replace(
        dataset, train=splits["train"], validation=splits["validation"], test=splits["test"]
    )
