"""Synapses that are listed one by one."""

from typing import Any

import numpy as np
from pydantic import field_validator, model_validator

from snnhw.errors import InputError
from snnhw.graph.connectivity.base import Connectivity, Entries, Length, Shape
from snnhw.reprs import counted, shape_of


class Sparse(Connectivity):
    """Weight `k` leads from the source's neuron `columns[k]` to the target's neuron `rows[k]`."""

    kind: str = "sparse"
    shape: tuple[Length, Length]
    rows: Any
    columns: Any

    @field_validator("rows", "columns")
    @classmethod
    def _as_indices(cls, values: Any) -> Any:
        indices = np.asarray(values)
        if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise ValueError("expected a list of whole numbers")
        return indices.astype(np.int64)

    @model_validator(mode="after")
    def _check_range(self) -> "Sparse":
        for name, count in zip(("rows", "columns"), self.shape, strict=True):
            indices = getattr(self, name)
            if len(indices) != len(self.rows) or np.any((indices < 0) | (indices >= count)):
                raise ValueError(f"{name} must hold a number from 0 to {count - 1} for each weight")
        return self

    def sides(self, weights: Shape) -> tuple[int, int]:
        if weights != self.rows.shape:
            raise InputError(f"has the shape {weights}; expected {self.rows.shape}, as `rows` has")
        return self.shape

    def entries(self, weights: Shape) -> Entries:
        return Entries(self.rows, self.columns, np.arange(len(self.rows)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sparse) and all(
            np.array_equal(value, getattr(other, name)) for name, value in self
        )

    def __hash__(self) -> int:
        return hash((self.shape, len(self.rows)))

    def __repr__(self) -> str:
        return f"Sparse({shape_of(self)}, {counted(len(self.rows), 'synapse')})"

    __str__ = __repr__
