"""Settings chosen from the data: what `snnhw init` writes, and what fills in for missing keys."""
