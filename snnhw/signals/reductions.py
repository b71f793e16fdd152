"""What makes many inputs fewer, before they are encoded."""

import math
from functools import lru_cache

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from snnhw.arrays import Array, Floats, Ints
from snnhw.settings import Settings


class Components(Settings):
    """Linear combinations of a row's features: `(row - mean) @ weights.T`, in float64."""

    mean: tuple[float, ...] = Field(min_length=1, repr=False)
    weights: tuple[tuple[float, ...], ...] = Field(min_length=1, repr=False)

    @model_validator(mode="after")
    def _check(self) -> "Components":
        if {len(row) for row in self.weights} != {len(self.mean)}:
            raise ValueError("each row of weights must be as long as mean")
        return self

    def __hash__(self) -> int:
        return hash(self.weights[0][:8])  # it is hashed for every batch

    @property
    def arrays(self) -> tuple[Floats, Floats]:
        """The mean, and the weights as features × components."""
        return _arrays(self)

    def of(self, rows: Array) -> Array:
        mean, weights = self.arrays
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray((rows - mean) @ weights, np.float32)


@lru_cache(maxsize=8)
def _arrays(components: Components) -> tuple[Floats, Floats]:
    return np.array(components.mean), np.array(components.weights).T.copy()


class Patches(Settings):
    """The pixels in each square of a camera share a channel, for each polarity."""

    camera: tuple[PositiveInt, PositiveInt]  # height and width
    size: PositiveInt

    @property
    def shape(self) -> tuple[int, int]:
        return math.ceil(self.camera[0] / self.size), math.ceil(self.camera[1] / self.size)

    def count(self, channels: int) -> int:
        return math.ceil(channels / math.prod(self.camera)) * math.prod(self.shape)

    def of(self, channels: Ints) -> Ints:
        (height, width), (rows, columns) = self.camera, self.shape
        polarity, y, x = channels // (height * width), channels // width % height, channels % width
        return np.asarray((polarity * rows + y // self.size) * columns + x // self.size)
