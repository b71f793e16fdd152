"""The fields of a group in a `.net` file, checked as they are read."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from snnhw.arrays import Ints
from snnhw.errors import InputError
from snnhw.graph.connectivity.base import Shape
from snnhw.graph.limits import MAX_NEURONS

_EXACT = 2**24  # float32 holds every whole number up to this
_AGAIN = "write the file again with lava-dl's export_hdf5"


@dataclass(frozen=True)
class Fields:
    place: str  # such as `layer/0`
    tree: dict[str, Any]

    def __contains__(self, key: str) -> bool:
        return key in self.tree

    def refusal(self, key: str, text: str, fix: str = _AGAIN) -> InputError:
        return InputError(f"{self.place}/{key}: {text}; {fix}".lstrip("/"))

    def group(self, key: str) -> "Fields":
        if not isinstance(found := self.tree.get(key), dict):
            raise self.refusal(key, "is missing, or is no group")
        return Fields(f"{self.place}/{key}".lstrip("/"), found)

    def text(self, key: str) -> str:
        found = self.tree.get(key)
        found = found[0] if isinstance(found, list) and len(found) == 1 else found
        if not isinstance(found, str):
            raise self.refusal(key, "is missing, or is no text")
        return found

    def whole(
        self, key: str, low: int = -_EXACT, high: int = _EXACT, default: int | None = None
    ) -> Ints:
        found = self.tree.get(key, None if default is None else np.array(default))
        if not isinstance(found, np.ndarray) or not found.size:
            raise self.refusal(key, "is missing, or holds no numbers")
        values = found.astype(np.float64)
        if not (good := (values == np.rint(values)) & (low <= values) & (values <= high)).all():
            wanted = f"a whole number from {low:,} to {high:,}"
            raise self.refusal(key, f"holds {values[~good].flat[0]:g}, where {wanted} belongs")
        return values.astype(np.int64)

    def number(self, key: str, low: int, high: int, default: int | None = None) -> int:
        if (values := self.whole(key, low, high, default)).size != 1:
            raise self.refusal(key, f"holds {values.size:,} numbers, where one belongs")
        return int(values.flat[0])

    def pair(self, key: str, low: int) -> tuple[int, int]:
        """Down and across, of which the file may give one number for both."""
        if (values := self.whole(key, low, MAX_NEURONS).ravel()).size > 2:
            raise self.refusal(key, f"holds {values.size:,} numbers, where two belong")
        return int(values[0]), int(values[-1])

    def shape(self) -> Shape:
        shape = tuple(self.whole("shape", 1, MAX_NEURONS).ravel()[:4].tolist())
        if len(shape) > 3 or math.prod(shape) > MAX_NEURONS:
            raise self.refusal("shape", f"is past 3 axes or {MAX_NEURONS:,} neurons")
        return shape

    def each_neuron(self, key: str, values: Ints, shape: Shape) -> Ints:
        """From one value, or one for each channel."""
        if values.size not in (1, shape[0]):
            text = f"holds {values.size:,} numbers, where 1 or {shape[0]:,} belong"
            raise self.refusal(key, text)
        return np.repeat(values.ravel(), math.prod(shape) // values.size)
