"""Sizes past which a data file is refused. docs/data.md lists them."""

MAX_TABLE_BYTES = 2**30
MAX_BYTES_IN_MEMORY = 2**32  # of an IDX file or an array of a .npz archive, unpacked
MAX_FEATURES = 2**20  # also of event channels
MAX_SAMPLES = 10**8
MAX_CLASSES = 10_000
STREAM_FROM_BYTES = 2**27  # a larger array of a .npy or HDF5 file stays on disk
MAX_HDF5_OBJECTS = 10_000
MAX_PADDED_EVENTS = 10**7  # of one sample
MAX_TARGET_TIMES = 10**8  # samples × outputs × spikes
MAX_RECORDING_BYTES = 2**28  # of a WAV or N-MNIST file
MAX_FOLDER_DEPTH = 8
SOUND_RATES = (1_000, 768_000)  # Hz
MAX_BANDS = 512
MAX_SPECTRUM_VALUES = 2**27  # frames × the transform's size, of one recording
