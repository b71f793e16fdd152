"""Every NIR neuron as a stepped LIF, by the rule that its reading gives."""

from typing import Any

import numpy as np

from snnhw.arrays import Floats
from snnhw.neurons.floored_lif.settings import FlooredLIF
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.neurons.subtracting_lif.settings import SubtractingLIF
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import Node
from snnhw.nir.rule import Reset, Rule

_SWITCHES: dict[Reset, dict[str, bool]] = {
    "subtract-at-once": {},
    "subtract-late": {"late": True},
    "zero-late": {"late": True, "whole": True},
    "none": {"resets": False},
}
_LEAST_KEPT = 0.1  # of a state that is to cancel a bias; less would need too large a state


def reset_of(neuron: SteppedLIF) -> Reset:
    if not isinstance(neuron, SubtractingLIF):
        return "zero-at-once"
    if not neuron.resets:
        return "none"
    return "zero-late" if neuron.whole else "subtract-late" if neuron.late else "subtract-at-once"


def layer_keys(graph: NirGraph, node: Node, rule: Rule, constant: Floats) -> dict[str, Any]:
    """A `Layer`'s neuron and state. `constant` is the input that does not depend on spikes."""
    p, zeros = node.parameters, np.zeros(node.size)
    values: dict[str, Any] = {}
    if rule.fires:
        values |= {"threshold": p["v_threshold"], "reset": p["v_reset"]}
        if (p["v_threshold"] <= p["v_reset"]).any():
            text = (
                "has a v_threshold that is not above its v_reset, which Lava's LIF cannot represent"
            )
            raise graph.refusal(node, text)
    elif rule.floor is not None:
        text = "is read by its voltage, which can have no floor; remove --floor, or give it a reset"
        raise graph.refusal(node, text)
    if "v_leak" in p:
        values |= {"voltage_decay": rule.voltage_decay, "rest": p["v_leak"]}
    if "w_in" in p:
        values["current_decay"] = rule.current_decay
    if np.any((rule.current_decay == 0) & (constant != 0)):
        raise graph.refusal(node, "sums a bias in a current that never decays; remove the bias")
    # The bias enters the voltage. A constant that enters the current is the same thing, once the
    # current is counted from the level at which that constant would hold it.
    level = rule.intake / np.where(constant, rule.current_decay, 1) * constant
    values |= {"gain": rule.charge * rule.intake, "bias": rule.charge * level}
    values = {name: array + zeros for name, array in values.items()}
    if not all(np.isfinite(array).all() for array in values.values()):
        text = "has a threshold, gain or bias that is too large for a number; scale it down"
        raise graph.refusal(node, text)
    voltage: Floats = p.get("v_init", p.get("v_leak", 0.0)) + zeros
    current = rule.charge * (p.get("i_init", 0.0) - level) * ("w_in" in p)
    if rule.lag:
        voltage, current = _before_any_input(node, rule, values["bias"])
    return {"v_init": voltage, "i_init": current + zeros, **_neuron(rule, values)}


def _before_any_input(node: Node, rule: Rule, bias: Floats) -> tuple[Floats, Floats]:
    """The state that cancels the bias in the first step, which a late input has not reached."""
    if "w_in" in node.parameters:
        return node.parameters["v_leak"] + 0 * bias, -bias / np.maximum(
            1 - rule.current_decay, _LEAST_KEPT
        )
    kept = np.maximum(1 - rule.voltage_decay, _LEAST_KEPT)
    threshold = node.parameters["v_threshold"]
    subtracts = (rule.reset == "subtract-late") & (-bias / kept > threshold)
    return (subtracts * threshold - bias) / kept, 0 * bias


def _neuron(rule: Rule, values: dict[str, Floats]) -> dict[str, Any]:
    uniform: dict[str, Any] = {
        name: array[0] for name, array in values.items() if not np.ptp(array)
    }
    per_neuron = {name: array for name, array in values.items() if name not in uniform}
    if len(uniform.keys() & {"threshold", "reset"}) == 1:  # a default may not suit its partner
        per_neuron |= {name: values[name] for name in ("threshold", "reset")}
        uniform = {name: value for name, value in uniform.items() if name not in per_neuron}
    if not rule.fires:
        return {"parameters": per_neuron or None, "neuron": SteppedLIF(**uniform, fires=False)}
    uniform |= {"inclusive": rule.inclusive, "fires_once": rule.fires_once}
    kind = SubtractingLIF if rule.reset in _SWITCHES else SteppedLIF
    if rule.floor is not None:
        kind = FlooredLIF
        uniform |= {"floor": rule.floor, "clears": rule.reset not in _SWITCHES}
        if "reset" not in uniform:  # whose default may lie below the floor
            per_neuron["floor"] = np.full_like(values["reset"], uniform.pop("floor"))
    neuron = kind(**uniform, **_SWITCHES.get(rule.reset, {}))
    return {"parameters": per_neuron or None, "neuron": neuron}
