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
MAX_FILTERS = 2**14
MAX_SPECTRUM_VALUES = 2**27  # frames × the transform's size, of one recording
MAX_SOUND_VALUES = 2**27  # of a compressed sound, unpacked
MAX_WORKBOOK_BYTES = 2**29  # unpacked
MAX_WORKBOOK_CELLS = 10**7  # of a sheet, with the empty ones before the last
MAX_IMAGE_PIXELS = 80_000_000  # of a file
MAX_UNSCALED_PIXELS = 64 * 64  # larger images are scaled down, unless data.image_shape is given
MAX_FOUND_CATEGORIES = 100  # a column with more is free text, unless data.categories lists it
MAX_CATEGORIES = 1000
MAX_SERIES_VALUES = 2**28  # points × sensors of all series, at their common rate
MAX_SERIES_STRETCH = 20  # points that interpolation may make for each row of a recording
