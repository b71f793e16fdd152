"""Each neuron of the source reaches the target's neuron of the same number."""

import numpy as np

from snnhw.graph.connectivity.base import Connectivity, Entries


class OneToOne(Connectivity):
    kind: str = "one_to_one"

    def sides(self, weights):
        return weights[0], weights[0]

    def entries(self, weights):
        return Entries(*[np.arange(weights[0])] * 3)
