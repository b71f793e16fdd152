"""Compiled networks on Lava. Importing this package does not import Lava."""
