"""The stepped LIF neuron whose voltage has a floor, as Sinabs's `min_v_mem` gives it."""

from snnhw.neurons.floored_lif.float_step import FlooredLIFFloatStep
from snnhw.neurons.floored_lif.settings import FlooredLIF
from snnhw.neurons.floored_lif.step import FlooredLIFStep

SETTINGS, FLOAT_STEP, STEP = FlooredLIF, FlooredLIFFloatStep, FlooredLIFStep()
