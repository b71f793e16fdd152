"""The largest files and networks that snnhw opens. docs/formats.md states them for users."""

MAX_FILE_BYTES = 2**30
MAX_LAYERS = 1024
MAX_NEURONS = 2**22
MAX_SYNAPSES = 2**26
MAX_STEPS = 2**16
MAX_DELAY = 63
DEEP = 3  # hidden layers, from which a network has other defaults
LITTLE = 0.5  # of a layer's spikes or voltages, for a chip's model to explain
