"""NIR files from and to other tools, against each tool's own output.

`read FOLDER` compares the cases of a folder, such as tests/data/nir/exports. `random` first has the
tools export fresh ones, and `written` has them load snnhw's exports. For those two, `--python` is
the interpreter of an environment made from tools/requirements.txt.
"""

import argparse
import json
import subprocess
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import snnhw
from snnhw.engines.stepped.in_numpy import output_in_steps
from snnhw.formats.model_file import write_model
from snnhw.graph.ends import input_encoder
from snnhw.graph.network import in_numpy
from snnhw.signals.encoders import encode

TOOLS = Path(__file__).parent / "tools"
DT = 1e-3


def distance(ours, theirs):
    return round(float(np.abs(ours - theirs).sum() / np.abs(theirs).sum()), 4)


def on_host(net, saved):
    """In floating point, which shows whether the reading itself is right."""
    net, theirs = in_numpy(net), saved["output"]
    found = output_in_steps(net, encode(input_encoder(net), saved["input"]))
    output = net.populations[-1]
    if output.neuron.can_fire:
        return distance(found.total(1.0).clip(0), theirs.sum(axis=1))
    summed = output.name.endswith(".sum")
    return distance(found.voltage, theirs.sum(axis=1) if summed else theirs[:, -1])


def read(folder, backends):
    for name, case in json.loads((folder / "cases.json").read_text()).items():
        saved, keys = np.load(folder / f"{name}.npz"), {key: case[key] for key in ("tool", "reset")}
        net = snnhw.load(folder / f"{name}.nir", steps=saved["input"].shape[1], **keys)
        compiled = snnhw.compile(net, data=saved["input"])
        found = snnhw.compare_with_tool(compiled, saved["input"], saved["output"])
        inputs = snnhw.encode(compiled, saved["input"][:4])
        yield {
            "case": name,
            "rate": round(float(np.abs(saved["output"]).mean()), 3),
            "host": on_host(net, saved),
            "8 bits": round(found.distance, 4),
            **{backend: snnhw.verify(compiled, inputs, backend).passed for backend in backends},
        }


def random(python, seed, backends):
    with tempfile.TemporaryDirectory() as folder:
        run(python, "random_exports.py", folder, seed)
        yield from read(Path(folder), backends)


def run(python, script, *arguments):
    command = [python, TOOLS / script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stderr)


def own_networks(rng):
    """Each with the shape of its input."""

    def layer(size, inputs, gain, **more):
        weights = rng.normal(gain / 4 / inputs**0.5, gain / inputs**0.5, (size, inputs))
        return snnhw.Layer(weights, np.zeros(size), np.zeros(size), **more)

    def lif(*layers):
        return snnhw.Network(layers, snnhw.LIF(tau=0.02), 0.2, max_spikes=1000, readout="count"), (
            30,
        )

    yield "lif", *lif(layer(48, 30, 1.5), layer(8, 48, 3.0))
    recurrent = rng.normal(0, 0.1, (48, 48))
    yield "recurrent", *lif(layer(48, 30, 1.5, recurrent=recurrent), layer(8, 48, 3.0))
    image = {"kind": "convolution", "image": (2, 8, 8), "padding": 1}
    pooled = {"kind": "pooled", "before": {"image": (4, 8, 8), "size": 2}}
    kernel = snnhw.Projection("input", rng.normal(0.1, 0.4, (4, 2, 3, 3)), None, image)
    dense = snnhw.Projection("layer0", layer(8, 64, 1.0).weights, None, pooled)
    layers = [
        snnhw.Layer(None, np.zeros(size), np.zeros(size), projections=(own,))
        for size, own in ((256, kernel), (8, dense))
    ]
    yield "convolution", lif(*layers)[0], (2, 8, 8)
    folder = Path(__file__).parents[1] / "tests/data/nir/exports"
    for name, tool in {"snntorch-leaky-zero": "snntorch", "rockpool-lif": "rockpool"}.items():
        reset = "zero" if name.endswith("zero") else None
        net = snnhw.load(folder / f"{name}.nir", tool=tool, reset=reset, steps=200)
        yield f"import-of-{name}", replace(net, origin=None), (26,)


def our_counts(net, x, dt):
    """The emulator's and, for a network in continuous time, those of its exact solution."""
    compiled = snnhw.compile(net if net.dt else replace(net, steps=x.shape[1]))
    inputs = snnhw.Spikes.from_raster(x.reshape(*x.shape[:2], -1))
    fired = snnhw.open_backend(compiled).run(inputs).spikes[compiled.output]
    counts = {"emulator": fired.raster(compiled.steps, compiled.sizes[compiled.output]).sum(axis=1)}
    if net.dt is None:
        events = snnhw.Events(inputs.offsets, inputs.steps * dt, inputs.neurons)
        exact = snnhw.simulate(net, events, engine="jax")
        counts["exact"] = np.isfinite(exact.spikes[-1]).sum(axis=2)
    return counts


def written(python, seed):
    """A LIF network is written for steps of a 20th of its tau, and of a 200th."""
    rng, ours = np.random.default_rng(seed), {}
    with tempfile.TemporaryDirectory() as folder:
        for name, net, shape in own_networks(rng):
            coarse = rng.random((16, 200, *shape)) < 0.2
            for finer in (1,) if net.dt else (1, 10):
                x, dt = np.zeros((16, 200 * finer, *shape), bool), net.dt or DT / finer
                x[:, ::finer] = coarse
                counts = our_counts(net, x, dt)
                for tool in ("snntorch", "norse", "rockpool"):
                    path = Path(folder, f"{tool}-{name}-{200 * finer}-steps.nir")
                    try:
                        write_model(net, path, dt, tool)
                    except snnhw.InputError as refusal:
                        yield {"case": path.stem, "refused": str(refusal).partition(": ")[2]}
                    else:
                        np.savez(path.with_suffix(".npz"), input=x, dt=dt)
                        ours[path] = counts
        run(python, "run_imported.py", folder)
        for path, counts in ours.items():
            theirs = np.load(path.with_suffix(".npz"))["output"].sum(axis=1)
            apart = {name: distance(own, theirs) for name, own in counts.items()}
            yield {"case": path.stem, "spikes": int(theirs.sum()), **apart}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["read", "random", "written"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--python")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--backends", nargs="*", default=["onnxruntime", "lava", "lava-batched"])
    options = parser.parse_args()
    if (options.folder if options.part == "read" else options.python) is None:
        parser.error("read needs a folder, and the others --python")
    warnings.simplefilter("ignore", snnhw.SnnhwWarning)
    parts = {
        "read": lambda: read(options.folder, options.backends),
        "random": lambda: random(options.python, options.seed, options.backends),
        "written": lambda: written(options.python, options.seed),
    }
    for row in parts[options.part]():
        print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main()
