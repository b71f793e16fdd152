"""Runs `.net` files with lava-dl's netx. Lava forks, so this is a program of its own.

Each argument is a folder with `network.net`, `input.npy` (steps × channels) and `options.json`,
which holds the arguments of netx's `Network`. The folder gets `output.npz`: the output's spikes,
and its voltages after each step of the option `read_after`.
"""

import json
import sys
from operator import methodcaller
from pathlib import Path
from unittest import mock

import numpy as np

from snnhw.backends.lava.install import import_lava

import_lava()
# These would load PyTorch, and have no part in running LIF neurons.
for unused in ("slayer.neuron.rf", "netx.sequential_modules"):
    sys.modules[f"lava.lib.dl.{unused}"] = mock.Mock()

from lava.lib.dl import netx  # noqa: E402
from lava.magma.core.process.ports.ports import ReshapePort  # noqa: E402
from lava.magma.core.run_conditions import RunSteps  # noqa: E402
from lava.magma.core.run_configs import Loihi2SimCfg  # noqa: E402
from lava.proc.io import sink, source  # noqa: E402

# Lava flattens with an argument that NumPy has dropped, and then waits for ever.
ReshapePort.get_transform_func_fwd = lambda port: methodcaller("reshape", port.shape)
ReshapePort.get_transform_func_bwd = lambda port: methodcaller("reshape", port.old_shape)


def run(folder):
    raster, options = (
        np.load(folder / "input.npy"),
        json.loads((folder / "options.json").read_text()),
    )
    stops = options.pop("read_after", [])
    net = netx.hdf5.Network(str(folder / "network.net"), **options)
    # Lava's images are width × height × channels, so their axes are the file's in reverse.
    feed = source.RingBuffer(data=raster.reshape(-1, *net.inp.shape[::-1]).T.astype(np.int32))
    probe = sink.RingBuffer(shape=net.out.shape, buffer=len(raster))
    feed.s_out.connect(net.inp)
    net.out.connect(probe.a_in)
    voltages, done = [], 0
    try:
        for end in sorted({*(step + 1 for step in stops), len(raster)}):
            feed.run(RunSteps(end - done), Loihi2SimCfg(select_tag="fixed_pt"))
            voltages.append(net.out_layer.neuron.v.get().T.ravel())
            done = end
        spikes = probe.data.get().T.reshape(len(raster), -1)
    finally:
        feed.stop()
    np.savez(folder / "output.npz", spikes=spikes, voltages=voltages[: len(stops)])


if __name__ == "__main__":
    for name in sys.argv[1:]:
        run(Path(name))
