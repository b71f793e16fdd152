"""SpikingJelly 2.0: `IFNode`, `LIFNode`, `ParametricLIFNode` and `CUBALIFNode`.

They follow NIR's equations at the `dt` of `export_to_nir`, but start at `v_reset`, and fire at the
threshold too.
"""

import re
from dataclasses import replace

import numpy as np

from snnhw.arrays import Floats
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import Node
from snnhw.nir.rule import Rule, membrane_time, nir_rule
from snnhw.nir.tools.base import Tool, close

_STEP = 1e-4  # the default of export_to_nir


def _shown_steps(node: Node) -> Floats | None:
    """The exporter's step, by each neuron. A LIF with `decay_input` has r = 1, and hides it."""
    r = node.parameters["r"]
    if node.kind == "LIF" and np.all(r == 1):
        return None
    return np.asarray((1 if node.kind == "IF" else membrane_time(node)) / r)


def _shown_step(graph: NirGraph) -> float | None:
    shown = (steps for steps in map(_shown_steps, graph.neurons) if steps is not None)
    return next((float(f"{steps[0]:.6g}") for steps in shown), None)


def _allows(graph: NirGraph, step: float) -> bool:
    """Whether the time constants are all longer than a step, as SpikingJelly demands."""
    return all((membrane_time(node) > step).all() for node in graph.of_kind("LIF"))


def _exported_step(graph: NirGraph, dt: float) -> float:
    return _shown_step(graph) or (dt if _allows(graph, dt) else _STEP)


class SpikingJelly(Tool):
    name, title = "spikingjelly", "SpikingJelly"
    kinds = ("IF", "LIF", "CubaLIF")

    def fits(self, node: Node) -> bool:
        p = node.parameters
        scales = (values for key, values in p.items() if not key.startswith("v_"))
        if not all((np.isfinite(values) & (values > 0)).all() for values in scales):
            return False
        steps = _shown_steps(node)
        rest = p["v_reset"] if node.kind == "LIF" else 0
        synapse = "w_in" not in p or close(p["tau_syn"] / p["w_in"], steps)
        one_step = steps is None or close(steps, steps[0])
        return bool(np.all(p.get("v_leak", 0) == rest)) and synapse and one_step

    def is_candidate(self, graph: NirGraph) -> bool:
        return "input" not in graph.nodes  # torch.fx, which traces it, avoids Python's own names

    def evidence(self, graph: NirGraph, dt: float | None) -> str | None:
        traced = "input_1" in graph.nodes and _allows(graph, _STEP)
        numbered = all(re.fullmatch(r"_\d+", node.name) for node in graph.neurons)
        return "its nodes are named input_1 and _N" if traced and numbered else None

    def step(self, graph: NirGraph) -> float | None:
        return _shown_step(graph) or _STEP

    def remark(self, graph: NirGraph, dt: float) -> str | None:
        if close(dt, _STEP) or _shown_step(graph) or not _allows(graph, dt):
            return None
        return (
            f"a step of {dt:g} is right only if export_to_nir was given that dt; if it was not, "
            "export the network again with it"
        )

    def rule(self, graph: NirGraph, node: Node, dt: float) -> Rule:
        rule = Rule(0.0) if node.kind == "IF" else nir_rule(graph, node, _exported_step(graph, dt))
        return replace(rule, inclusive=True, fires_once=True)

    def mended(self, graph: NirGraph) -> NirGraph:
        nodes = dict(graph.nodes)
        for node in graph.neurons:
            start = {"v_init": node.parameters["v_reset"]}
            nodes[node.name] = replace(node, parameters={**node.parameters, **start})
        return replace(graph, nodes=nodes)
