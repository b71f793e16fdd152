"""Predictions on a backend, their scores, and the baselines that they are held against."""
