"""The oscillating quadratic integrate-and-fire neuron, with delta synapses."""

from snnhw.neurons.theta.float_step import ThetaFloatStep
from snnhw.neurons.theta.settings import Theta
from snnhw.neurons.theta.step import ThetaStep

SETTINGS, FLOAT_STEP, STEP = Theta, ThetaFloatStep, ThetaStep()
