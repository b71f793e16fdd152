"""The leaky integrate-and-fire neuron, with exponential synapses."""

from snnhw.neurons.lif.float_step import LIFFloatStep
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.lif.step import LIFStep

SETTINGS, FLOAT_STEP, STEP = LIF, LIFFloatStep, LIFStep()
