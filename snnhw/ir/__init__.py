"""Trained and compiled networks as plain NumPy data, and their files."""
