"""A network of continuous LIF neurons as stepped ones, which is how other tools run it."""

from dataclasses import replace

import numpy as np

from snnhw.compiler.timing import time_grid
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.network import Layer, Network, Population
from snnhw.graph.target import Recipe
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.lif.solution import response
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.neurons.subtracting_lif.settings import SubtractingLIF


def in_steps(net: Network, dt: float | None, path: PathLike, subtracting: bool = False) -> Network:
    """The network in steps of `dt` or, without that, in the steps that it would compile to.

    In continuous time the voltage is at the threshold when it resets, so `subtracting` that is the
    same rule. It is another for a network that was trained on steps, which keeps its own.
    """
    if net.dt is not None:
        if dt not in (None, net.dt):
            raise InputError(f"--dt: this network has steps of {net.dt:g}; leave it out")
        return net
    for population in net.populations:
        if not isinstance(population.neuron, LIF):
            raise InputError(
                f"{path}: NIR has no {population.neuron.model} neurons, as {population.name} has"
            )
    steps, step = time_grid(net, net.steps or Recipe().steps)
    if dt is not None:
        steps, step = max(2, round(net.duration / dt)), dt
    kind = SubtractingLIF if subtracting and net.steps is None else SteppedLIF
    layers = tuple(
        _layer(*pair, step, kind) for pair in zip(net.layers, net.populations, strict=True)
    )
    return replace(net, layers=layers, duration=steps * step, dt=step, steps=None)


def _layer(layer: Layer, population: Population, dt: float, kind: type[SteppedLIF]) -> Layer:
    """A layer in steps: each is solved exactly, and the threshold is tested at its end."""
    neuron, ones = population.neuron.with_values(population.parameters), np.ones(population.size)
    h, rate = dt / neuron.tau * ones, neuron.tau / neuron.synaptic_time * ones
    charge, kept = response(h, rate), np.exp(-rate * h)
    parameters = {
        "voltage_decay": -np.expm1(-h),
        "current_decay": 1 - kept,
        "gain": charge,
        "bias": neuron.bias * -np.expm1(-h),
    }
    # A stepped current decays before its first step.
    current = charge * (0 if population.i_init is None else population.i_init) / kept
    stepped = kind(fires=neuron.fires, fires_once=neuron.fires and kind is SteppedLIF)
    return replace(
        layer, neuron=stepped, parameters=parameters, i_init=current, name=population.name
    )
