"""The leaky integrate-and-fire neuron, with exponential synapses."""

from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.lif.step import LIFStep

SETTINGS, STEP = LIF, LIFStep()
