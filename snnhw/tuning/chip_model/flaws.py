"""What may be wrong with a layer: each flaw's design value, its likely size and its range."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from snnhw.engines.stepped.flawed import DEPRESSIONS, MOST_LATENCY
from snnhw.graph.neuron import Neuron
from snnhw.neurons.custom.settings import CustomNeuron

OF_NEURON = "neuron."  # before the name of one of the neuron's parameters
OF_INPUT = "input_"
SYNAPSE_SPREAD, BIT_SPREAD = 0.2, 0.1


class Flaw(NamedTuple):
    """A factor is held as its logarithm, a voltage in swings, and a time in steps."""

    design: float
    common_spread: float  # expected of the layer as a whole
    neuron_spread: float  # and of its neurons around that
    low: float = -3.0
    high: float = 3.0
    rare: float = 1.0  # 0 for one that most chips have


_FACTOR = Flaw(0.0, 0.3, 0.25, rare=0)
_DEPRESSION = Flaw(0.0, 0.2, 0.001, 0.0, 5.0)
_OF_ANY = {
    "gain": _FACTOR,
    "inhibition": Flaw(0.0, 0.3, 0.05, rare=0),
    "compression": Flaw(0.0, 0.3, 0.03),  # how much weaker the largest weight is than a small one
    "crosstalk": Flaw(0.0, 0.05, 0.01, -0.5, 0.5),  # from each neighbouring source
    "offset": Flaw(0.0, 0.1, 0.1),  # of the first voltage
    "bias": Flaw(0.0, 0.1, 0.1),  # gathered in a time constant
    "latency": Flaw(0.0, 1.0, 0.1, 0.0, MOST_LATENCY),
    "tail": Flaw(0.0, 0.2, 0.03, -1.0, 1.0),  # of an input, which follows it slowly
    "tail_time": Flaw(math.log(8), 1.0, 0.1, 0.0, 6.0),
    "read_noise": Flaw(math.log(0.2), 2.0, 0.2, -7.0, 2.0, rare=0),
    "gain_drift": Flaw(0.0, 0.05, 0.05),  # in the course of the run
    "bias_drift": Flaw(0.0, 0.02, 0.02),
    **{OF_INPUT + name: _DEPRESSION for name in DEPRESSIONS},  # only the first layer's count
}
_OF_FINITE_VOLTAGES = {
    "saturation": Flaw(0.0, 0.2, 0.02, 0.0, 30.0),
    "floor": Flaw(1.0, 1.0, 0.1, -0.5, 20.0),
    "floor_pull": Flaw(0.0, 1.0, 0.02, 0.0, 1.0),
}
_OF_INTEGRATORS = {
    "ceiling": Flaw(1.0, 1.0, 0.1, -0.5, 20.0),
    "ceiling_pull": Flaw(0.0, 0.2, 0.02, 0.0, 1.0),
}
_OF_SPIKES = {
    **dict.fromkeys(DEPRESSIONS, _DEPRESSION),
    # What a spike takes from the voltage, all told. If it could add, the model might run away.
    "adaptation": Flaw(0.0, 0.3, 0.03, 0.0, 3.0),
    "adaptation_time": Flaw(math.log(16), 1.0, 0.1, 0.0, 6.0),
    "noise": Flaw(math.log(0.2), 2.0, 0.5, -6.0, 1.0, rare=0),  # how unsure the margin is
    "lost": Flaw(math.log(0.01), 2.0, 1.0, -9.0, -0.01, rare=0),
    "spontaneous": Flaw(math.log(1e-3), 2.0, 1.0, -12.0, -0.5, rare=0),
}
_OF_RESETS = {"reset": Flaw(0.0, 0.2, 0.2, -3.0, 0.7), "refractory": Flaw(0.0, 2.0, 0.2, 0.0, 16.0)}


@cache
def flaws_of(neuron: Neuron) -> dict[str, Flaw]:
    flaws = dict(_OF_ANY)
    flaws |= {OF_NEURON + name: _FACTOR for name in (*neuron.times, *neuron.decays)}
    if isinstance(neuron, CustomNeuron):  # in units of their natural size
        others = (name for name in neuron.parameters if name not in neuron.times)
        rare = type(neuron) is not CustomNeuron  # a user's own may be there to be found
        flaws |= {OF_NEURON + name: Flaw(0.0, 0.5, 0.1, -10.0, 10.0, rare) for name in others}
    flaws |= {} if neuron.diverges else _OF_FINITE_VOLTAGES
    flaws |= _OF_SPIKES if neuron.can_fire else _OF_INTEGRATORS
    return flaws | (_OF_RESETS if neuron.can_fire and not neuron.diverges else {})


def columns(neuron: Neuron) -> Flaw:
    """Each field for all of its flaws, as a column."""
    return Flaw._make(np.array(list(flaws_of(neuron).values()), np.float32).T[:, :, None])
