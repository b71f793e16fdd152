"""How a projection's stored weights become synapses: one file a kind."""
