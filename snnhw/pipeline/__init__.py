"""Experiments, and the stages that take one from data to a report."""
