"""Neuron models: a folder each, with its settings, its flow and its integer step."""
