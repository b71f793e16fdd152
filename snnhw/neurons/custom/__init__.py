"""A neuron that is given as equations. Both of its steps are derived from them."""

from snnhw.neurons.custom.float_step import CustomFloatStep
from snnhw.neurons.custom.settings import CustomNeuron

SETTINGS, FLOAT_STEP = CustomNeuron, CustomFloatStep
