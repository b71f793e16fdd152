"""The LIF neuron in integers: bit for bit the fixed-point model of Lava's stock `LIF`."""

from typing import Any, ClassVar

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.errors import InputError
from snnhw.graph.compiled import Population
from snnhw.integer.arithmetic import Ops, Value, Widths, magnitude, saturate
from snnhw.integer.scales import Incoming, Scale, highest_exponent
from snnhw.integer.step import Drive, Outcome, Parameters, Site, Step, Values
from snnhw.neurons.lif.settings import LIF

UNITY = 4096  # decays count in 4096ths
ALIGN = 6  # input and threshold are shifted left by this
STATE_BITS = 24
HALF_RANGE = 1 << (STATE_BITS - 1)
MAX_THRESHOLD = (1 << 17) - 1
"""Only a saturated voltage passes this `vth`, so it makes a population that does not spike."""

MAX_BIAS_MANTISSA = 4095
SAFE_CURRENT = 0.9 * HALF_RANGE / 2**ALIGN  # as summed input, with room for weights that round up
COARSEST = 1 << 8  # the lowest threshold that is still precise enough
_ROOMY_THRESHOLD = 1 << 12  # leaves the voltage 32 thresholds of room below zero
_TRAINED_THRESHOLD = 1 << 9  # leaves 256 thresholds, as training on a grid inhibits hard
_TIGHT_THRESHOLD = 1 << 15  # leaves 4 thresholds
_HEADROOM = 1.5  # over the highest voltage on the profiled samples
_NOTABLE_ROUNDING = 0.02  # of a time constant
_LOST_LEAK = 0.05  # of the state, over one sample


class LIFStep(Step):
    """Step `s` ends at time `s + 1`. It has no overshoot: a stock LIF resets at once."""

    name = LIF.model
    registers = ("u", "v")
    lead = 0.5
    state_bits = STATE_BITS
    stock = True
    switches = ("fires_once",)  # it was trained to fire once a step, however far it overshoots
    constants: ClassVar = {
        "du": (0, UNITY - 1),
        "dv": (0, UNITY - 1),
        "vth": (0, MAX_THRESHOLD),
        "bias_mant": (-4096, MAX_BIAS_MANTISSA),
        "bias_exp": (0, 7),
    }

    def update(
        self, op: Ops, r: Values, p: Values, total: Value, widths: Widths, jolt: Value | None
    ) -> Outcome:
        u, v, overflowed = integrate(op, r, p, total, widths)
        v, clipped = saturate(op, v if jolt is None else v + jolt, HALF_RANGE - 1)
        spike = v > self.highest_silent(p)
        return outcome({"u": u, "v": op.where(spike, 0, v)}, spike, overflowed | clipped, v, p)

    def highest_silent(self, p: Values) -> Value:
        """The highest voltage at which it does not fire."""
        return p["vth"] << ALIGN

    def grid(self, neuron: LIF, duration: float, steps: int) -> tuple[int, float]:
        for tau in (np.min(neuron.tau), np.max(neuron.tau)):
            wanted = -UNITY * np.expm1(-duration / steps / tau)
            if not 0.5 <= wanted <= UNITY - 65:
                fix = (
                    "rounds to no decay; use fewer" if wanted < 1 else "leaves no current; use more"
                )
                raise InputError(
                    f"at {steps} steps, a LIF neuron's tau of {tau:g} {fix} steps in the recipe"
                )
        # The step is lengthened until the slowest voltage's decay is a whole number of 4096ths.
        dt = float(-tau * np.log1p(-np.ceil(wanted) / UNITY))
        return max(1, round(duration / dt)), dt

    def scale(self, site: Site, weights: Incoming, exponent: int) -> Scale:
        # One stock LIF process has one threshold, so the layer shares one scale.
        charge, neuron = np.full(len(site.v_init), _charge(site)), site.neuron
        threshold = 1 / (charge * weights.levels(shared=True)).max()
        most: float = min(_TIGHT_THRESHOLD, site.widths.accumulator)
        if not neuron.fires:
            unfed = np.abs(site.v_init) + np.abs(site.i_init) + np.abs(neuron.bias)
            room = (_reach(site, weights) + unfed).max()
            held = site.widths.accumulator / max(unfed.max(), 1e-9)
            most = min(MAX_THRESHOLD / max(room, 1e-9), held)
        roomy = _TRAINED_THRESHOLD if site.own_grid else _ROOMY_THRESHOLD
        wanted = min(max(_fine_threshold(site), roomy), most)
        exponent = int(np.clip(np.floor(np.log2(wanted / threshold)), 0, min(exponent + 3, 8)))
        # A current that overflows wraps round, so it gets all the room that precision leaves.
        memory = _memory(site, neuron.synaptic_time)
        summed = weights.most_summed(memory) + np.abs(site.i_init)
        currents = summed * charge + np.abs(site.v_init)
        safe = np.floor(np.log2(SAFE_CURRENT / max(currents.max(), 1e-9) / threshold))
        coarsest = np.ceil(np.log2(max(_fine_threshold(site), COARSEST) / threshold))
        if not (neuron.fires or neuron.usual_synapse):
            # With no threshold to resolve, the weights' own levels are precision enough, and the
            # rest of the register is room for sources that fire often.
            voltages = currents * _memory(site, neuron.tau) + np.abs(neuron.bias)
            safe = np.floor(np.log2(SAFE_CURRENT / max(voltages.max(), 1e-9) / threshold))
            coarsest = 0
        exponent = int(min(exponent, max(safe, coarsest, 0)))
        exponent = int(min(exponent, highest_exponent(weights.largest_weight, weights.bits)))
        threshold = np.floor(min(threshold * 2**exponent, most))
        if threshold < 1:
            raise InputError("its weights are too large for so long a step; use more steps")
        report_decay(site, "voltage", 1 - np.exp(-site.dt / neuron.tau), "use fewer steps")
        if not neuron.usual_synapse:  # or it is resolved better than the voltage
            report_decay(site, "current", 1 - _current_kept(site), "use fewer steps")
        return Scale(1 / (charge * threshold), exponent)

    def lower(self, site: Site, unit: Floats) -> Parameters:
        kept, volt = np.exp(-site.dt / site.neuron.tau), _volt(site, unit)
        bias = site.neuron.bias * (1 - kept) * volt
        threshold = volt if site.neuron.fires else MAX_THRESHOLD
        stock = stock_parameters(len(unit), 1 - _current_kept(site), 1 - kept, threshold, bias)
        return stock | ({"fires_once": np.ones(len(unit), np.int32)} if site.own_grid else {})

    def starting_inputs(self, site: Site, population: Population) -> Floats:
        # The first carries the voltage in through the current; the second takes it out of that.
        p, unit = population.parameters, population.weight_unit
        pulse = np.rint(site.v_init * _volt(site, unit) * (1 - p["dv"] / UNITY))
        first = pulse + np.rint(site.i_init / unit)
        return np.stack([first, np.rint(-pulse * (1 - (p["du"] + 1) / UNITY))], axis=1)

    def voltage_map(self, site: Site, p: Parameters, unit: Floats) -> Floats | None:
        return None if site.neuron.fires else np.stack([p["vth"] / _volt(site, unit), 0 * unit])

    def can_fire(self, p: Values) -> bool:
        return bool(np.any(p["vth"] != MAX_THRESHOLD))

    def leaks(self, p: Values) -> bool:
        return bool(np.all(p["dv"]))

    def initial_limits(self, population: Population, widths: Widths) -> tuple[float, float]:
        # Both arrive in one step, so they share the accumulator.
        voltage = 0.87 * widths.accumulator / population.parameters["vth"].max()
        return float(voltage), float(0.12 * widths.accumulator * population.weight_unit.min())

    def cannot_saturate(
        self, p: Values, up: Drive, down: Drive, widths: Widths, steps: int
    ) -> bool:
        # A value that comes in every step builds up to this many times itself.
        current_memory = _current_memory(p, steps)
        voltage_memory = np.minimum(UNITY / np.maximum(p["dv"], UNITY / steps), steps)
        bias = np.abs(bias_of(p))

        def reach(drive: Drive) -> tuple[Floats, Floats]:
            total = np.abs(p["u0"]) + drive.trial * 2**ALIGN
            u = most_current(p, drive, steps)
            charged = np.minimum(u * voltage_memory, total * current_memory)
            return u, np.abs(p["v0"]) + charged + bias * voltage_memory

        (u_up, v_up), (u_down, v_down) = reach(up), reach(down)
        threshold = p["vth"] * 2.0**ALIGN
        if not self.subtracting_form_of:  # a reset leaves nothing above the threshold
            v_up = np.minimum(v_up, np.maximum(threshold, p["v0"]) + u_up + bias)
        fits = np.maximum(up.step, down.step) <= widths.accumulator
        fits &= np.max([u_up, u_down, v_up, v_down], axis=0) < HALF_RANGE
        return bool(np.all(fits & ((v_up <= 2 * threshold) | (p.get("fires_once", 0) > 0))))

    def end_state(self, population: Population, r: Values) -> tuple[Value, Value]:
        kept = 1 - (population.parameters["du"] + 1) / UNITY
        current = r["u"] * kept * population.weight_unit / 2**ALIGN
        return r["v"] / _threshold(population), current

    def jolt_per_volt(self, population: Population) -> Floats:
        if population.voltage_map is None or self.can_fire(population.parameters):
            return _threshold(population)
        return np.asarray(_threshold(population) / population.voltage_map[0])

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


def integrate(
    op: Ops, r: Values, p: Values, total: Value, widths: Widths
) -> tuple[Value, Value, Value]:
    """The next current, the next voltage before any limit or reset, and whether one overflowed."""
    # As in Lava, a full accumulator is passed on and `u` wraps; both are counted.
    overfull = magnitude(op, total) > widths.accumulator
    total, _ = saturate(op, total, 2 * HALF_RANGE >> ALIGN)
    u = _decayed(op, r["u"], UNITY - 1 - p["du"]) + (total << ALIGN)
    above, below = u > HALF_RANGE, u < 1 - HALF_RANGE
    u = op.where(above, u - 2 * HALF_RANGE, op.where(below, u + 2 * HALF_RANGE, u))
    v = _decayed(op, r["v"], UNITY - p["dv"]) + u + (p["bias_mant"] << p["bias_exp"])
    return u, v, overfull | above | below


def outcome(
    registers: dict[str, Value], spike: Value, full: Value, peak: Value, p: Values
) -> Outcome:
    """A step's outcome. A second spike was due if `peak`, before the reset, is two thresholds."""
    twice = peak > p["vth"] << ALIGN + 1
    twice = twice & (p["fires_once"] < 1) if "fires_once" in p else twice
    return Outcome(registers, spike, full | twice, twice=twice & ~full)


def bias_of(p: Values) -> Floats:
    return np.asarray(p["bias_mant"] * 2.0 ** p["bias_exp"])


def _current_memory(p: Values, steps: int) -> Floats:
    return np.asarray(np.minimum(UNITY / (p["du"] + 1), steps))


def most_current(p: Values, drive: Drive, steps: int) -> Floats:
    """The size that `u` can reach under this drive."""
    built_up = drive.once + (drive.step - drive.once) * _current_memory(p, steps)
    return np.asarray(np.abs(p["u0"]) + built_up * 2**ALIGN)


def whole_decays(current: Any, voltage: Any) -> tuple[Floats, Floats]:
    """The nearest shares that Lava's current and voltage can lose in a step."""
    return _whole(current, "current"), _whole(voltage, "voltage")


def stock_parameters(size: int, current: Any, voltage: Any, vth: Any, bias: Any) -> Parameters:
    """Lava's registers for two decays, a threshold, and a bias in the threshold's unit."""
    current, voltage = whole_decays(current, voltage)
    mantissa, exponent = bias_registers(bias)
    values = {
        "du": current * UNITY - 1,
        "dv": voltage * UNITY,
        "vth": np.rint(vth),
        "bias_mant": mantissa,
        "bias_exp": exponent,
        "u0": 0,
        "v0": 0,
    }
    return {name: np.full(size, value).astype(np.int32) for name, value in values.items()}


def bias_registers(bias: Any) -> tuple[Floats, Floats]:
    """A bias as Lava's mantissa and exponent."""
    aligned = bias * 2**ALIGN
    exponent = np.ceil(np.log2(np.maximum(np.abs(aligned) / (MAX_BIAS_MANTISSA + 0.25), 1)))
    return np.rint(aligned / 2**exponent), exponent


def report_decay(site: Site, what: str, decay: Any, remedy: str) -> None:
    """Warn of a decay that the chip rounds by much, and refuse one whose loss would show."""
    decay = np.ravel(decay)
    rounded = _whole(decay, what)
    error = np.abs(rounded - decay) / np.maximum(decay, 1e-300)
    worst = decay[np.argmax(error)]
    text = f"its {what} has a time constant of {site.dt / worst if worst else np.inf:.3g}"
    if (vanishing := (decay < 0.5 / UNITY) & (rounded != decay)).any():
        fate = "the chip's slowest decay" if rounded[vanishing].any() else "no decay"
        text += f", which at this step rounds to {fate}; {remedy}"
        if (np.abs(rounded - decay)[vanishing] * site.steps > _LOST_LEAK).any():
            raise InputError(text)
        site.warn(text)
    elif error.max() > _NOTABLE_ROUNDING:
        site.warn(f"{text}, whose decay is rounded by {error.max():.0%}; {remedy}")


def _whole(decay: Any, what: str) -> Floats:
    low = int(what == "current")  # Lava adds 1 to `du`
    return np.asarray(np.clip(np.rint(decay * UNITY), low, UNITY - 1 + low) / UNITY)


def _threshold(population: Population) -> Floats:
    return np.maximum(population.parameters["vth"], 1) * 2.0**ALIGN


def _decayed(op: Ops, value: Value, kept: Value) -> Value:
    """`value * kept / 4096`, rounded toward zero."""
    size = op.product(kept, magnitude(op, value)) >> 4
    return op.where(value < 0, -size, size)


def _current_kept(site: Site) -> Any:
    # The usual synapse has expressions of its own, whose last bits released files depend on.
    if site.neuron.usual_synapse:
        return np.exp(-site.dt / site.neuron.tau) ** 2
    return np.exp(-site.dt / site.neuron.synaptic_time)


def _charge(site: Site) -> Any:
    """The voltage that a current of 1 builds up in one step."""
    h, g = site.dt / site.neuron.tau, site.dt / site.neuron.synaptic_time
    if site.neuron.usual_synapse:
        return np.exp(-h) - _current_kept(site)
    from scipy.special import exprel

    return h * np.exp(-h) * exprel(h - g)


def _reach(site: Site, weights: Incoming) -> Floats:
    """The voltage that a neuron which never fires is given room for."""
    neuron, trial = site.neuron, site.steps * site.dt
    slow = np.all(np.minimum(neuron.tau, neuron.synaptic_time) >= trial)
    counts = neuron.counts_spikes(trial, site.dt)
    if (slow or counts) and (activity := weights.activity()):
        sums = sum(x @ matrix.T for x, matrix in zip(activity, weights.matrices, strict=True))
        each = _peak(neuron) if counts else trial / neuron.tau  # else it counts as the time left
        return np.asarray(_HEADROOM * each * np.abs(sums).max(axis=0))
    rows, values = weights.entries()
    volleys = (np.bincount(rows, np.maximum(x, 0), len(site.v_init)) for x in (values, -values))
    spikes = max(site.steps / 3, 4) if counts else 4  # from every source
    return np.asarray(spikes * _peak(neuron) * np.maximum(*volleys))


def _peak(neuron: LIF) -> Any:
    """The highest voltage that a current of 1 leads to."""
    if neuron.usual_synapse:
        return 0.25
    from scipy.special import exprel

    return np.exp(-1 / exprel(np.log(neuron.synaptic_time / neuron.tau)))


def _memory(site: Site, time_constant: Any) -> Any:
    """A value that comes in every step builds up to this many times itself."""
    return np.minimum(-1 / np.expm1(-site.dt / time_constant), site.steps)


def _fine_threshold(site: Site) -> float:
    """The threshold at which decays, rounded toward zero, lose 1/256 of it over both memories."""
    neuron = site.neuron
    if neuron.usual_synapse:
        return float(2 / np.min(_charge(site)) ** 2)
    return float(4 * np.max(_memory(site, neuron.tau) * _memory(site, neuron.synaptic_time)))


def _volt(site: Site, unit: Floats) -> Floats:
    """The summed input that stands for a voltage of 1."""
    return np.asarray(np.rint(1 / (_charge(site) * unit)))
