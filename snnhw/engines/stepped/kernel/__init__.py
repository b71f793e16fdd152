"""The stepped engine as machine code for this CPU. It needs no JAX.

One sample runs at a time, so that its state stays in the cache, and only the synapses of spikes are
touched. `passes` lists the operations of `neurons` and `synapses` for a network, as a `program`.
"""
