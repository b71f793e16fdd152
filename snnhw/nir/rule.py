"""What a node of neurons does in one step, and what NIR's own equations make of that."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from snnhw.arrays import Floats
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import SPIKING, Node

Reset = Literal["zero-at-once", "zero-late", "subtract-at-once", "subtract-late", "none"]
NO_LEAK = 1e-9  # a smaller decay stands for none, where a node needs a finite time constant


@dataclass(frozen=True, eq=False)
class Rule:
    """One step, with `x` the input of `lag` steps ago. Fields are numbers, or one a neuron:

    i += intake · x - current_decay · i
    v += charge · i + voltage_decay · (v_leak - v)
    """

    voltage_decay: Any
    charge: Any = 1.0
    current_decay: Any = 1.0
    intake: Any = 1.0
    reset: Reset = "zero-at-once"
    fires: bool = True
    fires_once: bool = False  # in a step, by design; else a chip counts the spikes that it loses
    inclusive: bool = False  # at the threshold too
    lag: int = 0
    floor: float | None = None  # of the voltage
    remarks: tuple[str, ...] = ()  # for the user; each continues a sentence about the node

    def same_as(self, other: "Rule") -> bool:
        numbers = (
            (self.voltage_decay, other.voltage_decay),
            (self.current_decay, other.current_decay),
            (self.charge * self.intake, other.charge * other.intake),
        )
        same = all(np.allclose(a, b, 1e-3, 0) for a, b in numbers)
        spiking = (self.reset, self.inclusive) == (other.reset, other.inclusive)
        return same and self.lag == other.lag and (spiking or not self.fires)


def membrane_time(node: Node) -> Floats:
    return node.parameters["tau" if "tau" in node.parameters else "tau_mem"]


def nir_rule(graph: NirGraph, node: Node, dt: float) -> Rule:
    """NIR's equations by forward Euler, with a spike as a signal of 1 that lasts one step."""
    p, remarks = node.parameters, []
    for key, values in p.items():
        if key != "v_threshold" and not np.isfinite(values).all():
            raise graph.refusal(node, f"has an infinity in its {key}; {_TOOLS_DO}")
        if key.startswith("tau") and (values < 0).any():
            raise graph.refusal(node, f"has a negative {key}; {_TOOLS_DO}")

    def share(key: str) -> Floats:
        if (fast := p[key][(p[key] > 0) & (p[key] < dt * (1 - 1e-3))]).size:
            remarks.append(
                f"has a {key} of {fast.min():g}, shorter than the step, so it settles within one "
                f"step; a --dt of {fast.min():g} or less resolves it"
            )
        return np.asarray(dt / np.maximum(p[key], dt))

    if "v_leak" not in p:
        whole = dt != 1 and (p["r"] == 1).all()
        rule = Rule(0.0, p["r"] * (1 if whole else dt))
        if whole and not graph.notes and node.name not in graph.added:
            remarks.append(
                "has r = 1, as tools without a time step write it, so each step adds its whole "
                f"input and not {dt:g} of it; --dt 1 says the same"
            )
    elif node.decays_exponentially(dt):
        rule = Rule(-np.expm1(-dt / p["tau"]), dt / p["tau"] * p["r"])
    else:
        decay = share("tau" if "tau" in p else "tau_mem")
        rule = Rule(decay * (decay > NO_LEAK), decay * p["r"])
    if "w_in" in p:
        rule = replace(rule, current_decay=(decay := share("tau_syn")), intake=decay * p["w_in"])
    return replace(rule, fires=node.kind in SPIKING, remarks=tuple(remarks))


_TOOLS_DO = "if that stands for no leak, as in snnTorch and Spyx, give --tool"
