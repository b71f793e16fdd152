"""A compiled network against its source and between backends, and the checks for CI."""
