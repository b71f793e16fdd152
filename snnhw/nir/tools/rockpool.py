"""Rockpool 3.1: `LIFTorch`, `LIFNeuronTorch` and `ExpSynTorch`, which decay exponentially."""

from dataclasses import replace
from typing import Any

import nir
import numpy as np

from snnhw.arrays import Floats
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import Node
from snnhw.nir.rule import Rule, membrane_time
from snnhw.nir.tools.base import Cells, Importer, Tool, at_rest, close
from snnhw.nir.tools.plain import floored

_LEAST_KEPT = 1e-4  # of a current, which its input passes through before it counts


def _step(node: Node) -> float | None:
    """The step that a node shows: `r = exp(-h) / h`, so `h = dt / tau` is Lambert's W(1/r)."""
    from scipy.special import lambertw

    tau, r = membrane_time(node), node.parameters["r"]
    if not (np.isfinite(tau * r) & (tau > 0) & (r > 0)).all():
        return None
    steps = tau * lambertw(1 / r).real
    # Any uniform layer solves that for some step, but only a real one is a round number.
    rounded = float(f"{steps[0]:.3g}")
    return rounded if np.allclose(steps, rounded, 5e-6, 0) else None


class Rockpool(Tool):
    name, title = "rockpool", "Rockpool"
    kinds = ("CubaLIF", "LIF", "LI")
    reveals_step = True
    caveat = (
        "Rockpool exports neither its neurons' own bias nor w_rec, so a network that has them "
        "arrives without"
    )
    drops = "the neurons' own bias and w_rec, so train without those"
    importer = Importer(name, "subtract-at-once", None, "nested")

    def fits(self, node: Node) -> bool:
        whole = np.all(node.parameters.get("w_in", 1) == 1)
        return at_rest(node) and bool(whole) and _step(node) is not None

    def evidence(self, graph: NirGraph, dt: float | None) -> str | None:
        # NIR's rule already follows its other nodes, up to their input's share and their reset.
        return "r is tau / dt · exp(-dt / tau)" if graph.of_kind("CubaLIF") else None

    def step(self, graph: NirGraph) -> float | None:
        return _step(graph.neurons[0])

    def remark(self, graph: NirGraph, dt: float) -> str | None:
        step = self.step(graph) or dt
        return None if close(step, dt) else f"its steps were {step:g}, and are now called {dt:g}"

    def rule(self, graph: NirGraph, node: Node, dt: float) -> Rule:
        step = graph.notes.spike_area if graph.notes else _step(node) or dt
        kept = np.exp(-step / membrane_time(node))
        if node.kind == "LI":
            return Rule(1 - kept, kept)
        rule = Rule(1 - kept, reset="subtract-at-once", inclusive=True)
        if node.kind == "LIF":
            return rule
        current = np.exp(-step / node.parameters["tau_syn"])
        return replace(rule, current_decay=1 - current, intake=current)

    def written(self, cells: Cells, dt: float) -> tuple[Any, Floats]:
        # Only CubaLIF loads, and takes its step to be tau_mem / (1 + r).
        kept = np.maximum(1 - floored(cells.current_decay), _LEAST_KEPT)
        tau = -dt / np.log(np.maximum(1 - floored(cells.voltage_decay), _LEAST_KEPT))
        keys = {"v_leak": cells.rest, "v_threshold": cells.threshold}
        node = nir.CubaLIF(tau_mem=tau, tau_syn=-dt / np.log(kept), r=tau / dt - 1, **keys)
        return node, cells.gain / kept
