"""Load NIR files with a tool's own importer, and run them.

    python run_imported.py FOLDER

For each TOOL-NAME.nir, it reads `input` from TOOL-NAME.npz, and adds the tool's `output` to it.
"""

import sys
from pathlib import Path

import nir
import norse.torch as norse
import numpy as np
import torch
from rockpool.nn.modules.torch import nir as rockpool_nir
from snntorch.import_nir import import_from_nir


def step_by_step(net, x):
    state, output = None, []
    for now in x.unbind(1):
        fired, state = net(now, state)
        output.append(fired)
    return torch.stack(output, 1)


def in_snntorch(graph, x, dt):
    return step_by_step(import_from_nir(graph), x)


def in_norse(graph, x, dt):
    return step_by_step(norse.from_nir(graph, dt=dt), x)


def in_rockpool(graph, x, dt):
    return rockpool_nir.from_nir(graph)(x)[0]


@torch.no_grad()
def main(folder):
    runners = {"snntorch": in_snntorch, "norse": in_norse, "rockpool": in_rockpool}
    for path in sorted(Path(folder).glob("*.nir")):
        saved = dict(np.load(path.with_suffix(".npz")))
        x = torch.as_tensor(saved["input"], dtype=torch.float32)
        output = runners[path.name.partition("-")[0]](nir.read(path), x, float(saved["dt"]))
        np.savez(path.with_suffix(".npz"), **saved, output=output)


if __name__ == "__main__":
    main(*sys.argv[1:])
