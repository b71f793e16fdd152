"""Networks that are more than a chain."""

from dataclasses import replace

import numpy as np

import snnhw
from snnhw.neurons.stepped_lif.settings import SteppedLIF

CONVOLUTION = {"kind": "convolution", "image": (1, 3, 3)}
LISTED = {"kind": "sparse", "shape": (3, 9), "rows": [0, 1, 2, 2], "columns": [0, 4, 8, 1]}


def mixed_graph(seed=0):
    """Theta under a convolution, QIF with a skip, and a LIF with a bias that never fires."""
    rng = np.random.default_rng(seed)
    kernel = snnhw.Projection("input", rng.normal(0.3, 0.5, (2, 1, 2, 2)), None, CONVOLUTION)
    skip = snnhw.Projection("input", rng.uniform(1, 3, 4), rng.uniform(0, 0.3, 9), LISTED)
    maps = snnhw.Layer(None, rng.uniform(0, 0.5, 8), projections=(kernel,), name="maps")
    middle = snnhw.Layer(
        rng.normal(1.5, 1, (3, 8)),
        np.zeros(3),
        np.zeros(3),
        projections=(skip,),
        neuron=snnhw.QIF(),
    )
    last = snnhw.Layer(
        rng.normal(0, 1, (2, 3)),
        np.zeros(2),
        np.zeros(2),
        projections=(snnhw.Projection("maps", rng.normal(0, 0.5, (2, 8))),),
        neuron=snnhw.LIF(2.0, bias=0.3, fires=False),
        name="sum",
    )
    return snnhw.Network((maps, middle, last), snnhw.Theta(), 4.0, snnhw.Pseudo("off"))


def stepped_cycle(seed=0):
    """Two stepped layers on a cycle, with values in eighths, which a chip holds exactly."""
    rng = np.random.default_rng(seed)

    def eighths(*shape):
        return rng.integers(-3, 7, shape) / 8

    back = snnhw.Projection("second", eighths(5, 3), rng.integers(0, 4, 3) * 0.5)
    first = snnhw.Layer(
        eighths(5, 4),
        np.zeros(5),
        np.zeros(5),
        delays=rng.integers(0, 3, 4) * 0.5,
        projections=(back,),
        parameters={"bias": rng.integers(0, 3, 5) / 8},
    )
    skip = snnhw.Projection("input", eighths(3, 4))
    second = snnhw.Layer(
        eighths(3, 5), np.zeros(3), np.zeros(3), projections=(skip,), name="second"
    )
    return snnhw.Network((first, second), SteppedLIF(), 12.0, dt=0.5)


def changed(net, index, **fields):
    layers = list(net.layers)
    layers[index] = replace(layers[index], **fields)
    return replace(net, layers=tuple(layers))
