"""lava-dl's neurons in a NIR file: NIR's equations, but they fire at the threshold too."""

from dataclasses import replace

from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import NEURONS, Node
from snnhw.nir.rule import Rule, nir_rule
from snnhw.nir.tools.base import Tool


class LavaDl(Tool):
    name, title = "lava-dl", "lava-dl"
    kinds = NEURONS

    def fits(self, node: Node) -> bool:
        return True

    def is_candidate(self, graph: NirGraph) -> bool:
        return False  # or it would be one for every file

    def rule(self, graph: NirGraph, node: Node, dt: float) -> Rule:
        return replace(nir_rule(graph, node, dt), inclusive=True, fires_once=True)
