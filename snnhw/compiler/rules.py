"""Design rules: each is a small function that yields what it finds wrong."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snnhw.compiler.core_rules import CORE_RULES, Findings, shares_of_the_core
from snnhw.compiler.placement import CoreUse, core_slices, place
from snnhw.compiler.processes import signed_bits, values_of
from snnhw.compiler.targets import load_target
from snnhw.compiler.wiring import Wiring
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.fpga.core import core_of
from snnhw.fpga.layout import Layout
from snnhw.graph.compiled import Compiled, CoreSlice, SparseWeights, require_compiled
from snnhw.graph.ends import readout_of
from snnhw.graph.network import INPUT
from snnhw.graph.target import Target
from snnhw.integer.arithmetic import Widths, largest_integer
from snnhw.neurons.registry import STEPS
from snnhw.python_names import in_callers_terms


@dataclass(frozen=True)
class Violation:
    rule: str
    layer: str
    what: str
    number: int | str
    limit: int | str
    remedy: str

    def __str__(self) -> str:
        return f"{self.layer}: {self.what}: {self.number} (limit: {self.limit}); {self.remedy}"


class DesignRuleError(InputError):
    """A network does not fit its target. The message has one line for each violation."""

    def __init__(self, target: str, found: list[Violation]) -> None:
        super().__init__(target, found)
        self.target, self.violations = target, found
        self._lines = [in_callers_terms(f"{x} [{x.rule}]") for x in found]

    def __str__(self) -> str:
        gap = " " if len(self._lines) == 1 else "\n  "
        return gap.join([f"the network does not fit {self.target}:", *self._lines])


@dataclass(frozen=True, eq=False)
class Design:
    """A compiled network as it would lie on a target."""

    compiled: Compiled
    target: Target

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring.of(self.compiled)

    @cached_property
    def cores(self) -> list[CoreUse]:
        """What each core holds. An FPGA's one core is listed once a layer, with its share."""
        if self.target.fpga:
            layout = Layout(self.compiled, self.target.fpga.lanes)
            return shares_of_the_core(core_of(self.target, self.compiled), layout)
        return place(self.wiring, self.target)

    @property
    def cores_used(self) -> int:
        return len({use.core for use in self.cores})

    @cached_property
    def placement(self) -> tuple[CoreSlice, ...]:
        return tuple(core_slices(self.cores))

    @property
    def core_limits(self) -> dict[str, int | None]:
        """For each count of `CoreUse`, what one of the target's cores holds."""
        names = "neurons", "synaptic_bytes", "input_axons", "output_axons"
        return {name: getattr(self.target, f"{name}_per_core") for name in names}

    def check(self, *rules: "Rule") -> list[Violation]:
        """What the given rules find, or all of them."""
        found = (Violation(rule.__name__, *f) for rule in rules or RULES for f in rule(self))
        return list(dict.fromkeys(found)) + ([] if rules else self.check_core())

    def check_core(self) -> list[Violation]:
        if self.target.fpga is None:
            return []
        both = core_of(self.target, self.compiled), Layout(self.compiled, self.target.fpga.lanes)
        return [Violation(rule.__name__, *f) for rule in CORE_RULES for f in rule(*both)]

    def enforce(self, *rules: "Rule") -> None:
        if found := self.check(*rules):
            raise DesignRuleError(self.target.name, found)


_NARROWER = "compile for a target with fewer accumulator_bits"

Rule = Callable[[Design], Findings]


def violations(compiled: Compiled, target: PathLike | Target | None = None) -> list[Violation]:
    """List every way in which a compiled network breaks the limits of a chip.

    Args:
        compiled: The network.
        target: A target's name or YAML file; by default the one that it was compiled for.

    Returns:
        A list that is empty if it fits. Each entry has the `rule`, the `layer`, `what` was
            measured, its `number`, the `limit` and a `remedy`, and prints as a sentence.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.QIF(), duration=4.0), "loihi2")
        >>> snnhw.violations(compiled)
        []
        >>> [(x.rule, x.number, x.limit) for x in snnhw.violations(compiled, "loihi1")]
        [('neuron_model', 'qif', 'lif')]
    """
    require_compiled(compiled)
    return Design(compiled, compiled.target if target is None else load_target(target)).check()


def violations_of_a_core(compiled: Compiled, target: Target) -> list[Violation]:
    """The rules that keep an FPGA's core from running a network, even one for another chip."""
    design, models = Design(compiled, target), (neuron_model, reset_by_subtraction, graded_input)
    widths = weight_width, accumulator_width, register_range, lif_state_width
    return design.check(*models, *widths) + design.check_core()


def neuron_model(design: Design) -> Findings:
    offered = " or ".join(design.target.neuron_models) or "none"
    remedy = (
        f"the chip cannot run this neuron, so train with {offered} or choose another target, "
        "such as loihi2"
    )
    for population in design.compiled.populations:
        step = STEPS[population.model]
        custom = "custom" if step.as_custom and not design.target.fpga else None
        if not {step.listed_as, step.subtracting_form_of, custom} & {*design.target.neuron_models}:
            above = "read its file with --tool netx, so that it fires only above its threshold"
            fix = above if step.as_custom else remedy
            yield population.name, "neuron model", population.label, offered, fix


def reset_by_subtraction(design: Design) -> Findings:
    for population in design.compiled.populations:
        if STEPS[population.model].subtracting_form_of and not design.target.subtracts:
            what = "by subtraction, or a step late"
            yield population.name, "reset", what, "to zero, at once", _conversion(design)


def no_leak(design: Design) -> Findings:
    for population in () if design.target.no_leak else design.compiled.populations:
        if not STEPS[population.model].leaks(population.parameters):
            yield population.name, "leak", "none", "some", _conversion(design)


def graded_input(design: Design) -> Findings:
    if design.compiled.is_graded(INPUT) and not design.target.graded_spikes:
        encode = f"turn the data into rasters of 0 and 1 and {_conversion(design)}"
        if readout_of(design.compiled).streams:
            encode = "train again with encoder.graded: false"
        yield INPUT, "values", "real", "spikes", f"choose a target with graded_spikes, or {encode}"


def _conversion(design: Design) -> str:
    origin = design.compiled.origin
    return (
        "convert and retrain it with `snnhw finetune DATA --model MODEL --target TARGET --out DIR`"
        + ", with the same --tool and --reset" * bool(origin and (origin.tool or origin.reset))
        + ", and its --floor" * bool(origin and origin.floor is not None)
    )


def weight_width(design: Design) -> Findings:
    limit = design.target.weight_bits
    for projection in design.compiled.projections:
        bits = max(design.compiled.weight_bits, signed_bits(values_of(projection.weights)))
        if bits > limit:
            yield projection.target, "weight bits", bits, limit, "lower the recipe's weight_bits"


def accumulator_width(design: Design) -> Findings:
    """One spike alone must not overflow. Sums are the business of `compiler.overflow`."""
    limit = largest_integer(design.target.accumulator_bits)
    for projection in design.compiled.projections:
        values = values_of(projection.weights)
        weight = int(np.abs(values, dtype=np.int64).max(initial=0)) << projection.exponent
        if weight > limit:
            remedy = "lower the recipe's weight_bits, or compile again for this target"
            yield projection.target, "input from one spike", weight, limit, remedy


def delay_range(design: Design) -> Findings:
    limit = design.target.max_delay
    for projection in design.compiled.projections:
        if projection.delays is not None and projection.delays.max(initial=0) > limit:
            longest = limit * design.compiled.dt
            remedy = (
                f"use fewer steps (for NIR, a larger --dt), or keep delays within {longest:.4g}"
            )
            yield projection.target, "delay in steps", int(projection.delays.max()), limit, remedy


def weight_exponent(design: Design) -> Findings:
    low, high = design.target.weight_exponents or (-math.inf, math.inf)
    for synapses in design.wiring.synapses:
        if not low <= (exponent := synapses.lava_exponent) <= high:
            remedy = "raise the recipe's weight_bits" if exponent < low else _NARROWER
            yield synapses.target.name, "weight exponent", exponent, f"{low} to {high}", remedy


def reset_interval(design: Design) -> Findings:
    period, remedy = design.wiring.period, "compile again for this target"
    resets = not readout_of(design.compiled).streams
    if resets and design.target.power_of_two_resets and period.bit_count() > 1:
        for group in design.wiring.groups:
            if group.stock:
                yield group.name, "reset interval", period, "a power of two", remedy


def sparse_synapses(design: Design) -> Findings:
    for synapses in () if design.target.sparse_synapses else design.wiring.synapses:
        if isinstance(synapses.weights, SparseWeights):
            remedy = "compile again for this target, which stores them densely"
            yield synapses.target.name, "sparse synapses", len(synapses.weights.values), 0, remedy


def register_range(design: Design) -> Findings:
    widths = Widths.of(design.target)
    for population in design.compiled.populations:
        for name, (low, high) in STEPS[population.model].ranges(widths).items():
            values = population.parameters[name]
            worst = int(values.max() if values.max() > high else values.min())
            if not low <= worst <= high:
                remedy = "compile again for this target, or with another step length"
                yield population.name, f"the register {name}", worst, f"{low} to {high}", remedy


def lif_state_width(design: Design) -> Findings:
    bits = int(Widths.of(design.target).state).bit_length() + 1
    for population in design.compiled.populations:
        if bits < (needed := STEPS[population.model].state_bits):
            remedy = "Lava's LIF has a fixed width, so raise state_bits and multiplier_bits"
            yield population.name, "state bits", needed, bits, remedy


def synaptic_memory(design: Design) -> Findings:
    remedy = "give the layer fewer inputs, or lower the recipe's weight_bits"
    return _per_core(design, "synaptic_bytes", remedy)


def fan_in(design: Design) -> Findings:
    return _per_core(design, "input_axons", "give the layer fewer inputs")


def fan_out(design: Design) -> Findings:
    return _per_core(design, "output_axons", "make the layers that it feeds smaller")


def core_count(design: Design) -> Findings:
    if design.cores_used > design.target.cores:
        names = [part.population for part in design.placement]
        largest = max(dict.fromkeys(names), key=names.count)
        what = f"cores of the network, {names.count(largest)} of them for this layer"
        remedy = "use fewer neurons, or lower the recipe's weight_bits"
        yield largest, what, len(names), design.target.cores, remedy


def silenced_layer(design: Design) -> Findings:
    for name, notes in design.compiled.notes.items():
        incoming = design.compiled.learned(name)
        remedy = "raise the recipe's weight_bits, or use fewer steps for a LIF network"
        if notes.weight_range:  # it is meant to start small and to grow
            continue
        if notes.zeroed_weights and not any(values_of(p.weights).any() for p in incoming):
            yield name, "weights that survive rounding", 0, "at least 1", remedy
        elif notes.silenced:
            yield name, "spikes on the data after rounding", 0, "at least 1", remedy


RULES: tuple[Rule, ...] = (
    neuron_model,
    reset_by_subtraction,
    no_leak,
    graded_input,
    weight_width,
    accumulator_width,
    delay_range,
    weight_exponent,
    reset_interval,
    sparse_synapses,
    register_range,
    lif_state_width,
    synaptic_memory,
    fan_in,
    fan_out,
    core_count,
    silenced_layer,
)
# Those that a network's sizes and kinds decide, whatever it learns.
OF_THE_SHAPE: tuple[Rule, ...] = (graded_input, synaptic_memory, fan_in, fan_out, core_count)


def _per_core(design: Design, resource: str, remedy: str) -> Findings:
    """Placement breaks a core's limit only where a single neuron does."""
    limit = design.core_limits[resource]
    most: dict[str, int] = {}
    for core in () if design.target.fpga else design.cores:
        most[core.population] = max(most.get(core.population, 0), getattr(core, resource))
    for name, number in most.items():
        if limit is not None and number > limit:
            yield name, f"{resource.replace('_', ' ')} of one neuron", number, limit, remedy
