# Half of the default's synaptic memory. Compile with data, so that the scales fit it.
# Below 4 bits, a network has to be trained for its quantisation.
version: 1
name: fewest-bits
steps: 64
weight_bits: 4
