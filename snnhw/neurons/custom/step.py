"""The integer step of a neuron that is given as equations."""

import json
import zlib
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from snnhw.arrays import Floats
from snnhw.errors import InputError
from snnhw.graph.compiled import FixedPoint, Population
from snnhw.integer.arithmetic import (
    PRODUCT_SHIFT,
    SHIFTS,
    Ops,
    Range,
    Value,
    Widths,
    round_shift,
    saturate,
    times,
)
from snnhw.integer.step import Drive, Outcome, Parameters, Site, Step, Values
from snnhw.neurons.custom import functions
from snnhw.neurons.custom.equations import DT, Declaration
from snnhw.neurons.custom.fixed_point import CONSTANT, PRODUCT_BITS, SHORT, Scaling
from snnhw.neurons.custom.float_step import SWING, CustomFloatStep
from snnhw.neurons.custom.functions import BITS, FULL, TURN_BITS
from snnhw.neurons.custom.profile import signal_ranges
from snnhw.neurons.custom.program import CHOICES, RESET, Program, Signal
from snnhw.trace.reals import NUMPY_REALS

_VERSION = 1  # of the way from the texts to the step
_CONSTANT_RANGES = {
    "input": (0, PRODUCT_BITS),
    "factor": (0, PRODUCT_BITS),
    "argument": (0, PRODUCT_BITS),
    "product": (0, BITS),
    "exp": (-255, 255),
    "reciprocal": (0, BITS - 1),
}
_BEYOND = 2  # the stated error allows for other data, with larger values
_COARSE = 0.05  # of a signal's range: an error above this is told
_BELOW_ZERO = -256  # what rounding cannot make of a root's argument


def model_name(declared: Declaration) -> str:
    """A compiled population's `model`: the neuron's name, and all that its step follows from."""
    return f"{declared.name} {json.dumps([_VERSION, *declared[1:]])}"


@lru_cache(maxsize=256)
def step_named(model: str) -> "CustomStep":
    name, _, text = model.partition(" ")
    try:
        version, *parts = json.loads(text)
        parts = [x if isinstance(x, str) else tuple(x) for x in parts]
        declared = Declaration(name, *parts)
        if version == _VERSION and model_name(declared) == model:
            return CustomStep(declared)
    except (ValueError, TypeError, AttributeError, RecursionError, InputError):
        pass
    raise KeyError(model)


class CustomStep(Step):
    lead, state_bits, profiled = 0.5, BITS + 1, True

    def __init__(self, declared: Declaration) -> None:
        self.declared, self.program = declared, Program(declared)
        constants: dict[str, Range] = {}
        for index, signal in enumerate(self.program.signals):
            if signal.kind in _CONSTANT_RANGES or signal.constant is not None:
                constants[f"_{index}"] = _CONSTANT_RANGES.get(signal.kind, (-CONSTANT, CONSTANT))
            for term in signal.operands if signal.kind == "sum" else ():
                constants |= {f"_{index}_{term}": (-SHORT, SHORT), f"_{index}_{term}_shift": SHIFTS}
        vars(self).update(name=model_name(declared), registers=declared.state, constants=constants)

    def __reduce__(self) -> Any:
        return step_named, (self.name,)

    @property
    def listed_as(self) -> str:
        return "custom"

    @cached_property
    def identifier(self) -> str:
        return f"{self.declared.name.replace('-', '_')}_{zlib.crc32(self.name.encode()):08x}"

    def update(
        self, op: Ops, r: Values, p: Values, total: Value, widths: Widths, jolt: Value | None
    ) -> Outcome:
        program = self.program
        values: list[Value] = []
        # What a limit was met by: a value that always counts, or only with a spike, or without.
        limits: tuple[list[Value], list[Value], list[Value]] = [], [], []
        jolted = program.stepped[self.declared.voltage] if jolt is not None else None
        # Far below, the result is 0 all the same; far above, it saturates itself.
        exponents = {x.operands[0] for x in program.signals if x.kind == "exp"}
        for index, signal in enumerate(program.signals):
            if signal.kind == "register":
                value, over = r[signal.node.name], None
            elif signal.kind == "input":
                most = op.minimum(FULL >> p[f"_{index}"], widths.accumulator)
                value, over = saturate(op, total, most)
                value = value << p[f"_{index}"]
            else:
                value, over = _operation(op, index, signal, values, p)
            if index == jolted:
                value, more = saturate(op, value + jolt, FULL)
                over = more if over is None else over | more
            values.append(value)
            if over is not None and index not in exponents:
                discarded = index not in program.kept and signal.kind != "input"
                limits[1 if signal.stage == RESET else 2 * discarded].append(over)
        spike = values[program.spike]
        saturated = reduce(lambda a, b: a | b, limits[0])
        for found, when in ((limits[1], spike), (limits[2], ~spike)):
            saturated = (
                saturated | (reduce(lambda a, b: a | b, found) & when) if found else saturated
            )
        after = {name: values[index] for name, index in program.stepped.items()}
        after |= {k: op.where(spike, values[x], after[k]) for k, x in program.reset.items()}
        return Outcome(after, spike, saturated)

    def grid(self, neuron: Any, duration: float, steps: int) -> tuple[int, float]:
        return steps, duration / steps

    def profile(self, site: Site, totals: Floats) -> Floats:
        named = {**_values(site), **self._first_state(site)}
        return signal_ranges(self.program, named, totals)

    def fixed_point(self, site: Site, unit: Floats) -> FixedPoint:
        program, ranges, values = self.program, site.ranges, _values(site)
        assert ranges is not None
        for index in np.flatnonzero(~np.isfinite(ranges).all(axis=0)).tolist():
            if program.signals[index].kind != "register":
                raise InputError(
                    f"{program.place(index)}: grows without bound or becomes NaN on the data; "
                    "bound the learned parameters, or keep the value in range with min and max"
                )
        if site.widths.short < SHORT:
            raise InputError("its equations need a multiplier of 16 by 24 bits; compile for loihi2")
        scaling = Scaling.fitted(program, values, ranges.max(axis=0), unit)
        ends = [(x, program.reset.get(name, x)) for name, x in program.stepped.items()]
        errors = np.array([scaling.errors_within(limits) for limits in ranges])
        sizes = [ranges[[0, 1], pair].max() for pair in ends]
        worst = [_BEYOND * errors[[0, 1], pair].max() for pair in ends]
        for name, size, error, pair in zip(self.registers, sizes, worst, ends, strict=True):
            if size and not error <= _COARSE * size:
                site.warn(
                    f"{program.place(pair[0])}: in integers, {name} may err by {error:.3g} in a "
                    f"step, where it reaches {size:.3g}; keep divisors away from zero, and "
                    "bound large terms, with min and max"
                )
        swing = CustomFloatStep(site.neuron, site.dt).coefficients(NUMPY_REALS)[SWING]
        return FixedPoint(values, ranges, scaling.units, np.array(worst), swing + 0 * unit)

    def lower(self, site: Site, unit: Floats) -> Parameters:
        fixed = site.fixed_point
        assert fixed
        parameters = Scaling(self.program, fixed.values, fixed.units).constants(unit)
        for row, (name, first) in enumerate(self._first_state(site).items()):
            if not np.abs(integers := np.rint(first / fixed.units[row])).max() <= FULL:
                raise InputError(f"the first value of {name} lies outside its range; compile again")
            parameters[f"{name}0"] = integers.astype(np.int32)
        return parameters

    def takes(self, fixed: FixedPoint | None, size: int) -> bool:
        """Whether what a file holds has the shapes that this step needs."""
        if fixed is None or fixed.values.keys() != {*self.declared.parameters, DT}:
            return False
        signals, each = len(self.program.signals), [*fixed.values.values(), fixed.swing]
        shapes = [x.shape for x in (fixed.ranges, fixed.units, fixed.errors, *each)]
        wanted = [(2, signals), (signals, size), (len(self.registers),), *[(size,)] * len(each)]
        return shapes == wanted and bool(np.all(fixed.units > 0))

    def _first_state(self, site: Site) -> dict[str, Any]:
        return {**site.neuron.state, self.declared.voltage: site.v_init}

    def _volt(self, population: Population) -> Floats:
        """What the last bit of the voltage's register stands for."""
        assert population.fixed_point
        row = self.registers.index(self.declared.voltage)
        return np.asarray(population.fixed_point.units[row])

    def initial_limits(self, population: Population, widths: Widths) -> tuple[float, float]:
        return float(self._volt(population).min() * FULL), 0.0

    def cannot_saturate(
        self, p: Values, up: Drive, down: Drive, widths: Widths, steps: int
    ) -> bool:
        return False

    def end_state(self, population: Population, r: Values) -> tuple[Value, Value | None]:
        return r[self.declared.voltage] * self._volt(population), None

    def jolt_per_volt(self, population: Population) -> Floats:
        assert population.fixed_point
        return population.fixed_point.swing / self._volt(population)

    def mismatched(self, population: Population, factor: Floats, widths: Widths) -> Parameters:
        fixed = population.fixed_point
        assert fixed
        slower = {name: fixed.values[name] * factor for name in self.declared.time_constants}
        scaling = Scaling(self.program, {**fixed.values, **slower}, fixed.units)
        return scaling.constants(population.weight_unit)

    def jolted(self, p: Values, jolt: Floats, widths: Widths) -> Parameters:
        name = f"{self.declared.voltage}0"
        return {name: np.clip(p[name] + np.rint(jolt), -FULL, FULL).astype(np.int32)}


def _values(site: Site) -> dict[str, Floats]:
    given = {**site.neuron.parameters, DT: site.dt}
    return {name: value + np.zeros(len(site.v_init)) for name, value in given.items()}


def _operation(
    op: Ops, index: int, signal: Signal, values: list[Value], p: Values
) -> tuple[Value, Value | None]:
    """A signal, and whether it met a limit, if it can."""
    x = [values[n] for n in signal.operands]
    constant: Value = p.get(f"_{index}")
    match signal.kind:
        case "sum":
            parts = [times(op, p, f"_{index}_{n}", values[n]) for n in signal.operands]
            parts += [] if signal.carried is None else [values[signal.carried]]
            if not parts:  # its unit holds it
                return constant, None
            return saturate(op, sum(parts) if constant is None else sum(parts, constant), FULL)
        case "product":  # the multiplier takes the first factor in two parts
            low = op.product(x[0] & (1 << PRODUCT_SHIFT) - 1, x[1]) >> PRODUCT_SHIFT
            high = op.product(x[0] >> PRODUCT_SHIFT, x[1])
            return saturate(op, round_shift(high + low, constant), FULL)
        case kind if kind in CHOICES:
            return getattr(op, kind)(*x), None
        case "factor" | "argument":
            value, over = saturate(op, x[0], FULL >> constant)
            return value << constant, over if signal.kind == "factor" else None
        case "exp":
            return functions.power_of_two(op, x[0], constant)
        case "sin" | "cos":
            return functions.sine(op, x[0] + (1 << TURN_BITS - 2) * (signal.kind == "cos")), None
        case "sqrt":
            return functions.square_root(op, x[0]), x[0] < _BELOW_ZERO
        case "reciprocal":
            return functions.reciprocal(op, x[0], constant)
        case "positive":
            return x[0] > 0, None
        case "xor":
            return ~x[0], None
    return x[0] & x[1] if signal.kind == "and_" else x[0] | x[1], None
