"""The first names of our neuron Process and its model, which programs may still import."""

from snnhw.backends.lava.neurons import IntegerNeurons, PyIntegerNeuronsModel

QIF, PyQIFModelFixed = IntegerNeurons, PyIntegerNeuronsModel
