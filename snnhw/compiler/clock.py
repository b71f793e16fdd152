"""Synapses from the clock, which bring a stock LIF from zero to its initial state."""

import numpy as np

from snnhw.arrays import Array
from snnhw.ir.compiled import CLOCK, Population, Projection


def clock_projections(
    inputs: Array, target: Population, channels: int, weight_bits: int, largest: int
) -> list[Projection]:
    """Deliver `inputs`, neurons × 2, at the target's steps 0 and 1.

    They reach up to `largest`, far more than a weight, so each projection carries one digit.
    """
    wide = np.zeros((target.size, channels), np.int32)
    wide[:, target.start - 1 : target.start + 1] = inputs
    digit = weight_bits - 1
    return [
        Projection(CLOCK, target.name, np.sign(wide) * ((abs(wide) >> at) % 2**digit), at)
        for at in range(0, largest.bit_length(), digit)
    ]
