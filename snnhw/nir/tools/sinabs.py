"""Sinabs 3.1: `IAF`, `LIF` and `ExpLeak`. It has no step, and counts time constants in steps."""

import numpy as np

from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import Node
from snnhw.nir.rule import Rule
from snnhw.nir.tools.base import Tool, at_rest

_SHORTEST = 0.2  # steps; a neuron with less would keep under 1% of its voltage


class Sinabs(Tool):
    name, title = "sinabs", "Sinabs"
    kinds = ("IF", "LIF", "LI")
    writes_linear = False
    drops = "tau_syn and norm_input=False, so train without those, and min_v_mem, which is --floor"

    def fits(self, node: Node) -> bool:
        p = node.parameters
        return at_rest(node) and bool(np.all(p["r"] == 1) and np.all(p.get("tau", 1) >= _SHORTEST))

    def step(self, graph: NirGraph) -> float | None:
        return 1.0

    def rule(self, graph: NirGraph, node: Node, dt: float) -> Rule:
        decay = 0.0 if node.kind == "IF" else -np.expm1(-1 / node.parameters["tau"])
        charge = decay if node.kind == "LIF" else 1.0  # only LIF has norm_input by default
        return Rule(decay, charge, reset="subtract-at-once", inclusive=True)
