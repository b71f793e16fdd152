"""A differentiable model of one chip, fitted to what the chip did."""
