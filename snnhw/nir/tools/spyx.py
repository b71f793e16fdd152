"""Spyx 1.0: `IF`, `LIF`, `CuBaLIF` and their recurrent forms.

A neuron fires from the voltage of the step before, so every layer adds a step of latency.
"""

import re
from dataclasses import replace

import numpy as np

from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import Node
from snnhw.nir.rule import Reset, Rule, membrane_time
from snnhw.nir.tools.base import Tool, at_rest


def _step(node: Node) -> float | None:
    """The step that a node shows, since Spyx writes `r = beta` and `tau = dt / (1 - beta)`."""
    tau, beta = membrane_time(node), node.parameters["r"]
    leaky = np.isfinite(tau) & (beta != 1)
    steps = tau[leaky] * (1 - beta[leaky])
    consistent = steps.size and steps[0] > 0 and np.allclose(steps, steps[0], 1e-3, 0)
    return float(f"{steps[0]:.4g}") if consistent else None


class Spyx(Tool):
    name, title = "spyx", "Spyx"
    kinds = ("IF", "LIF", "CubaLIF")

    def fits(self, node: Node) -> bool:
        p = node.parameters
        no_leak = np.all(p["r"] == 1) and (node.kind == "IF" or np.isinf(membrane_time(node)).all())
        named = re.match(r"layer_\d+($|\.)", node.name)
        recognised = no_leak or (node.kind != "IF" and _step(node))
        return bool(at_rest(node) and named and recognised and np.all(p.get("w_in", 1) == 1))

    def evidence(self, graph: NirGraph, dt: float | None) -> str | None:
        leaky = graph.of_kind("LIF", "CubaLIF")
        return "its nodes are named layer_N, and r is their beta" if leaky else None

    def step(self, graph: NirGraph) -> float | None:
        return next(filter(None, map(_step, graph.of_kind("LIF", "CubaLIF"))), 1.0)

    def rule(self, graph: NirGraph, node: Node, dt: float) -> Rule:
        p, step = node.parameters, self.step(graph) or 1.0
        current = np.clip(step / p["tau_syn"], 0, 1) if "tau_syn" in p else 1.0
        reset = self.timed(node, "subtract")
        return Rule(1 - np.clip(p["r"], 0, 1), 1.0, current, reset=reset, fires_once=True, lag=1)

    def timed(self, node: Node, kind: str) -> Reset:
        late = kind == "subtract" and node.kind != "CubaLIF"
        return "subtract-late" if late else super().timed(node, kind)

    def mended(self, graph: NirGraph) -> NirGraph:
        nodes = dict(graph.nodes)
        for name, node in graph.nodes.items():
            entry, weights = (name.removesuffix("lif") + end for end in ("input", "w_rec"))
            if node.sources == (weights,) and entry in graph.nodes[weights].sources:
                # It routes a recurrent layer's input through the recurrent weights.
                nodes[name] = replace(node, sources=(entry, weights))
                nodes[weights] = replace(nodes[weights], sources=(name,))
            before = graph.nodes[node.sources[0]] if node.sources else node
            if before.kind == "Flatten" and len(before.input_shape) == 3 and node.window is None:
                nodes[name] = _channels_first(node, before.input_shape)
        return replace(graph, nodes=nodes)


def _channels_first(node: Node, image: tuple[int, ...]) -> Node:
    """The node with its weights' columns reordered, since Spyx flattens with channels last."""
    if (weight := node.parameters.get("weight")) is None:
        return node
    moved = weight.reshape(len(weight), *image[1:], image[0]).transpose(0, 3, 1, 2)
    return replace(node, parameters={**node.parameters, "weight": moved.reshape(weight.shape)})
