"""Neuron models in continuous time: exact flow, spike times and pseudodynamics."""
