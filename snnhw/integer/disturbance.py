"""An imperfect chip's noise, drift and lost spikes, as integer functions of the trial."""

from snnhw.integer.arithmetic import Ops, Value, Widths, round_shift, saturate
from snnhw.integer.step import Outcome, Step, Values

DISTURBANCES = ("key", "noise", "loss", "drift")
"""Parameters that `snnhw.emulator.chip` adds: all four, or none."""

KEY_MASK = (1 << 31) - 1
CERTAIN_LOSS = 1 << 15  # a `loss` of this drops every spike
NOISE_PER_JOLT = 4096 / (2 * (256**2 - 1) / 12) ** 0.5  # the `noise` that gives jolts of σ = 1
DRIFT_ONE = 1 << 14  # a `drift` of this doubles the gain at the drift's peak
DRIFT_PERIOD = 1 << 20  # trials


def disturbed_update(
    op: Ops,
    step: Step,
    r: Values,
    p: Values,
    total: Value,
    widths: Widths,
    trial: Value,
    now: Value,
) -> Outcome:
    trial = trial & KEY_MASK
    bits = _scramble(p["key"] ^ _scramble(_scramble(trial) ^ now))
    triangular = (bits >> 23) + ((bits >> 15) & 255) - 255
    jolt = round_shift(op.product(triangular, p["noise"]), 4)

    # The gain follows a triangle wave that starts at zero and peaks at ±2**14.
    phase = (((trial & (DRIFT_PERIOD - 1)) >> 4) + (1 << 14)) & 0xFFFF
    wave = op.minimum(phase, (1 << 16) - phase) - (1 << 14)
    change = round_shift(op.product(p["drift"], wave), 6)
    total = total + round_shift(op.product(change, saturate(op, total, (1 << 23) - 1)[0]), 6)

    outcome = step.update(op, r, p, total, widths, jolt)
    lost = (bits & (CERTAIN_LOSS - 1)) < p["loss"]
    return outcome._replace(spike=outcome.spike & ~lost)


def _scramble(bits: Value) -> Value:
    """A bijection of 31 bits in which every bit moves every other."""
    for multiplier in (0x2C1B3C6D, 0x297A2D39):
        bits = (((bits ^ (bits >> 15)) * multiplier) + 0x3779B1) & KEY_MASK
    return bits ^ (bits >> 15)
