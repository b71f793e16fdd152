"""NIR's own equations, by forward Euler."""

from typing import Any

import nir
import numpy as np

from snnhw.arrays import Floats
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import NEURONS, Node
from snnhw.nir.rule import NO_LEAK, Rule, nir_rule
from snnhw.nir.tools.base import Cells, Tool


class Plain(Tool):
    name, title = "nir", "NIR"
    kinds = NEURONS

    def fits(self, node: Node) -> bool:
        return True

    def rule(self, graph: NirGraph, node: Node, dt: float) -> Rule:
        return nir_rule(graph, node, dt)

    def written(self, cells: Cells, dt: float) -> tuple[Any, Floats]:
        keys = {"v_threshold": cells.threshold, "v_reset": cells.reset} if cells.fires else {}
        ones = np.ones_like(cells.gain)
        if not (cells.has_current or cells.voltage_decay.any()):
            # An r of 1 would be read as a tool's that has no step.
            factor = ones * (cells.gain.flat[0] or 1.0)
            return (nir.IF if cells.fires else nir.I)(r=cells.gain / factor / dt, **keys), factor
        decay, current_decay = (floored(x) for x in (cells.voltage_decay, cells.current_decay))
        keys |= {"r": cells.gain / decay, "v_leak": cells.rest}
        if not cells.has_current:
            return (nir.LIF if cells.fires else nir.LI)(tau=dt / decay, **keys), ones
        keys |= {"tau_mem": dt / decay, "tau_syn": dt / current_decay, "w_in": 1 / current_decay}
        return (nir.CubaLIF if cells.fires else nir.CubaLI)(**keys), ones


def floored(decay: Floats) -> Floats:
    """The decay, kept above 0 so that its time constant is finite."""
    return np.maximum(decay, NO_LEAK / 2)
