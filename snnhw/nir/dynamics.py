"""Every NIR neuron as a stepped LIF, by the conventions of docs/nir.md."""

from typing import Any

import numpy as np

from snnhw.arrays import Floats
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import SPIKING, Node


def layer_keys(graph: NirGraph, node: Node, constant: Floats, dt: float) -> dict[str, Any]:
    """A `Layer`'s neuron and state. `constant` is the input that does not depend on spikes."""
    p, fires = node.parameters, node.kind in SPIKING
    values: dict[str, Any] = {}
    if fires:
        values |= {"threshold": p["v_threshold"], "reset": p["v_reset"]}
        if (p["v_threshold"] <= p["v_reset"]).any():
            text = (
                "has a v_threshold that is not above its v_reset, which Lava's LIF cannot represent"
            )
            raise graph.refusal(node, text)
    if "v_leak" in p:
        share, values["voltage_decay"] = _decay(graph, node, "tau" if "tau" in p else "tau_mem", dt)
        resistance: Floats = share * p["r"]
        values["rest"] = p["v_leak"]
    else:
        resistance = _integrator_gain(graph, node, dt)
    share = np.ones(node.size)
    if "w_in" in p:
        share, values["current_decay"] = _decay(graph, node, "tau_syn", dt)
    # The bias enters the voltage. A constant that enters the current is the same thing, once the
    # current is counted from the level at which that constant would hold it.
    level = p.get("w_in", 1.0) * constant
    values |= {"gain": resistance * share * p.get("w_in", 1.0), "bias": resistance * level}
    if not all(np.isfinite(own).all() for own in values.values()):
        raise graph.refusal(
            node, "has a gain or bias that is too large for a number; scale it down"
        )
    uniform = {name: own[0] for name, own in values.items() if not np.ptp(own)}
    per_neuron = {name: np.array(own) for name, own in values.items() if name not in uniform}
    if len(uniform.keys() & {"threshold", "reset"}) == 1:  # a default may not suit its partner
        per_neuron |= {name: np.array(values[name]) for name in ("threshold", "reset")}
        uniform = {name: own for name, own in uniform.items() if name not in per_neuron}
    current = resistance * (p.get("i_init", 0.0) - level) * ("w_in" in p)
    return {
        "v_init": p.get("v_init", p.get("v_leak", 0.0)) + np.zeros(node.size),
        "i_init": current + 0.0,
        "parameters": per_neuron or None,
        "neuron": SteppedLIF(**uniform, fires=fires),
    }


def _integrator_gain(graph: NirGraph, node: Node, dt: float) -> Floats:
    resistance = node.parameters["r"]
    if dt == 1 or not (resistance == 1).all():
        return resistance * dt
    graph.warn(
        node,
        "has r = 1, as tools without a time step write it, so each step adds its whole input and "
        f"not {dt:g} of it; --dt 1 says the same",
    )
    return resistance


def _decay(graph: NirGraph, node: Node, key: str, dt: float) -> tuple[Floats, Floats]:
    """The share of its input that a variable takes in a step, and the share that it loses."""
    tau = node.parameters[key]
    if node.decays_exponentially(dt):
        return dt / tau, -np.expm1(-dt / tau)
    if (fast := (tau > 0) & (tau < dt * (1 - 1e-3))).any():
        graph.warn(
            node,
            f"has a {key} of {tau[fast].min():g}, shorter than the step, so it settles within one "
            f"step; a --dt of {tau[fast].min():g} or less resolves it",
        )
    return dt / np.maximum(tau, dt), dt / np.maximum(tau, dt)
