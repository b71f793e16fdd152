"""`.net` files laid out as SLAYER writes them, and lava-dl's netx to run them."""

import importlib.util
import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import snnhw

RUN_NETX = Path(__file__).parents[2] / "benchmarks" / "tools" / "run_netx.py"


def cuba(**keys):
    usual = {"type": "CUBA", "iDecay": 1500, "vDecay": 409, "vThMant": 150, "refDelay": 1}
    return {f"neuron/{key}": value for key, value in (usual | keys).items()}


def even_weights(*shape, seed=0):
    return 2.0 * np.random.default_rng(seed).integers(-70, 128, shape)


def dense(weight, **keys):
    return {"type": "dense", "shape": [len(weight)], "weight": weight, **cuba(), **keys}


def conv(weight, shape, **keys):
    window = {"stride": [1, 1], "padding": [0, 0], "dilation": [1, 1], "groups": 1}
    return dense(weight, type="conv", shape=shape, **window) | keys


def write_net(path, *layers):
    with h5py.File(path, "w") as file:
        for index, layer in enumerate(layers):
            for key, value in layer.items():
                file[f"layer/{index}/{key}"] = np.array([value], "S10") if key == "type" else value
    return path


def random_raster(samples, steps, channels, rate=0.15):
    return (np.random.default_rng(1).random((samples, steps, channels)) < rate).astype(np.uint8)


def output_spikes(compiled, raster, backend="emulator"):
    """Samples × steps × outputs."""
    with snnhw.open_backend(compiled, backend) as chip:
        spikes = chip.run(snnhw.encode(compiled, raster)).spikes[compiled.output]
    return spikes.raster(compiled.steps, compiled.population(compiled.output).size)


def in_netx(path, rasters, reset_interval, **options):
    """The output's spikes as samples × the interval's steps × outputs, and its voltages."""
    if not all(importlib.util.find_spec(name) for name in ("lava", "lava.lib")):
        pytest.skip("needs lava-dl")
    folder = path.with_suffix("")
    folder.mkdir()
    shutil.copy(path, folder / "network.net")
    padded = np.pad(rasters, ((0, 0), (0, reset_interval - rasters.shape[1]), (0, 0)))
    np.save(folder / "input.npy", padded.reshape(-1, padded.shape[2]))
    options = {"reset_interval": reset_interval, "reset_offset": 1, **options}
    (folder / "options.json").write_text(json.dumps(options))
    command = [sys.executable, RUN_NETX, folder]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr
    assert "WARNING" not in done.stdout  # by which netx says that it clips
    found = np.load(folder / "output.npz")
    return found["spikes"].reshape(len(rasters), reset_interval, -1), found["voltages"]
