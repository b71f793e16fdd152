"""Every neuron of the source reaches every neuron of the target."""

import numpy as np

from snnhw.arrays import Floats
from snnhw.errors import InputError
from snnhw.graph.connectivity.base import Connectivity, Entries, Matrix, Shape


class Dense(Connectivity):
    """The weights are target neurons × source neurons."""

    kind: str = "dense"

    def sides(self, weights: Shape) -> tuple[int, int]:
        if len(weights) != 2 or 0 in weights:
            raise InputError(f"has the shape {weights}; expected neurons × inputs")
        return weights[0], weights[1]

    def shares_maps(self) -> bool:
        return True

    def entries(self, weights: Shape) -> Entries:
        taps = np.arange(weights[0] * weights[1])
        return Entries(taps // weights[1], taps % weights[1], taps)

    def matrix(self, weights: Floats) -> Matrix:
        return weights


DENSE = Dense()
