"""The quadratic integrate-and-fire neuron, with exponential synapses."""

from snnhw.neurons.qif.float_step import QIFFloatStep
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.qif.step import QIFStep

SETTINGS, FLOAT_STEP, STEP = QIF, QIFFloatStep, QIFStep()
