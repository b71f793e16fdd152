"""Accuracy away from the shipped experiments: named encoders, depth, silence and pruning.

Usage: python benchmarks/off_the_path.py encoders|depth|silence|pruning [--seeds 0 1 2]

Each line is one training, compiled at 8 bits with the validation split. Settings are chosen with
`--split validation`. $SNNHW_DATA must hold mnist, fsdd and nmnist.
"""

import argparse
import json
import os
import time
import warnings
from pathlib import Path

import snnhw

STILLS = None, "latency", "population", "threshold"
MODELS = "theta", "qif", "lif"
SPOKEN_DIGITS = {"neuron": {"model": "lif", "tau": 0.04, "tau_syn": 0.01}, "duration": 0.896}
SILENT = {"weight_scale": 0.5, "v_init": 0.5}


def load(name):
    if name == "images":
        return snnhw.load_data("mnist", train_limit=10_000)
    if name == "events":
        return snnhw.load_data(Path(os.environ["SNNHW_DATA"]) / "nmnist")
    return snnhw.load_data({"table": "yinyang", "sound": "fsdd"}.get(name, name))


def encoders():
    for data, kinds in {
        "table": STILLS,
        "images": STILLS,
        "sound": (None, "audio", "delta"),
        "events": (None, "events"),
    }.items():
        for kind in kinds:
            for neuron in MODELS if kind else (None,):
                keys = {"encoder": {"kind": kind}, "neuron": neuron} if kind else {}
                yield f"{data} {kind or 'defaults'} {neuron or ''}", data, keys, {}


def depth():
    for neuron in ("theta", "lif"):
        for layers in (2, 4, 8):
            yield f"{neuron} {layers}", "mnist", {"neuron": neuron, "hidden": [100] * layers}, {}


def silence():
    yield "theta 4", "mnist", {"hidden": [100] * 4, "init": SILENT}, {}


def pruning():
    for sparsity in (0.0, 0.8):
        yield f"sparsity {sparsity}", "fsdd", SPOKEN_DIGITS, {"epochs": 30, "sparsity": sparsity}


def measure(data, split, seed, network, training):
    started = time.perf_counter()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", snnhw.SnnhwWarning)
        net = snnhw.new_network(data, seed=seed, **network)
        net = snnhw.train(net, data, seed=seed, progress=False, **training).net
        steps = None if net.steps or len(net.layers) > 3 else 128  # as a run has them
        compiled = snnhw.compile(net, steps=steps, data=data.validation)
        scores = [round(100 * snnhw.evaluate(x, getattr(data, split)), 2) for x in (net, compiled)]
    cost = snnhw.cost(compiled, getattr(data, split))
    return {
        "host": scores[0],
        "deployed": scores[1],
        "operations": round(cost["synaptic_operations"]),
        "cores": cost["cores"],
        "seconds": round(time.perf_counter() - started),
        "warnings": sorted({str(x.message)[:200] for x in said}),
    }


def main():
    tables = {x.__name__: x for x in (encoders, depth, silence, pruning)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--only", nargs="+", default=[""], help="cases whose name holds one")
    parser.add_argument("--split", choices=["test", "validation"], default="test")
    options = parser.parse_args()
    for name, data, *keys in tables[options.table]():
        for seed in options.seeds if any(x in name for x in options.only) else ():
            found = measure(load(data), options.split, seed, *keys)
            print(name, seed, json.dumps(found), flush=True)


if __name__ == "__main__":
    main()
