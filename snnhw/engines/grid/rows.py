"""The rows of the arrays that both versions of the engine fill, and what a trial leaves."""

from typing import Any, NamedTuple

LANES = 16

# Of the rules' table, as the fields of `Leaky` and `Quadratic`.
X, CURRENT, CURRENT_KEPT, Y, DIRECT, THROUGH, PUSH, PULL = range(8)
VOLTAGE, VOLTAGE_KEPT, CHARGE, DRIFT, THRESHOLD, LEAST_RISE = X, Y, DIRECT, THROUGH, PUSH, PULL
RULE_ROWS = 8

# Of a state, and of `Trial.ends`.
FIRST, FLOWING, SECOND, LATE, COUNT, LEVEL = range(6)
GAIN = 3  # of a quadratic state alone: the most that any earlier change of its angle has grown
STATE_ROWS, END_ROWS = 4, 6

# A neuron that lingers at its threshold amplifies changes without bound, and a few such spikes
# would make up the whole gradient. The gain is held to this over `pull`, which is ever more as the
# step shrinks.
MOST_GAIN = 0.8


class Trial(NamedTuple):
    """What a batch did.

    The rows of `ends` are x or the voltage; the current; y or the highest voltage; the input that
    was still on its way; the count of spikes; and zeros that move as the sum over all steps of the
    voltage, or of the pair's angle.
    """

    ends: Any  # samples × END_ROWS × lanes
    spikes: tuple[Any, ...]  # for each layer, samples × neurons × slots: in steps, padded with inf
