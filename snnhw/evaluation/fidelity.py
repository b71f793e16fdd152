"""Holding a compiled network against the trained one, layer by layer.

Each trained layer is given the spikes that its compiled twin got, so errors cannot spread, and what
rounding may do within one layer can be bounded.
"""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.errors import InputError
from snnhw.evaluation.routes import Synapses, summed
from snnhw.graph import network
from snnhw.graph.compiled import CLOCK, Compiled, Population
from snnhw.graph.ends import class_names, readout_of
from snnhw.graph.network import INPUT, Network
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.integer.arithmetic import NUMPY, Widths
from snnhw.neurons.reference import Start
from snnhw.neurons.registry import STEPS, end_state, has_part, reference_of, step_of
from snnhw.nir.comparison import Place

MAX_SATURATED = 0.1  # of a layer's trials; saturation is counted and reported below that too
_VALUES_A_CHUNK = 2**22


@dataclass
class LayerFidelity:
    """A trial is one neuron in one sample."""

    name: str
    trials: int
    compiled_spikes: int = 0
    source_spikes: int = 0  # of the trained layer, with its own weights
    steps_moved: int = 0  # the least that turns those into the compiled ones, summed over spikes
    unexplained: int = 0  # trials that leave the bounds
    saturated: int = 0  # that leave them after a register overflowed, or need two spikes a step
    first_unexplained: Place | None = None
    fault: str | None = None  # of its synapses
    may_saturate: bool = False

    @property
    def sound(self) -> bool:
        return not (self.fault or self.unexplained)

    @property
    def passed(self) -> bool:
        return self.sound and (self.may_saturate or self.saturated <= MAX_SATURATED * self.trials)

    @property
    def shift(self) -> float:
        """The mean in steps. A spike that one side lacks counts as moved to the trial's end."""
        return self.steps_moved / max(self.compiled_spikes, self.source_spikes, 1)

    def cause(self) -> str:
        if self.fault:
            return f"rounding does not explain it: {self.fault}"
        if self.unexplained:
            return (
                f"rounding does not explain it: {self.unexplained:,} of {self.trials:,} trials are "
                f"further off than the step and the bits allow, first at {self.first_unexplained}"
            )
        return (
            f"rounding does not explain it, but saturation does: {self.saturated:,} of "
            f"{self.trials:,} trials overflow a register or need two spikes in a step; use more "
            "steps, or smaller weights"
        )

    def figures(self) -> str:
        return (
            f"{self.compiled_spikes:,} spikes for the trained layer's {self.source_spikes:,}, "
            f"{self.shift:.2f} steps apart on average"
        )

    def describe(self) -> str:
        full = f"; saturation changes {self.saturated:,} of {self.trials:,} trials"
        verdict = "ok" if self.passed else "DIVERGES"
        return f"layer {self.name!r}: {verdict}; {self.figures()}{full * bool(self.saturated)}"


@dataclass(frozen=True)
class Fidelity:
    samples: int
    layers: list[LayerFidelity]
    active: bool  # silence on both sides shows nothing
    fault: str | None  # of the trial's length, the encoder or the classes

    @property
    def first_failure(self) -> LayerFidelity | None:
        return next((layer for layer in self.layers if not layer.passed), None)

    @property
    def passed(self) -> bool:
        return self.active and not self.fault and self.first_failure is None

    def verdict(self) -> str:
        if layer := self.first_failure:
            return f"layer {layer.name!r} is not the trained one, and {layer.cause()}"
        if self.fault:
            return f"the compiled network is not the trained one: {self.fault}"
        if not self.active:
            return "nothing fired, compiled or trained, so nothing was checked; give stronger input"
        worst = max(self.layers, key=lambda layer: layer.shift)
        full = sum(layer.saturated for layer in self.layers)
        return (
            f"each layer is the trained one up to rounding, on a perfect chip over "
            f"{self.samples:,} samples; furthest off is {worst.name}, with {worst.figures()}"
            + f"; saturation changes {full:,} trials"
            * bool(full)
        )

    def describe(self) -> str:
        return "\n".join([*(layer.describe() for layer in self.layers), self.verdict()])

    def as_dict(self) -> dict[str, Any]:
        first = None
        if layer := self.first_failure:
            place = asdict(layer.first_unexplained) if layer.first_unexplained else {}
            first = {"layer": layer.name, **place, "by_saturation": layer.sound}
        return {
            "passed": self.passed,
            "samples": self.samples,
            "spikes": sum(layer.compiled_spikes for layer in self.layers),
            "mismatched_spikes": sum(layer.unexplained for layer in self.layers),  # one a trial
            "first": first,
            "layers": [asdict(x) | {"shift": x.shift, "passed": x.passed} for x in self.layers],
            "verdict": self.verdict(),
        }


def missing_reference(net: Network) -> str | None:
    lacking = (own for own in net.populations if not has_part(own.neuron.model, "reference"))
    own = next(lacking, None)
    return own and f"{own.name} has {own.neuron.model} neurons, which have no reference.py"


def compare_with_model(
    compiled: Compiled,
    net: Network,
    inputs: Spikes,
    measured: Measurement | None = None,
    *,
    source: object = "source",
    may_saturate: bool = False,
) -> Fidelity:
    """`measured` is by default a perfect chip's. Made-up inputs `may_saturate` a sound network."""
    from snnhw.emulator.program import Program

    _check_comparable(compiled, net, source)
    widest = max(own.size for own in compiled.populations)
    chunk = max(1, _VALUES_A_CHUNK // (compiled.steps * widest))
    measured = measured or Program(compiled).run(inputs, read_state=True)
    layers = []
    for own in net.populations:
        synapses = Synapses.of(net, own, compiled)
        layer = LayerFidelity(own.name, len(inputs) * own.size, fault=synapses.fault)
        layer.may_saturate, population = may_saturate, compiled.population(own.name)
        voltage = end_state(population, measured.state[own.name])[0] if measured.state else None
        for first in range(0, len(inputs), chunk):
            sources = {INPUT: inputs, **measured.spikes}
            sent = {name: spike_part(x, first, chunk) for name, x in sources.items()}
            ends = None if voltage is None else voltage[first : first + chunk]
            _add_trials(layer, own, compiled, synapses, sent, ends, first)
        layers.append(layer)
    read = readout_of(compiled).reads_voltage and measured.state and len(inputs.steps)
    active = bool(read) or any(x.compiled_spikes or x.source_spikes for x in layers)
    return Fidelity(len(inputs), layers, active, next(_outer_faults(compiled, net), None))


def _check_comparable(compiled: Compiled, net: Network, source: object) -> None:
    ours = {(own.name, own.size, own.model) for own in compiled.populations}
    theirs = {(own.name, own.size, step_of(own.neuron).name) for own in net.populations}
    ours, theirs = (
        ours | {(INPUT, compiled.inputs, "input")},
        theirs | {(INPUT, net.inputs, "input")},
    )
    if ours != theirs:
        name, size, model = min(theirs - ours or ours - theirs)
        raise InputError(
            f"{source}: is not the source of this compiled network: only one of them has {name!r} "
            f"with {size:,} {model} neurons; give the model that it was compiled from"
        )
    if lack := missing_reference(net):
        raise InputError(f"{source}: cannot be compared, as {lack}; add that file")


def _outer_faults(compiled: Compiled, net: Network) -> Iterator[str]:
    if abs(compiled.steps * compiled.dt - net.duration) > compiled.dt * (net.dt is None or 0.5):
        yield f"its trial lasts {compiled.steps * compiled.dt:.4g}, not {net.duration:.4g}"
    if compiled.encoder != net.encoder:
        yield "it has another encoder"
    if (compiled.output, class_names(compiled)) != (net.populations[-1].name, class_names(net)):
        yield "it has other outputs or classes"


def _add_trials(
    layer: LayerFidelity,
    own: network.Population,
    compiled: Compiled,
    synapses: Synapses,
    sent: Mapping[str, Spikes],
    end_voltage: Floats | None,
    first_sample: int,
) -> None:
    steps, population = compiled.steps, compiled.population(own.name)
    zeros = np.zeros((len(sent[INPUT]), own.size))
    trained, held = (
        summed(x, sent, (steps, *zeros.shape)) for x in (synapses.trained, synapses.held)
    )
    fired = sent[own.name].raster(steps, own.size).swapaxes(0, 1) > 0
    state = own.v_init + zeros, zeros if own.i_init is None else own.i_init + zeros
    neuron, widths = own.neuron.with_values(own.parameters), Widths.of(compiled.target)
    reference = reference_of(own.neuron)(Start(neuron, *state, compiled.dt, widths, population))
    departure, surplus, saturated = np.full(zeros.shape, steps), zeros.copy(), zeros > 0
    for step in range(steps):
        exact, apart = reference.step(trained[step], held[step], fired[step])
        if step == steps - 1 and end_voltage is not None:
            apart = apart | reference.ends_apart(end_voltage)
        departure[apart & (departure == steps)] = step
        surplus += exact * 1.0 - fired[step]
        saturated |= exact > 1
        layer.source_spikes += int(exact.sum())
        layer.steps_moved += int(np.abs(surplus).sum())
    layer.compiled_spikes += int(fired.sum())
    apart = departure < steps
    if apart.any():
        ticks = Spikes.from_raster(np.eye(compiled.clock_channels) + zeros[:, :1, None])
        totals = summed(synapses.integers, {**sent, CLOCK: ticks}, trained.shape)[:, apart]
        full = _first_saturation(population, np.nonzero(apart)[1], totals, widths)
        overflowed = zeros > 0
        overflowed[apart] = full <= departure[apart]
        apart, saturated = apart & ~overflowed, saturated | overflowed
    layer.unexplained += int(apart.sum())
    layer.saturated += int(saturated.sum())
    if apart.any():
        step, sample, row = min(zip(departure[apart], *np.nonzero(apart), strict=True))
        place = Place(int(step), first_sample + int(sample), int(row))
        layer.first_unexplained = min(place, layer.first_unexplained or place)


def _first_saturation(population: Population, rows: Ints, totals: Floats, widths: Widths) -> Ints:
    """The step in which each of these trials first saturates, or one past the last."""
    step, first = STEPS[population.model], np.full(len(rows), len(totals))
    parameters = {name: x[rows].astype(np.int64) for name, x in population.parameters.items()}
    registers = step.initial(parameters)
    for now, total in enumerate(totals.astype(np.int64)):
        after = step.update(NUMPY, registers, parameters, total, widths, None)
        registers, first = after.registers, np.where(after.saturated, np.minimum(first, now), first)
    return first
