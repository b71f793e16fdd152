"""One expression graph for the neurons' float and integer steps. It needs no JAX."""
