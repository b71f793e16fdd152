"""The stepped LIF neuron that fires at its threshold, to the last bit of its voltage."""

from snnhw.neurons.inclusive_lif.settings import InclusiveLIF
from snnhw.neurons.inclusive_lif.step import InclusiveLIFStep
from snnhw.neurons.stepped_lif.float_step import SteppedLIFFloatStep

SETTINGS, FLOAT_STEP, STEP = InclusiveLIF, SteppedLIFFloatStep, InclusiveLIFStep()
