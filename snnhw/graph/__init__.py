"""Trained and compiled networks, their read-outs, targets and spikes: plain data."""
