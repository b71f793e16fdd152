"""The engines, which run a trained network on the host."""
