"""The scale of a stepped LIF whose numbers are a chip's already: 1."""

import numpy as np

from snnhw.integer.arithmetic import largest_integer
from snnhw.integer.scales import Incoming, Scale
from snnhw.integer.step import Site
from snnhw.neurons.lif.step import MAX_BIAS_MANTISSA, MAX_THRESHOLD
from snnhw.neurons.stepped_lif.scaling import Dynamics

_LAVA_BITS = 8


def kept_scale(site: Site, weights: Incoming, clocked: bool) -> Scale | None:
    """None if training has moved the numbers, or if they do not fit."""
    dynamics, values = Dynamics.of(site), weights.entries()[1]
    bias = dynamics.bias * dynamics.span
    numbers = np.r_[values, dynamics.span, bias]
    if weights.least_range.any() or not np.allclose(numbers, np.rint(numbers), rtol=0, atol=1e-9):
        return None
    largest, peak = largest_integer(weights.bits), float(np.abs(values).max(initial=1))
    # Two's complement has one more level below zero, which is 2 where weights are even.
    reach = max(values.max(initial=1), -values.min(initial=0) - 2)
    exponent = int(np.ceil(np.log2(max(1, reach / largest))))
    single = peak <= largest << exponent and not (values % 2**exponent).any()
    fits = (
        (single or weights.bits >= _LAVA_BITS)
        and peak <= site.widths.accumulator
        and 2**exponent <= largest
        and reach <= weights.largest_weight
        and dynamics.span.max() < MAX_THRESHOLD
        and np.abs(np.rint(bias)).max() <= MAX_BIAS_MANTISSA
    )
    if not fits:
        site.warn(
            f"its whole numbers do not fit this target at {weights.bits} bits, so they are scaled "
            "and rounded; see what that costs with `snnhw evaluate`"
        )
        return None
    return Scale(np.ones(len(bias)), exponent, 0, clocked=clocked, exact=True)
