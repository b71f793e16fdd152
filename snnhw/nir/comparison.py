"""Holding a compiled import against a floating-point run of its NIR source, layer by layer.

Rounding moves some spikes by a step, and every later spike with them, so equal spikes cannot be
the test. Each layer is also run *forced*: given the compiled network's own spikes as its input
and its resets. Errors then cannot spread, and a spike that rounding does not explain stands out.
"""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.compiled import Compiled
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.neurons.registry import STEPS, end_state
from snnhw.nir.graph import NirGraph, read_nir_graph
from snnhw.nir.nodes import Node
from snnhw.nir.reading import Reading
from snnhw.nir.reference import Trace, run_graph
from snnhw.reprs import Verdict, verdict

VOLTAGE_MARGIN = 0.05  # of the way from reset to threshold
TRAFFIC_MARGIN = 0.01  # of `Trace.traffic`: rounded weights err by more, the more input they pass
MAX_UNEXPLAINED = 0.02  # of the layer's spikes
MAX_COUNT_ERROR = 0.1  # of the source's spike count
COUNT_DEVIATIONS = 3  # or this many of its square roots, if that is more
MAX_VOLTAGE_ERROR = 0.05  # of the largest voltage, in a layer that does not spike
_VALUES_A_CHUNK = 2**22


@dataclass(frozen=True, order=True)
class Place:
    step: int
    sample: int
    neuron: int

    def __str__(self) -> str:
        return f"step {self.step} (sample {self.sample}, neuron {self.neuron})"


@dataclass
class LayerComparison:
    name: str
    source_spikes: int = 0
    compiled_spikes: int = 0
    count_distance: int = 0  # |difference of spike counts|, summed over samples and neurons
    unexplained: int = 0  # forced steps that differ with the voltage outside the margin
    first_difference: Place | None = None
    first_unexplained: Place | None = None
    voltage_error: float | None = None  # these two only for a layer that does not spike
    largest_voltage: float | None = None

    @property
    def passed(self) -> bool:
        expected = max(1, self.source_spikes)
        count_error = abs(self.compiled_spikes - self.source_spikes)
        return (
            self.unexplained <= MAX_UNEXPLAINED * self.compiled_spikes
            and count_error <= max(COUNT_DEVIATIONS * expected**0.5, MAX_COUNT_ERROR * expected)
            and (self.voltage_error or 0) <= MAX_VOLTAGE_ERROR * (self.largest_voltage or 0)
        )

    def describe(self) -> str:
        verdict = "ok" if self.passed else "DIVERGES"
        if self.voltage_error is not None:
            return (
                f"layer {self.name!r}: {verdict}; end voltages differ by up to "
                f"{self.voltage_error:.3g}, where the largest is {self.largest_voltage:.3g}"
            )
        first = f"; first difference at {self.first_difference}" if self.first_difference else ""
        return (
            f"layer {self.name!r}: {verdict}; {self.compiled_spikes:,} spikes against "
            f"{self.source_spikes:,} in the source, {self.unexplained:,} steps that rounding does "
            f"not explain{first}"
        )


@dataclass(frozen=True)
class SourceComparison(Verdict):
    samples: int
    layers: list[LayerComparison] = field(default_factory=list)  # upstream first
    doubts: tuple[str, ...] = ()  # about how the file was read, which this comparison shares

    @property
    def active(self) -> bool:
        """Whether anything fired or moved, since silence on both sides shows nothing."""
        return any(x.source_spikes or x.compiled_spikes or x.largest_voltage for x in self.layers)

    @property
    def passed(self) -> bool:
        return self.active and self.first_failure is None

    @property
    def first_failure(self) -> LayerComparison | None:
        return next((layer for layer in self.layers if not layer.passed), None)

    def as_dict(self) -> dict[str, Any]:
        first = None
        if layer := self.first_failure:
            place = layer.first_unexplained or layer.first_difference
            first = {"layer": layer.name, **(asdict(place) if place else {})}
        layers = [{**asdict(layer), "passed": layer.passed} for layer in self.layers]
        found = {"samples": self.samples, "first": first, "layers": layers}
        return {"passed": self.passed, **found, "doubts": list(self.doubts)}

    def describe(self) -> str:
        finding = f"the import follows its source over {self.samples:,} sample(s)"
        if layer := self.first_failure:
            place = layer.first_unexplained or layer.first_difference or "the last step"
            finding = f"the import diverges from its source in layer {layer.name!r} at {place}"
        elif not self.active:
            finding = "nothing fired on either side, so nothing was checked; give stronger input"
        return "\n".join([*(layer.describe() for layer in self.layers), *self.doubts, finding])

    def __repr__(self) -> str:
        return verdict(self, self.describe().splitlines()[-1])


def compare_with_source(
    compiled: Compiled, source: PathLike | NirGraph, inputs: Spikes, measurement: Measurement
) -> SourceComparison:
    """Compare a `measurement` of `inputs` with the source. Layers that never spike need state."""
    graph = source if isinstance(source, NirGraph) else read_nir_graph(source)
    nodes = [graph.nodes[name] for stage in graph.stages for name in stage]
    _check_comparable(compiled, graph, nodes, measurement)
    reading = Reading.of(graph, compiled.dt, compiled.origin)
    rules = {
        name: replace(rule, fires=rule.fires and _fires(compiled, name))
        for name, rule in reading.rules.items()
    }
    reading = replace(reading, rules=rules)
    result = SourceComparison(
        len(inputs), [LayerComparison(node.name) for node in nodes], reading.doubts
    )
    width = graph.inputs + sum(node.size for node in nodes)
    chunk = max(1, _VALUES_A_CHUNK // (compiled.steps * width))
    for first in range(0, len(inputs), chunk):
        counts = spike_part(inputs, first, chunk).raster(compiled.steps, graph.inputs)
        raster = counts * (compiled.input_scale or 1)
        measured = {}
        for node in nodes:
            spikes = spike_part(measurement.spikes[node.name], first, chunk)
            measured[node.name] = spikes.raster(compiled.steps, node.size) > 0
        free = run_graph(reading, raster, compiled.dt)
        forced = run_graph(reading, raster, compiled.dt, measured)
        for node, layer in zip(nodes, result.layers, strict=True):
            name = node.name
            spiking = node if rules[name].fires else None
            _add_spikes(layer, spiking, measured[name], free[name], forced[name], first)
            if not rules[name].fires and measurement.state is not None:
                voltage = end_state(compiled.population(name), measurement.state[name])[0]
                _add_voltages(layer, voltage[first : first + chunk], forced[name])
    return result


def _fires(compiled: Compiled, name: str) -> bool:
    population = compiled.population(name)
    return STEPS[population.model].can_fire(population.parameters)


def _check_comparable(
    compiled: Compiled, graph: NirGraph, nodes: list[Node], measurement: Measurement
) -> None:
    ours = {("input", compiled.inputs), *((p.name, p.size) for p in compiled.populations)}
    theirs = {("input", graph.inputs), *((node.name, node.size) for node in nodes)}
    if ours != theirs:
        name, size = min(theirs - ours or ours - theirs)
        raise InputError(
            f"{graph.path}: is not the source of this compiled network: only one of them has a "
            f"layer {name!r} of size {size}; compile it with --dt"
        )
    for node in nodes:
        if not _fires(compiled, node.name) and measurement.state is None:
            text = "never spikes, so it can be checked only on a target whose state can be read"
            raise graph.refusal(node, text)


def _add_spikes(
    layer: LayerComparison,
    node: Node | None,
    measured: Array,
    free: Trace,
    forced: Trace,
    first: int,
) -> None:
    """Add a chunk's spikes to a layer's comparison. `node` is None if it never fires."""
    unexplained = measured != (forced.spikes > 0)
    if node is not None:
        threshold, reset = node.parameters["v_threshold"], node.parameters["v_reset"]
        margin = VOLTAGE_MARGIN * (threshold - reset) + TRAFFIC_MARGIN * forced.traffic
        unexplained &= np.abs(forced.voltage - threshold) > margin
    layer.source_spikes += int(free.spikes.sum())
    layer.compiled_spikes += int(measured.sum())
    layer.count_distance += int(np.abs(measured.sum(axis=1) - free.spikes.sum(axis=1)).sum())
    layer.unexplained += int(unexplained.sum())
    layer.first_difference = _earliest(layer.first_difference, measured != free.spikes, first)
    layer.first_unexplained = _earliest(layer.first_unexplained, unexplained, first)


def _add_voltages(layer: LayerComparison, measured: Floats, forced: Trace) -> None:
    error = float(np.abs(measured - forced.voltage[:, -1]).max())
    layer.voltage_error = max(layer.voltage_error or 0.0, error)
    layer.largest_voltage = max(layer.largest_voltage or 0.0, float(np.abs(forced.voltage).max()))


def _earliest(known: Place | None, marked: Array, first_sample: int) -> Place | None:
    if not marked.any():
        return known
    by_step = marked.transpose(1, 0, 2)
    step, sample, neuron = map(int, np.unravel_index(by_step.argmax(), by_step.shape))
    place = Place(step, first_sample + sample, neuron)
    return place if known is None else min(known, place)
