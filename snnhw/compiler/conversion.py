"""A stepped network with only such neurons as a target has. It needs training afterwards."""

from dataclasses import fields, replace

import numpy as np

from snnhw.graph.network import Layer, Network
from snnhw.graph.target import Target
from snnhw.neurons.floored_lif.settings import FlooredLIF
from snnhw.neurons.lif.step import UNITY
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.neurons.subtracting_lif.settings import SubtractingLIF


def converted(net: Network, target: Target) -> tuple[Network, list[str]]:
    """The converted network, and each change in words."""
    layers, changes = [], []
    for layer, population in zip(net.layers, net.populations, strict=True):
        if isinstance(population.neuron, SteppedLIF):
            layer, made = _converted_layer(layer, population.neuron, target)
            changes += [f"{population.name} {text}" for text in made]
        layers.append(layer)
    return replace(net, layers=tuple(layers), neuron=layers[0].neuron or net.neuron), changes


def _converted_layer(layer: Layer, neuron: SteppedLIF, target: Target) -> tuple[Layer, list[str]]:
    changes, parameters = [], dict(layer.parameters or {})
    if isinstance(neuron, SubtractingLIF):
        if neuron.fires_repeatedly:
            changes.append("fires once in a step")
        if not target.subtracts:
            changes.append("resets to zero, at once")
            if isinstance(neuron, FlooredLIF):
                changes.append("has no floor")
                parameters.pop("floor", None)
            kept = {field.name: getattr(neuron, field.name) for field in fields(SteppedLIF)}
            neuron = SteppedLIF(**kept)
    decay = parameters.get("voltage_decay", neuron.voltage_decay)
    if not target.no_leak and np.min(decay) < 1 / UNITY:
        changes.append("has the slowest leak")
        if "voltage_decay" in parameters:
            parameters["voltage_decay"] = decay.clip(1 / UNITY)
        else:
            neuron = replace(neuron, voltage_decay=1 / UNITY)
    # Training on a chip's spikes makes that true of every stepped neuron.
    neuron = replace(neuron, fires_once=neuron.fires)
    return replace(layer, neuron=neuron, parameters=parameters or None), changes
