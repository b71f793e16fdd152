"""The stepped engine: any graph, a step at a time as on a chip, from each neuron's float step.

`transition` adds a spike's derivative to that step. `kernel` generates machine code and its adjoint
from the result, and `in_jax` runs it on dense arrays, for any device.
"""
