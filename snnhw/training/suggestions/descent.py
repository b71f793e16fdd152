"""First settings for training, from the data's size and the kind of network."""

from typing import Any

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.signals.config import TIMED_KINDS
from snnhw.training.architecture import SPIKES_IN_A_MAP
from snnhw.training.suggestions.entries import Entry, rounded
from snnhw.training.suggestions.streams import TAU_STEPS

_UPDATES = 1500  # a small data set gets so many; a large one gets at least _FEWEST_EPOCHS
_FEWEST_EPOCHS, _MOST_EPOCHS = 20, 150
LOOP_EPOCHS = 10
_COSINE = "at the start; it falls to zero along a cosine"


def for_training(dataset: Dataset, kind: str, step: float | None, convolves: bool) -> list[Entry]:
    """The entries of `train`, for an encoder's `kind` and the `step` of the grid, if any."""
    samples = len(dataset.train)
    if step is None or dataset.train.target_times is not None:
        return _exactly(samples, classifies=bool(dataset.classes))
    decay = ("weight_decay", rounded(min(0.15, 40 / samples)), "against overfitting")
    restraint = [decay] if dataset.quantities else []
    if kind not in TIMED_KINDS and convolves:  # a pull to the same count everywhere does harm
        loss = {"spikes": SPIKES_IN_A_MAP, "spike_weight": 0.0005}
        return [*_on_grid(samples, loss, rate=0.05), *restraint]
    if kind not in TIMED_KINDS:
        return [*_on_grid(samples, {"spikes": 1}, rate=0.05), *restraint]
    augment: dict[str, Any] = {"time_shift": float(f"{TAU_STEPS * step:.12g}")}
    augment |= {"channel_shift": 2} if kind == "audio" else {"drop": 0.1}
    if kind == "events" and dataset.image_shape:
        augment |= {"shift": 2}
    varied = ("augment", augment, "remove time_shift if the classes differ in absolute time")
    return [*_on_grid(samples, {"spikes": 4}, rate=0.15), varied]


def for_the_loop(train: dict[str, Any]) -> dict[str, Any]:
    """The loop's keys that suit these of training. Its default rate suits only theta networks."""
    if not train.get("relative_steps"):
        return {}
    shared = ("batch_size", "optimizer", "relative_steps", "clip_norm", "frozen")
    return {key: train[key] for key in shared} | {"learning_rate": 0.015}


def _exactly(samples: int, classifies: bool) -> list[Entry]:
    batch = int(np.clip(samples // 10, 16, 128))
    epochs = int(np.clip(_UPDATES * batch // samples, _FEWEST_EPOCHS, _MOST_EPOCHS))
    entries: list[Entry] = [
        ("epochs", epochs, ""),
        ("batch_size", batch, ""),
        ("learning_rate", 0.005 if classifies else 0.02, _COSINE),
    ]
    if classifies:
        loss = {"temperature": 0.2, "early_spike": 0.5, "deadline": None}
        entries += [
            ("weight_decay", 0.2, "against overfitting"),
            ("loss", loss, "the right output should fire first, and in time"),
        ]
    return entries


def _on_grid(samples: int, loss: dict[str, float], rate: float) -> list[Entry]:
    batch = int(np.clip(samples // 100, 32, 128))
    return [
        ("epochs", int(np.clip(2000 * batch // samples, 10, 150)), ""),
        ("batch_size", batch, ""),
        ("optimizer", "adam", ""),
        ("learning_rate", rate, _COSINE),
        ("relative_steps", True, "the rate is a share of each layer's first weights"),
        ("clip_norm", 1.0, ""),
        ("frozen", ["delays", "v_init", "i_init"], "what is not learned"),
        ("loss", loss, "that a hidden neuron should fire in a sample"),
    ]
