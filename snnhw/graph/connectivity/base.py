"""What the compiler and the engines ask of a connectivity."""

from abc import abstractmethod
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from snnhw.arrays import Floats, Ints
from snnhw.graph.limits import MAX_NEURONS
from snnhw.settings import Variant

Shape = tuple[int, ...]
Matrix = Any
"""Target neurons × source neurons, as a NumPy array or a SciPy CSR array."""

Length = Annotated[int, Field(ge=1, le=MAX_NEURONS)]
_Margin = Annotated[int, Field(ge=0, le=MAX_NEURONS)]
_BOTH_AXES = BeforeValidator(lambda value: (value, value) if isinstance(value, int) else value)
Lengths = Annotated[tuple[Length, Length], _BOTH_AXES]  # down and across, or one number for both
Margins = Annotated[tuple[_Margin, _Margin], _BOTH_AXES]


class Entries(NamedTuple):
    """One entry a synapse. Synapses between the same two neurons add up."""

    rows: Ints  # target neurons
    columns: Ints  # source neurons
    taps: Ints  # places in the flattened weights


class Connectivity(Variant):
    """The pattern of a projection's synapses. Each method takes the stored weights' shape."""

    kind: str = "dense"

    @abstractmethod
    def sides(self, weights: Shape) -> tuple[int, int]:
        """The sizes of the target and the source; an `InputError` if the weights do not fit."""

    @abstractmethod
    def entries(self, weights: Shape) -> Entries: ...

    def unrolled(self, weights: Shape) -> int:
        """A bound on the entries made beyond the stored weights. It allocates nothing."""
        return 0

    def matrix(self, weights: Floats) -> Matrix:
        from scipy.sparse import csr_array

        rows, columns, taps = self.entries(weights.shape)
        values = np.asarray(weights, np.float64).ravel()[taps]
        matrix = csr_array((values, (rows, columns)), shape=self.sides(weights.shape))
        matrix.eliminate_zeros()
        return matrix

    def shares_maps(self) -> bool:
        """Whether each slice of the weights' first axis feeds a block of targets, all alike."""
        return False
