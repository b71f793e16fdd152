"""Runs a compiled network on the CPU, for the compiler's measurements and for the emulator."""
