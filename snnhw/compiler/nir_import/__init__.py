"""The passes behind `snnhw.compiler.nir_lowering`. docs/nir.md states their conventions."""
