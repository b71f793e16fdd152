"""hxtorch, the software of BrainScaleS-2, as it simulates its neurons without that chip.

A spike adds its whole weight to the current. The voltage is advanced first, so every layer adds a
step of latency.
"""

from dataclasses import replace

import numpy as np

from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import Node
from snnhw.nir.rule import Rule, nir_rule
from snnhw.nir.tools.base import Tool


class HxTorch(Tool):
    name, title = "hxtorch", "hxtorch"
    kinds = ("CubaLIF", "CubaLI")

    def fits(self, node: Node) -> bool:
        return all(np.all(node.parameters[key] == 1) for key in ("r", "w_in"))

    def rule(self, graph: NirGraph, node: Node, dt: float) -> Rule:
        return replace(nir_rule(graph, node, dt), intake=1.0, fires_once=True, lag=1)
