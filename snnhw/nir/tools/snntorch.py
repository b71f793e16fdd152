"""snnTorch 1.0: `Leaky`, `Synaptic`, `RLeaky` and `RSynaptic`.

Each step keeps `beta` of the voltage and `alpha` of the current, and adds the whole input.
"""

from typing import Any

import nir
import numpy as np

from snnhw.arrays import Floats
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import Node
from snnhw.nir.rule import Reset, Rule, membrane_time
from snnhw.nir.tools.base import Cells, Importer, Tool, at_rest, close
from snnhw.nir.tools.plain import floored

_STEP = 1e-4  # which it writes and reads, whatever a step was


class SnnTorch(Tool):
    name, title = "snntorch", "snnTorch"
    kinds = ("LIF", "CubaLIF")
    keeps_nir_equations = True
    # It nests a cycle of two nodes, and then cannot build that.
    importer = Importer(name, "zero-at-once", "AvgPool2d", "lengthened")

    def fits(self, node: Node) -> bool:
        p = node.parameters
        synapse = "w_in" not in p or close(p["tau_syn"], p["w_in"] * _STEP)
        return at_rest(node) and close(membrane_time(node), p["r"] * _STEP) and synapse

    def evidence(self, graph: NirGraph, dt: float | None) -> str | None:
        return f"tau / r is {_STEP:g} throughout"

    def step(self, graph: NirGraph) -> float | None:
        return _STEP

    def rule(self, graph: NirGraph, node: Node, dt: float) -> Rule:
        def decay(tau: Floats) -> Floats:
            """The decay a step, clamped: snnTorch clamps beta as it runs, but not on export."""
            with np.errstate(divide="ignore"):
                return np.asarray(np.clip(_STEP / tau, 0, 1))

        p = node.parameters
        current = decay(p["tau_syn"]) if "tau_syn" in p else 1.0
        return Rule(
            decay(membrane_time(node)), 1.0, current, reset="subtract-late", fires_once=True
        )

    def timed(self, node: Node, kind: str) -> Reset:
        if kind == "subtract":
            return "subtract-late"
        # Only Leaky clears its voltage before it adds the next input; the others do so after.
        recurrent = any(source.endswith("w_rec") for source in node.sources)
        return "zero-late" if node.kind == "CubaLIF" or recurrent else "zero-at-once"

    def written(self, cells: Cells, dt: float) -> tuple[Any, Floats]:
        steps = 1 / floored(cells.voltage_decay)
        keys = {"r": steps, "v_leak": cells.rest, "v_threshold": cells.threshold}
        if not cells.has_current:
            return nir.LIF(tau=steps * _STEP, **keys), cells.gain
        memory = 1 / floored(cells.current_decay)
        node = nir.CubaLIF(tau_mem=steps * _STEP, tau_syn=memory * _STEP, w_in=memory, **keys)
        return node, cells.gain
