version: 1
name: bench-recipe
steps: 48
weight_bits: 5
