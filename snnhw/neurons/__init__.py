"""Neuron models: one file each, holding its exact flow, spike time and pseudodynamics."""

from snnhw.neurons.base import Neuron
from snnhw.neurons.lif import LIF
from snnhw.neurons.qif import QIF
from snnhw.neurons.theta import Theta

NEURONS: dict[str, type[Neuron]] = {model.model: model for model in (Theta, QIF, LIF)}

__all__ = ["LIF", "NEURONS", "QIF", "Neuron", "Theta"]
