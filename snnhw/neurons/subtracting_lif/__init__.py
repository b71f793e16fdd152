"""The stepped LIF neuron with the resets that Lava's stock LIF lacks."""

from snnhw.neurons.subtracting_lif.float_step import SubtractingLIFFloatStep
from snnhw.neurons.subtracting_lif.settings import SubtractingLIF
from snnhw.neurons.subtracting_lif.step import SubtractingLIFStep

SETTINGS, FLOAT_STEP, STEP = SubtractingLIF, SubtractingLIFFloatStep, SubtractingLIFStep()
