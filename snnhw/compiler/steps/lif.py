"""The LIF neuron in integers: bit for bit the fixed-point model of Lava's stock `LIF`."""

from typing import ClassVar

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.compiler.steps.arithmetic import Ops, Value, Widths, magnitude, saturate
from snnhw.compiler.steps.base import Drive, Outcome, Parameters, Step, Values
from snnhw.errors import InputError
from snnhw.ir.compiled import Population
from snnhw.ir.model import LIFSpec, ModelLayer

UNITY = 4096  # decays count in 4096ths
ALIGN = 6  # input and threshold are shifted left by this
STATE_BITS = 24
HALF_RANGE = 1 << (STATE_BITS - 1)
MAX_THRESHOLD = (1 << 17) - 1
"""Only a saturated voltage passes this `vth`, so it makes a population that does not spike."""

_ROOMY_THRESHOLD = 1 << 12  # leaves the voltage 32 thresholds of room below zero
_TIGHT_THRESHOLD = 1 << 15  # leaves it 4


class LIFStep(Step):
    """Step `s` ends at time `s + 1`. It has no overshoot: a stock LIF resets at once."""

    registers = ("u", "v")
    lead = 0.5
    constants: ClassVar = {
        "du": (0, UNITY - 1),
        "dv": (0, UNITY - 1),
        "vth": (0, MAX_THRESHOLD),
        "bias_mant": (-4096, 4095),
        "bias_exp": (0, 7),
    }

    def update(
        self, op: Ops, r: Values, p: Values, total: Value, widths: Widths, jolt: Value | None
    ) -> Outcome:
        # As in Lava, a full accumulator is passed on and `u` wraps; both are counted.
        overfull = magnitude(op, total) > widths.accumulator
        total, _ = saturate(op, total, 2 * HALF_RANGE >> ALIGN)
        u = _decayed(op, r["u"], UNITY - 1 - p["du"]) + (total << ALIGN)
        above, below = u > HALF_RANGE, u < 1 - HALF_RANGE
        u = op.where(above, u - 2 * HALF_RANGE, op.where(below, u + 2 * HALF_RANGE, u))
        v = _decayed(op, r["v"], UNITY - p["dv"]) + u + (p["bias_mant"] << p["bias_exp"])
        v, clipped = saturate(op, v if jolt is None else v + jolt, HALF_RANGE - 1)
        threshold = p["vth"] << ALIGN
        spike, twice = v > threshold, v > threshold + threshold
        registers = {"u": u, "v": op.where(spike, 0, v)}
        return Outcome(registers, spike, overfull | above | below | clipped | twice)

    def grid(self, neuron: LIFSpec, duration: float, steps: int) -> tuple[int, float]:
        # The step is lengthened until the voltage's decay is a whole number of 4096ths.
        wanted = -UNITY * np.expm1(-duration / steps / neuron.tau)
        if not 0.5 <= wanted <= UNITY - 65:
            fix = "rounds to no decay; use fewer" if wanted < 1 else "leaves no current; use more"
            raise InputError(
                f"at {steps} steps, a LIF neuron's tau of {neuron.tau:g} {fix} steps in the recipe"
            )
        dt = float(-neuron.tau * np.log1p(-np.ceil(wanted) / UNITY))
        return max(1, round(duration / dt)), dt

    def scale(
        self, neuron: LIFSpec, dt: float, level: Floats, exponent: int, widths: Widths
    ) -> tuple[Floats, int]:
        # One stock LIF process has one threshold, so the layer shares one scale.
        charge = _charge(neuron, dt)
        threshold = 1 / (charge * level.max())
        most = min(_TIGHT_THRESHOLD, widths.accumulator)
        # Decays round toward zero. The finer the step, the larger the numbers that hide it.
        wanted = min(max(2 / charge**2, _ROOMY_THRESHOLD), most)
        exponent = int(np.clip(np.floor(np.log2(wanted / threshold)), 0, min(exponent + 3, 8)))
        threshold = min(np.floor(threshold * 2**exponent), most)
        if threshold < 1:
            raise InputError("its weights are too large for so long a step; use more steps")
        return np.full(len(level), 1 / (charge * threshold)), exponent

    def lower(
        self, neuron: LIFSpec, layer: ModelLayer, dt: float, unit: Floats, widths: Widths
    ) -> Parameters:
        kept = np.exp(-dt / neuron.tau)
        values = dict.fromkeys(self.parameters, 0.0) | {
            "du": UNITY * (1 - kept**2) - 1,
            "dv": UNITY * (1 - kept),
            "vth": 1 / (_charge(neuron, dt) * unit[0]),
        }
        return {name: np.full(len(unit), round(value), np.int32) for name, value in values.items()}

    def initial_limits(self, population: Population, widths: Widths) -> tuple[float, float]:
        # Both arrive in one step, so they share the accumulator.
        voltage = 0.87 * widths.accumulator / population.parameters["vth"].max()
        return float(voltage), float(0.12 * widths.accumulator * population.weight_unit.min())

    def cannot_saturate(
        self, p: Values, up: Drive, down: Drive, widths: Widths, steps: int
    ) -> bool:
        # A value that comes in every step builds up to this many times itself.
        current_memory = np.minimum(UNITY / (p["du"] + 1), steps)
        voltage_memory = np.minimum(UNITY / np.maximum(p["dv"], UNITY / steps), steps)
        bias = np.abs(p["bias_mant"]) * 2.0 ** p["bias_exp"]

        def reach(drive: Drive) -> tuple[Floats, Floats]:
            total = np.abs(p["u0"]) + drive.trial * 2**ALIGN
            u = np.minimum(total, np.abs(p["u0"]) + drive.step * 2**ALIGN * current_memory)
            charged = np.minimum(u * voltage_memory, total * current_memory)
            return u, np.abs(p["v0"]) + charged + bias * voltage_memory

        (u_up, v_up), (u_down, v_down) = reach(up), reach(down)
        threshold = p["vth"] * 2.0**ALIGN
        v_up = np.minimum(v_up, np.maximum(threshold, p["v0"]) + u_up + bias)
        fits = np.maximum(up.step, down.step) <= widths.accumulator
        fits &= np.max([u_up, u_down, v_up, v_down], axis=0) < HALF_RANGE
        return bool(np.all(fits & (v_up <= 2 * threshold)))

    def end_state(self, population: Population, r: Values) -> tuple[Floats, Floats]:
        kept = 1 - (population.parameters["du"] + 1) / UNITY
        current = r["u"] * kept * population.weight_unit / 2**ALIGN
        return r["v"] / self.jolt_per_volt(population), current

    def jolt_per_volt(self, population: Population) -> Floats:
        return np.maximum(population.parameters["vth"], 1) * 2.0**ALIGN

    def slowed(self, p: Values, factor: Floats, widths: Widths) -> Parameters:
        def decay(nominal: Ints) -> Ints:
            return np.asarray(np.rint(UNITY * (1 - (1 - nominal / UNITY) ** (1 / factor))), "i4")

        # A slower membrane also charges more slowly, which a higher threshold stands for.
        threshold = np.clip(np.rint(p["vth"] * factor), 1, MAX_THRESHOLD - 1).astype(np.int32)
        return {
            "du": np.maximum(decay(p["du"] + 1) - 1, 0),
            "dv": np.minimum(decay(p["dv"]), UNITY - 1),
            "vth": np.where(p["vth"] == MAX_THRESHOLD, p["vth"], threshold),
        }

    def jolted(self, p: Values, jolt: Floats, widths: Widths) -> Parameters:
        return {"v0": np.clip(np.rint(p["v0"] + jolt), 1 - HALF_RANGE, HALF_RANGE - 1).astype("i4")}


def starting_inputs(population: Population, voltage: Floats, current: Floats) -> Floats:
    """Inputs for steps 0 and 1, neurons × 2, that take a LIF from zero to an initial state.

    The first carries the voltage in through the current; the second takes it out of the current.
    """
    p = population.parameters
    pulse = np.rint(voltage * p["vth"] * (1 - p["dv"] / UNITY))
    first = pulse + np.rint(current / population.weight_unit)
    return np.stack([first, np.rint(-pulse * (1 - (p["du"] + 1) / UNITY))], axis=1)


def _decayed(op: Ops, value: Value, kept: Value) -> Value:
    """`value * kept / 4096`, rounded toward zero."""
    size = op.product(kept, magnitude(op, value)) >> 4
    return op.where(value < 0, -size, size)


def _charge(neuron: LIFSpec, dt: float) -> float:
    """The voltage that a current of 1 builds up in one step."""
    kept = np.exp(-dt / neuron.tau)
    return float(kept - kept**2)
