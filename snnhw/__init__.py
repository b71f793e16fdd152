"""Train spiking networks with exact gradients and compile them for Loihi-style chips."""

__version__ = "0.1.0"
