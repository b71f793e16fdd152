"""A compiled network as plain C, and the tools that build and run that."""
