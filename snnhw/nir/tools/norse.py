"""Norse 1.1: `LIFCell`, `LIFBoxCell`, `LIBoxCell` and `IAFCell`, which advance by forward Euler.

`to_nir` multiplies each time constant by its own `dt`, which is taken to be the cells'.
"""

from typing import Any

import nir
import numpy as np

from snnhw.arrays import Floats
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import Node
from snnhw.nir.rule import Rule
from snnhw.nir.tools.base import Cells, Importer, Tool
from snnhw.nir.tools.plain import floored

_STEP = 1e-3  # the default of its cells, and of to_nir
_IMPLAUSIBLE = 500  # steps, for its shortest time constant


def _times(graph: NirGraph) -> Floats:
    parameters = (node.parameters for node in graph.neurons)
    return np.concatenate(
        [[], *(x for p in parameters for key, x in p.items() if key.startswith("tau"))]
    )


class Norse(Tool):
    name, title = "norse", "Norse"
    kinds = ("LIF", "CubaLIF", "LI", "IF")
    writes_linear = False
    drops = "v_reset, so train with 0 there"
    importer = Importer("nir", "zero-at-once", "SumPool2d", "flat")

    def fits(self, node: Node) -> bool:
        p = node.parameters
        times = all((x > 0).all() for key, x in p.items() if key.startswith("tau"))
        return times and all(np.all(p.get(key, 1) == 1) for key in ("r", "w_in"))

    def evidence(self, graph: NirGraph, dt: float | None) -> str | None:
        dt, times = dt or _STEP, _times(graph)
        multiplied = times.size and dt * dt * 0.999 <= times.min() <= dt / 10
        return "r is 1 and time constants are far below the step" if multiplied else None

    def step(self, graph: NirGraph) -> float | None:
        return _STEP

    def remark(self, graph: NirGraph, dt: float) -> str | None:
        times = _times(graph)
        if times.size and times.min() > _IMPLAUSIBLE * dt:
            return (
                f"as Norse's, its neurons would take {times.min() / dt:,.0f} steps to respond; "
                "check --tool, as Sinabs counts time constants in steps, and --dt"
            )
        if dt == _STEP or not (times < dt).any():
            return None
        return f"a step of {dt:g} is right only if both the cells and to_nir were given that dt"

    def rule(self, graph: NirGraph, node: Node, dt: float) -> Rule:
        p = node.parameters
        if node.kind == "IF":
            return Rule(0.0, fires_once=True)
        # Without any time constant below the step, they are plain, as to_nir(dt=1) leaves them.
        unit = dt * dt if (_times(graph) < dt * 0.999).any() else dt
        shares = {key: unit / x for key, x in p.items() if key.startswith("tau")}
        if any((share > 1.001).any() for share in shares.values()):
            text = (
                f"has a time constant below the step of {dt:g}; give the cells' dt as --dt. For "
                "events in bins of another length, first run `snnhw export FILE --source-tool "
                "norse --out steps.nir`, and give that file the bins' length as --dt"
            )
            raise graph.refusal(node, text)
        share, current = shares.get("tau", shares.get("tau_mem", 1.0)), shares.get("tau_syn", 1.0)
        return Rule(np.minimum(share, 1), share, np.minimum(current, 1), fires_once=True)

    def written(self, cells: Cells, dt: float) -> tuple[Any, Floats]:
        keys = {"r": np.ones_like(cells.gain), "v_threshold": cells.threshold}
        if not (cells.has_current or cells.voltage_decay.any()):
            return nir.IF(**keys), cells.gain
        decay, current = floored(cells.voltage_decay), floored(cells.current_decay)
        keys["v_leak"] = cells.rest
        if not cells.has_current:
            return nir.LIF(tau=dt / decay, **keys), cells.gain / decay
        node = nir.CubaLIF(tau_mem=dt / decay, tau_syn=dt / current, w_in=1 / current, **keys)
        return node, cells.gain / decay
