"""A network's sizes and its batches of input spikes, as export_task.py wrote them."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np


class Task:
    """`alpha` and `beta` are what a step leaves of the current and of the voltage."""

    def __init__(self, path: str) -> None:
        self._file = np.load(path)
        sizes = json.loads(self._file["sizes"].item())
        self.inputs, self.hidden, self.outputs = (sizes[x] for x in ("inputs", "hidden", "outputs"))
        self.steps, self.taps, self.recurrent = sizes["steps"], sizes["taps"], sizes["recurrent"]
        self.alpha, self.beta = sizes["alpha"], sizes["beta"]
        self.epochs, self.seed = sizes["epochs"], sizes["seed"]

    def count(self, split: str) -> int:
        """Its batches; for `train`, those of all epochs."""
        return sum(name.startswith(f"{split}_cells_") for name in self._file.files)

    def batches(self, split: str) -> Iterator[tuple[Any, Any]]:
        """Spike counts as bytes, steps × samples × inputs, and the labels."""
        for number in range(self.count(split)):
            labels = self._file[f"{split}_labels_{number}"].astype(np.int64)
            raster = np.zeros((self.steps, len(labels), self.inputs), np.uint8)
            np.add.at(raster.reshape(-1), self._file[f"{split}_cells_{number}"], np.uint8(1))
            yield raster, labels
