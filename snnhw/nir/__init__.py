"""NIR in and out, and the floating-point run that imports are held to. See docs/nir.md."""
