"""What the tests of all releases share."""

from pathlib import Path

import numpy as np

import snnhw

DATA = Path(__file__).parents[1] / "data"


def assert_fires_as_stored(path, name, compiled, backend="emulator", inputs=None, **options):
    """`path` holds an input under `name`, with each layer's spikes and last registers."""
    with np.load(path) as expected, snnhw.open_backend(compiled, backend, **options) as chip:
        if inputs is None:
            inputs = snnhw.Spikes.from_raster(expected[f"{name}/input"])
        measured = chip.run(inputs, read_state=True)
        stored = [key.split("/")[1:] for key in expected if key.startswith(f"{name}/")]
        stored.remove(["input"])
        assert measured.spikes.keys() == {layer for _, layer in stored}
        for part, layer in stored:
            if part == "spikes":
                found = measured.spikes[layer].raster(compiled.steps, compiled.sizes[layer])
            else:
                found = measured.state[layer][part]
            np.testing.assert_array_equal(found, expected[f"{name}/{part}/{layer}"])
