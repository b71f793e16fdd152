"""Every NIR neuron as one recurrence, that of Lava's LIF, still in floating point.

    u = (1 - current_decay) u + gain · input
    v = (1 - voltage_decay) v + u + bias          fire and reset to 0 if v > 1

Voltages count from the reset, in units of the way to the threshold, so that all neurons of a node
share one threshold. `input` is what spikes bring; constant input is folded into `bias`.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Floats
from snnhw.compiler.steps.lif import UNITY
from snnhw.errors import InputError, SnnhwWarning
from snnhw.ir.nir_graph import NirGraph
from snnhw.ir.nir_nodes import SPIKING, Node

_NOTABLE_ROUNDING = 0.02  # of a time constant
_LOST_LEAK = 0.05  # of the state, over one sample


@dataclass(frozen=True, eq=False)
class Dynamics:
    """One value for each neuron. The decays are already whole 4096ths."""

    current_decay: Floats
    voltage_decay: Floats
    gain: Floats
    bias: Floats
    current: Floats  # `u` and `v` before the first step
    voltage: Floats
    span: Floats  # from reset to threshold in the source's units; 1 for neurons that do not spike


def node_dynamics(graph: NirGraph, node: Node, constant: Floats, dt: float, steps: int) -> Dynamics:
    """`constant` is the part of the node's input that does not depend on spikes."""
    p = node.parameters
    ones: Floats = np.ones(node.size)
    reset = p.get("v_reset", 0 * ones)
    span = p["v_threshold"] - reset if node.kind in SPIKING else ones
    if (span <= 0).any():
        text = "has a v_threshold that is not above its v_reset, which Lava's LIF cannot represent"
        raise InputError(graph.about(node, text))
    if "v_leak" in p:
        share, voltage_decay = _decay(graph, node, "tau" if "tau" in p else "tau_mem", dt, steps)
        resistance: Floats = share * p["r"]
        rest = p["v_leak"]
    else:
        resistance = _integrator_gain(graph, node, dt)
        rest = voltage_decay = 0 * ones
    share, current_decay = (
        _decay(graph, node, "tau_syn", dt, steps) if "w_in" in p else (ones, ones)
    )
    # Lava's bias enters the voltage. A constant that enters the current is the same thing, once
    # the current is counted from the level at which that constant would hold it.
    level = p.get("w_in", ones) * constant
    return Dynamics(
        current_decay=current_decay,
        voltage_decay=voltage_decay,
        gain=resistance * share * p.get("w_in", ones) / span,
        bias=(resistance * level + voltage_decay * (rest - reset)) / span,
        current=resistance * (p.get("i_init", 0.0) - level) / span,
        voltage=(p.get("v_init", rest) - reset) / span,
        span=span,
    )


def warn_about(graph: NirGraph, node: Node, text: str) -> None:
    warnings.warn(graph.about(node, text), SnnhwWarning, stacklevel=3)


def _integrator_gain(graph: NirGraph, node: Node, dt: float) -> Floats:
    resistance = node.parameters["r"]
    if dt == 1 or not (resistance == 1).all():
        return resistance * dt
    warn_about(
        graph,
        node,
        "has r = 1, as tools without a time step write it, so each step adds its whole input and "
        f"not {dt:g} of it; --dt 1 says the same",
    )
    return resistance


def _decay(graph: NirGraph, node: Node, key: str, dt: float, steps: int) -> tuple[Floats, Floats]:
    """The share of its input that a variable takes in a step, and the share that it loses."""
    tau, exponential = node.parameters[key], node.decays_exponentially(dt)
    if not exponential and (fast := (tau > 0) & (tau < dt * (1 - 1e-3))).any():
        warn_about(
            graph,
            node,
            f"has a {key} of {tau[fast].min():g}, shorter than the step, so it settles within one "
            f"step; a --dt of {tau[fast].min():g} or less resolves it",
        )
    drive = dt / tau if exponential else dt / np.maximum(tau, dt)
    share = -np.expm1(-drive) if exponential else drive
    low, high = (1, UNITY) if key == "tau_syn" else (0, UNITY - 1)  # the ranges of Lava's du and dv
    rounded = np.clip(np.rint(share * UNITY), low, high) / UNITY
    error = np.abs(rounded / share - 1)
    slowest = tau[np.argmax(error)]
    remedy = f"a --dt of {slowest * 25 / UNITY:.3g} or more keeps it within 2%"
    if (vanishing := share < 0.5 / UNITY).any():
        fate = "no decay" if low == 0 else "the chip's slowest decay"
        text = f"has a {key} of {slowest:g}, which at this step rounds to {fate}; {remedy}"
        if (np.abs(rounded - share)[vanishing] * steps > _LOST_LEAK).any():
            raise InputError(graph.about(node, text))
        warn_about(graph, node, text)
    elif error.max() > _NOTABLE_ROUNDING:
        text = f"has a {key} of {slowest:g}, whose decay is rounded by {error.max():.0%}; {remedy}"
        warn_about(graph, node, text)
    return drive, rounded
