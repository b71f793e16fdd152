"""Runs a compiled network on the CPU, bit for bit, and draws a chip's imperfections."""
