"""Spike-time gradients on the chip's grid, for any graph.

A network is stepped as its chip steps it, in float32. A spike in step `s` has a shift δ, in steps,
that is zero in value and moves as the neuron's voltage over its slope. Downstream, 1 - δ of its
weight arrives in its step and δ in the next. `on_cpu` runs this and its adjoint in Numba, and
touches only the synapses of spikes. `in_jax` is the same in dense arrays, for any device.
"""
