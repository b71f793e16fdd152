"""The leaky integrate-and-fire neuron in whole steps, as other tools train it."""

from snnhw.neurons.stepped_lif.float_step import SteppedLIFFloatStep
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.neurons.stepped_lif.step import SteppedLIFStep

SETTINGS, FLOAT_STEP, STEP = SteppedLIF, SteppedLIFFloatStep, SteppedLIFStep()
