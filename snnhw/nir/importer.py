"""From a NIR graph to a network of stepped neurons."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.errors import InputError, SnnhwWarning
from snnhw.files import PathLike
from snnhw.graph.compiled import CLOCK
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.ends import imported_readout
from snnhw.graph.limits import MAX_STEPS
from snnhw.graph.network import INPUT, Layer, Network, Projection
from snnhw.graph.network_checks import check_network
from snnhw.graph.target import Recipe
from snnhw.nir.dynamics import layer_keys
from snnhw.nir.export import exported_network
from snnhw.nir.file import read_nir_tree
from snnhw.nir.graph import NirGraph, graph_from_tree
from snnhw.nir.nodes import NEURONS, SPIKING, Node
from snnhw.nir.projections import listed, node_inputs
from snnhw.nir.synapses import Composer, Matrix


def read_nir(path: PathLike, dt: float | None = None, steps: int | None = None) -> Network:
    """With neither `dt` nor `steps`, an export of snnhw's is the network that it was made from."""
    tree = read_nir_tree(path)
    graph = graph_from_tree(tree, path)
    exact = exported_network(tree, graph) if dt is None and steps is None else None
    if exact is None and dt is None and (graph.notes is None or steps is None):
        raise InputError(
            f"{path}: NIR is in continuous time; give --dt (in Python, dt), the time step that the "
            "network was trained with"
        )
    return exact or import_graph(graph, dt, Recipe().steps if steps is None else steps)


def import_graph(graph: NirGraph, dt: float | None, steps: int) -> Network:
    """A trial lasts `steps`. Only snnhw's own exports state a duration, and can do without `dt`."""
    dt, output = _step_length(graph, dt, steps), _output(graph)
    nodes = [graph.nodes[name] for stage in graph.stages for name in stage]
    nodes.sort(key=lambda node: node is output)
    composer, layers, before = Composer(graph, dt), [], INPUT
    with np.errstate(over="ignore", invalid="ignore"):  # `check_network` refuses what comes of it
        for node in nodes:
            if node.name in (INPUT, CLOCK):
                raise graph.refusal(node, "has a reserved name; rename it")
            projections, constant = node_inputs(composer, node)
            synapses = _with_shorthand(projections, before, node.name)
            layers.append(
                Layer(**synapses, **layer_keys(graph, node, constant, dt), name=node.name)
            )
            before = node.name
    assert layers[0].neuron is not None
    net = Network(tuple(layers), layers[0].neuron, steps * dt, dt=dt)
    if not any(p.source == INPUT for own in net.populations for p in own.incoming):
        nothing = listed(INPUT, Matrix((nodes[0].size, graph.inputs)), np.zeros(1))
        layers[0] = replace(layers[0], projections=(*layers[0].projections, nothing))
    ends: dict[str, Any] = {"readout": imported_readout(output.kind in SPIKING)}
    if graph.notes is not None:
        ends = {"encoder": graph.notes.encoder, "readout": graph.notes.readout}
    net = replace(net, layers=tuple(layers), **ends)
    check_network(net, graph.path)
    return net


def _with_shorthand(projections: list[Projection], before: str, name: str) -> dict[str, Any]:
    """So that `layers[n].weights` is what it is in a network that was trained here."""
    keys: dict[str, Any] = {"weights": None, "projections": ()}
    for own in projections:
        dense = own.connectivity == DENSE
        if dense and own.source == before and keys["weights"] is None:
            keys |= {"weights": own.weights, "delays": own.delays}
        elif dense and own.source == name and own.delays is None and "recurrent" not in keys:
            keys["recurrent"] = own.weights
        else:
            keys["projections"] += (own,)
    return keys


def _step_length(graph: NirGraph, dt: float | None, steps: int) -> float:
    if not 2 <= steps <= MAX_STEPS:
        raise InputError(f"--steps: expected 2 to {MAX_STEPS:,}, got {steps}")
    if dt is None and graph.notes is not None:
        return graph.notes.duration / steps
    if dt is None or not (math.isfinite(dt) and dt > 0):
        raise InputError(f"--dt: expected a positive number, got {dt}")
    if graph.notes is not None and abs(steps * dt - graph.notes.duration) > dt:
        warnings.warn(
            f"{graph.path}: {steps} steps of {dt:g} last {steps * dt:g}, and the network's trial "
            f"{graph.notes.duration:g}; leave out --dt, or set --steps to match",
            SnnhwWarning,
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
    return found[0]
