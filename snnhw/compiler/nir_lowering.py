"""From a NIR graph to a compiled network of stock LIF neurons."""

import math
import warnings
from dataclasses import replace

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.compiler.clock import clock_projections
from snnhw.compiler.finish import finish
from snnhw.compiler.io import to_spikes
from snnhw.compiler.nir_import.dynamics import Dynamics, node_dynamics, warn_about
from snnhw.compiler.nir_import.projections import (
    Bundle,
    integer_projections,
    packed,
)
from snnhw.compiler.nir_import.scaling import (
    MAX_BIAS_MANTISSA,
    Scale,
    choose_scale,
    starting_inputs,
)
from snnhw.compiler.nir_import.synapses import Matrix, Route, Signal, add_route, neuron_inputs
from snnhw.compiler.steps.lif import ALIGN, MAX_THRESHOLD, UNITY
from snnhw.data.events import Events
from snnhw.errors import InputError, SnnhwWarning
from snnhw.files import PathLike
from snnhw.ir.compiled import CLOCK, INPUT, Compiled, LayerNotes, Population, Projection
from snnhw.ir.model_checks import check_ends
from snnhw.ir.nir_graph import NirGraph, read_nir_graph
from snnhw.ir.nir_nodes import NEURONS, SPIKING, Node
from snnhw.ir.target import Recipe, Target, load_recipe, load_target

_NOTABLE_ROUNDING = 0.05  # of the size of a neuron's weights, or of its bias
_LARGEST_VALUE = 1e30  # far past any register, and safe to square


def compile_nir(
    path: PathLike | NirGraph,
    dt: float | None,
    target: PathLike | Target = "loihi2",
    recipe: PathLike | Recipe = "default",
    *,
    calibration: Events | None = None,
) -> Compiled:
    """Import a network at steps of `dt`. A sample lasts the recipe's `steps`.

    Only snnhw's own exports, which state their duration, can do without `dt`.
    """
    target, recipe = load_target(target), load_recipe(recipe)
    graph = path if isinstance(path, NirGraph) else read_nir_graph(path)
    dt = _step_length(graph, dt, recipe.steps)
    bits = recipe.bits_on(target)
    frame = Compiled(graph.inputs, recipe.steps, dt, (), (), _output(graph), bits, target, recipe)
    if graph.notes is not None:
        frame = replace(frame, encoder=graph.notes.encoder, readout=graph.notes.readout)
    check_ends(
        frame.encoder, frame.readout, frame.inputs, graph.nodes[frame.output].size, graph.path
    )
    with np.errstate(over="ignore", invalid="ignore"):  # `_lower_node` refuses what comes of it
        signals = neuron_inputs(graph, dt, target.max_delay)
        starts = _starts(graph, signals)
        names = sorted(signals, key=starts.__getitem__)
        layers = [_lower_node(graph, graph.nodes[n], signals[n], starts, frame) for n in names]
    compiled = replace(
        frame,
        populations=tuple(population for population, _, _ in layers),
        projections=tuple(projection for _, own, _ in layers for projection in own),
        notes={population.name: notes for population, _, notes in layers},
    )
    return finish(compiled, None if calibration is None else to_spikes(compiled, calibration))


def _step_length(graph: NirGraph, dt: float | None, steps: int) -> float:
    if dt is None:
        if graph.notes is None:
            raise InputError(
                f"{graph.path}: NIR is in continuous time; give --dt, the time step that the "
                "network was trained with"
            )
        return graph.notes.duration / steps
    if not (math.isfinite(dt) and dt > 0):
        raise InputError(f"--dt: expected a positive number, got {dt}")
    if graph.notes is not None and abs(steps * dt - graph.notes.duration) > dt:
        warnings.warn(
            f"{graph.path}: {steps} steps of {dt:g} last {steps * dt:g}, and the network's trial "
            f"{graph.notes.duration:g}; leave out --dt, or set the recipe's steps to match",
            SnnhwWarning,
            stacklevel=3,
        )
    return float(dt)


def _output(graph: NirGraph) -> str:
    """The node of neurons behind the Output node, or behind the first of several."""
    found = []
    for node in graph.of_kind("Output"):
        while node.kind in ("Output", "Flatten", "Identity") and len(node.sources) == 1:
            node = graph.nodes[node.sources[0]]
        if node.kind not in NEURONS:
            text = (
                "gives an output that is not the spikes of one layer; put a LIF or an LI after it"
            )
            raise InputError(graph.about(node, text))
        found.append(node)
    if not found:
        raise InputError(f"{graph.path}: has no Output node; add one")
    if len(set(found)) > 1:
        text = "is taken as the output, being the first of several; backends measure every layer"
        warn_about(graph, found[0], text)
    return found[0].name


def _starts(graph: NirGraph, signals: dict[str, Signal]) -> dict[str, int]:
    """A synapse takes a step, so each stage starts one step after the latest of its sources."""
    starts = {INPUT: 0}
    for stage in graph.stages:
        for name in {INPUT, CLOCK}.intersection(stage):
            raise InputError(graph.about(graph.nodes[name], "has a reserved name; rename it"))
        sources = {source for name in stage for source, _ in signals[name].routes} - set(stage)
        starts |= dict.fromkeys(stage, 1 + max(map(starts.__getitem__, sources), default=0))
    return starts


def _lower_node(
    graph: NirGraph, node: Node, signal: Signal, starts: dict[str, int], frame: Compiled
) -> tuple[Population, list[Projection], LayerNotes]:
    dynamics = node_dynamics(graph, node, signal.bias, frame.dt, frame.steps)
    bundles = _bundles(graph, node, signal, dynamics.gain, starts, frame)
    rows = np.concatenate([np.zeros(0, np.int32), *(bundle.rows for bundle in bundles)])
    weights = np.concatenate([np.zeros(0), *(bundle.weights for bundle in bundles)])
    initial, spiking, scale = starting_inputs(dynamics), node.kind in SPIKING, None
    if all((np.abs(values) < _LARGEST_VALUE).all() for values in (weights, dynamics.bias, initial)):
        scale = choose_scale(dynamics, rows, weights, spiking, frame)
    if scale is None:
        text = (
            "has a weight, bias or resting voltage that is too large beside its threshold for the "
            "chip's registers; check --dt, or scale it down"
        )
        raise InputError(graph.about(node, text))
    mantissa, exponent = _bias(dynamics.bias * scale.unit * 2**ALIGN)
    values = {
        "du": dynamics.current_decay * UNITY - 1,
        "dv": dynamics.voltage_decay * UNITY,
        "vth": scale.unit if spiking else MAX_THRESHOLD,
        "bias_mant": mantissa,
        "bias_exp": exponent,
        "u0": 0,
        "v0": 0,
    }
    parameters = {key: np.full(node.size, value).astype(np.int32) for key, value in values.items()}
    start = starts[node.name]
    population = Population(
        node.name, "lif", node.size, start, parameters, dynamics.span / scale.unit
    )
    projections = [p for bundle in bundles for p in integer_projections(bundle, node.name, scale)]
    inputs, channels = np.rint(initial * scale.unit), max(starts.values()) + 1
    largest = int(np.abs(inputs).max())
    digits = clock_projections(inputs, population, channels, frame.weight_bits, largest)
    projections += [digit for digit in digits if len(digit.entries().values)]
    _report_weights(graph, node, rows, weights, scale, frame)
    _report_bias(graph, node, dynamics, mantissa * 2.0 ** (exponent - ALIGN) / scale.unit, frame)
    zeroed = np.count_nonzero(weights) - np.count_nonzero(scale.quantise(weights)[0])
    return population, projections, LayerNotes(zeroed_weights=int(zeroed))


def _bundles(
    graph: NirGraph,
    node: Node,
    signal: Signal,
    gain: Floats,
    starts: dict[str, int],
    frame: Compiled,
) -> list[Bundle]:
    stage = next(stage for stage in graph.stages if node.name in stage)
    routes: dict[Route, Matrix] = {}
    for (source, lag), matrix in signal.routes.items():
        if source in stage and source != node.name and lag == 0:
            text = (
                f"lies on a cycle with {source!r}, whose spikes reach it one step later, as on "
                "every edge of a cycle; tools that delay only the backward edge will differ"
            )
            warn_about(graph, node, text)
        add_route(routes, (source, max(lag, int(source in stage))), matrix)
    bundles = []
    for (source, lag), matrix in sorted(routes.items(), key=lambda item: item[0]):
        # An edge that skips layers waits for the spikes that take the long way.
        delay = lag + starts[node.name] - starts[source] - 1
        if delay > frame.target.max_delay:
            text = (
                f"needs the spikes of {source!r} delayed by {delay} steps, and the target allows "
                f"{frame.target.max_delay}; use a larger --dt, or a target with longer delays"
            )
            raise InputError(graph.about(node, text))
        entries = matrix.tocoo()
        weights, delays = entries.data * gain[entries.row], np.full(entries.nnz, delay, np.int8)
        bundles.append(Bundle(source, matrix.shape, entries.row, entries.col, weights, delays))
    return packed(bundles)


def _bias(bias: Floats) -> tuple[Floats, Floats]:
    """Lava's mantissa and exponent."""
    exponent = np.ceil(np.log2(np.maximum(np.abs(bias) / (MAX_BIAS_MANTISSA + 0.25), 1)))
    return np.rint(bias / 2**exponent), exponent


def _report_weights(
    graph: NirGraph, node: Node, rows: Ints, weights: Floats, scale: Scale, frame: Compiled
) -> None:
    error, size = (np.bincount(rows, x**2, node.size) for x in (scale.error(weights), weights))
    shares = np.sqrt(error / np.maximum(size, np.finfo(float).tiny))
    if count := np.count_nonzero(shares > _NOTABLE_ROUNDING):
        text = (
            f"has {count:,} of {node.size:,} neurons whose weights are rounded by more than "
            f"{_NOTABLE_ROUNDING:.0%} (up to {shares.max():.0%}) at {frame.weight_bits} bits; "
            "raise the recipe's weight_bits, or use a larger --dt"
        )
        warn_about(graph, node, text)


def _report_bias(
    graph: NirGraph, node: Node, dynamics: Dynamics, rounded: Floats, frame: Compiled
) -> None:
    error = np.abs(rounded - dynamics.bias)
    drift = error / np.maximum(dynamics.voltage_decay, 1 / frame.steps)
    if count := np.count_nonzero(
        (error > _NOTABLE_ROUNDING * np.abs(dynamics.bias)) & (drift > 0.01)
    ):
        text = (
            f"has {count:,} biases so small that rounding moves the voltage by up to "
            f"{drift.max():.2g} of the threshold; use a larger --dt"
        )
        warn_about(graph, node, text)
