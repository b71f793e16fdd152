"""Measuring a chip through the backend interface, and training on the model that this gives."""
