"""The files of trained and compiled networks."""
