"""From a NIR graph to a network of stepped neurons."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.compiled import CLOCK
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.ends import imported_readout
from snnhw.graph.limits import MAX_STEPS
from snnhw.graph.network import INPUT, Layer, Network, Projection
from snnhw.graph.network_checks import check_network
from snnhw.graph.origin import Origin
from snnhw.graph.target import Recipe
from snnhw.messages import warn
from snnhw.nir.dynamics import layer_keys
from snnhw.nir.export import exported_network
from snnhw.nir.file import read_nir_tree
from snnhw.nir.graph import NirGraph, graph_from_tree
from snnhw.nir.nodes import NEURONS, Node
from snnhw.nir.probe import responds
from snnhw.nir.projections import as_projection, node_inputs
from snnhw.nir.reading import Reading
from snnhw.nir.rule import Rule
from snnhw.nir.synapses import Composer, Matrix

_HIGH_THRESHOLD = 100


@dataclass(frozen=True, eq=False)
class NirFile:
    tree: dict[str, Any]
    graph: NirGraph

    @classmethod
    def read(cls, path: PathLike) -> "NirFile":
        tree = read_nir_tree(path)
        return cls(tree, graph_from_tree(tree, path))

    @property
    def is_foreign(self) -> bool:
        return self.graph.notes is None

    @property
    def is_continuous(self) -> bool:
        """Whether it is snnhw's export of a network in continuous time."""
        return self.graph.notes is not None and self.graph.notes.read_as is None

    def network(self, dt: float | None, steps: int | None, origin: Origin | None) -> Network:
        """Import the file. With no options, snnhw's export gives the network it was made from."""
        graph, notes = self.graph, self.graph.notes
        if notes and not self.is_continuous:
            exported_steps = round(min(notes.duration / notes.spike_area, 2 * MAX_STEPS))
            if notes.nominal_step and dt is None:
                origin = _with(origin, "nominal_step")
            return import_graph(graph, dt or notes.spike_area, steps or exported_steps, origin)
        if notes and dt is None and steps is None:
            if origin is None and (exact := exported_network(self.tree, graph)):
                return exact
            raise InputError(
                f"{graph.path}: NIR is in continuous time; give --dt (in Python, dt), the time "
                "step that the network was trained with"
            )
        return import_graph(graph, dt, Recipe().steps if steps is None else steps, origin)


def import_graph(
    graph: NirGraph, dt: float | None, steps: int, origin: Origin | None = None
) -> Network:
    """Import a graph for a trial of `steps`. Without `dt`, the file must reveal the step."""
    output, dt = _output(graph), _step_length(graph, dt, steps)
    reading = Reading.of(graph, dt, origin, works=partial(responds, graph, dt))
    graph, dt = reading.graph, reading.dt
    if reading.nominal_step:
        origin = _with(origin, "nominal_step")
    if graph.notes is None or graph.notes.rounds_down:
        origin = _with(origin, "rounds_down")
    for doubt in reading.doubts:
        warn(doubt)
    nodes = [graph.nodes[name] for stage in graph.stages for name in stage]
    nodes.sort(key=lambda node: node.name == output.name)
    composer, layers, before = Composer(graph, dt), [], INPUT
    with np.errstate(over="ignore", invalid="ignore"):  # `check_network` refuses what comes of it
        for node in nodes:
            if node.name in (INPUT, CLOCK):
                raise graph.refusal(node, "has a reserved name; rename it")
            rule = reading.rules[node.name]
            projections, constant = node_inputs(composer, node, rule.lag)
            if node is nodes[-1] and rule.fires and _is_integrator(node, rule, projections, steps):
                graph.warn(node, "has no reset or an unreachable threshold, so its voltage is read")
                rule = replace(rule, fires=False)
            for remark in rule.remarks:
                graph.warn(node, remark)
            synapses = _with_shorthand(projections, before, node.name)
            keys = layer_keys(graph, node, rule, constant)
            layers.append(Layer(**synapses, **keys, name=node.name))
            before = node.name
    assert layers[0].neuron is not None
    net = Network(tuple(layers), layers[0].neuron, steps * dt, dt=dt, origin=origin)
    if not any(p.source == INPUT for population in net.populations for p in population.incoming):
        nothing = as_projection(INPUT, Matrix((nodes[0].size, graph.inputs)), np.zeros(1))
        layers[0] = replace(layers[0], projections=(*layers[0].projections, nothing))
    ends: dict[str, Any] = {"readout": imported_readout(rule.fires)}
    if graph.notes is not None:
        ends = {"encoder": graph.notes.encoder, "readout": graph.notes.readout}
    net = replace(net, layers=tuple(layers), **ends)
    check_network(net, graph.path)
    return net


def _with(origin: Origin | None, switch: str) -> Origin:
    return (origin or Origin()).model_copy(update={switch: True})


def _is_integrator(node: Node, rule: Rule, incoming: list[Projection], steps: int) -> bool:
    """Whether a spiking node stands in for neurons that never fire, which tools lack."""
    if any(p.source == node.name for p in incoming):
        return False
    if rule.reset == "none":
        return True
    threshold = node.parameters["v_threshold"]
    if threshold.min() < _HIGH_THRESHOLD:
        return False
    volley = sum(abs(p.connectivity.matrix(p.weights)).sum(axis=1) for p in incoming)
    memories = (1 / np.maximum(x, 1 / steps) for x in (rule.voltage_decay, rule.current_decay))
    return bool(np.all(volley * abs(rule.charge * rule.intake) * math.prod(memories) < threshold))


def _with_shorthand(projections: list[Projection], before: str, name: str) -> dict[str, Any]:
    """A layer's synapses, with `weights` and `recurrent` as in a network trained here."""
    keys: dict[str, Any] = {"weights": None, "projections": ()}
    for projection in projections:
        dense_source = projection.source if projection.connectivity == DENSE else None
        if dense_source == before and keys["weights"] is None:
            keys |= {"weights": projection.weights, "delays": projection.delays}
        elif dense_source == name and projection.delays is None and "recurrent" not in keys:
            keys["recurrent"] = projection.weights
        else:
            keys["projections"] += (projection,)
    return keys


def _step_length(graph: NirGraph, dt: float | None, steps: int) -> float | None:
    """The step: `dt`, or what follows from the duration that only snnhw's exports state."""
    if not 2 <= steps <= MAX_STEPS:
        raise InputError(f"--steps: expected 2 to {MAX_STEPS:,}, got {steps}")
    if graph.notes is None or graph.notes.read_as:
        return dt and float(dt)
    if dt is None:
        return graph.notes.duration / steps
    if dt > 0 and abs(steps * dt - graph.notes.duration) > dt:
        warn(
            f"{graph.path}: {steps} steps of {dt:g} last {steps * dt:g}, and the network's trial "
            f"{graph.notes.duration:g}; leave out --dt, or set --steps to match",
            stacklevel=3,
        )
    return float(dt)


def _output(graph: NirGraph) -> Node:
    """The node of neurons behind the Output node, or behind the first of several."""
    found = []
    for node in graph.of_kind("Output"):
        while node.kind in ("Output", "Flatten", "Identity") and len(node.sources) == 1:
            node = graph.nodes[node.sources[0]]
        if node.kind not in NEURONS:
            text = (
                "gives an output that is not the spikes of one layer; put a LIF or an LI after it"
            )
            raise graph.refusal(node, text)
        found.append(node)
    if not found:
        raise InputError(f"{graph.path}: has no Output node; add one")
    if len(set(found)) > 1:
        text = "is taken as the output, being the first of several; backends measure every layer"
        graph.warn(found[0], text)
    if found[0].kind == "I" and found[0].name in graph.added:
        text = "was added to sum what the last weights give over the trial; the largest sum wins"
        graph.warn(found[0], text)
    return found[0]
