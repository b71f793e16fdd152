"""Neurons that are given as equations: accuracy, random equations, and speed.

    python benchmarks/custom_neurons.py accuracy [--seeds 0 1 2] [--only adlif]
    python benchmarks/custom_neurons.py random [--count 200] [--everywhere 10]
    python benchmarks/custom_neurons.py speed [--torch PYTHON]

$SNNHW_DATA must hold fsdd. PYTHON has PyTorch installed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from off_the_path import measure
from timings import seconds, spread
from trainers import encoded_data, new_trainer

import snnhw
from snnhw.compiler.compile import compile_model
from snnhw.graph.inputs import to_spikes
from snnhw.pipeline.experiment import load_experiment
from snnhw.verification.fidelity import compare_with_model

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "tests"))
from support import equations  # noqa: E402

LIF = {"model": "lif", "tau": 0.04, "tau_syn": 0.01}


def accuracy(options):
    cases = {f"{x}, no taps": {"neuron": x, "taps": []} for x in ("lif", "adlif", "resonator")}
    cases |= {"built-in LIF": {"neuron": LIF}}
    cases |= {"restated LIF": {"neuron": snnhw.CustomNeuron(**equations.RESTATED_LIF)}}
    cases |= {name: {"neuron": equations.published(name)} for name in equations.PUBLISHED}
    data = snnhw.load_data("fsdd")
    for name, keys in cases.items():
        for seed in options.seeds if any(x in name for x in options.only) else ():
            print(name, seed, json.dumps(measure(data, options.split, seed, keys, {})), flush=True)


def same(compiled, inputs, backend):
    runs = []
    for name in ("emulator", backend):
        with snnhw.open_backend(compiled, name) as chip:
            run = chip.run(inputs, read_state=True)
        spikes = [run.spikes[x.name].raster(compiled.steps, x.size) for x in compiled.populations]
        runs.append([*spikes, *(x for layer in run.state.values() for x in layer.values())])
    return all(map(np.array_equal, *runs))


def random(options):
    counts, worst = Counter(), 0.0
    for seed in range(options.count):
        keys = equations.random_keys(seed)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                net = equations.small_network(snnhw.CustomNeuron(**keys), seed)
                compiled = compile_model(net, profile=equations.random_events(net, 50, 1))
            except snnhw.SnnhwError as error:
                counts["refused: " + str(error).rpartition("`: ")[2].partition(";")[0]] += 1
                continue
        inputs = to_spikes(compiled, equations.random_events(net, 20, 2))
        share = equations.worst_errors(keys, compiled, inputs).max(initial=0)
        backends = ["onnxruntime"] + ["lava", "rtl"] * (counts["compiled"] < options.everywhere)
        checks = {f"equal on {x}": same(compiled, inputs, x) for x in backends}
        checks |= {"verified": compare_with_model(compiled, net, inputs).passed}
        checks |= {"within the stated error": share <= 1, "compiled": True}
        counts.update(name if passed else f"NOT {name}" for name, passed in checks.items())
        counts["warned of a coarse register"] += any("may err" in str(x.message) for x in said)
        worst = max(worst, share)
    print(json.dumps({**dict(sorted(counts.items())), "worst share of the error": worst}, indent=1))


def speed(options):
    """A step reads, augments and encodes a batch, takes the gradient, and applies the optimiser."""
    adlif = {"model": "adlif", "tau": 0.04, "tau_w": 0.32}
    learned = {"network.neuron": adlif, "network.per_neuron": ["tau", "tau_w", "a", "b"]}
    trainers = {}
    for gradient in ("surrogate", "spike_time"):
        for name, keys in (("lif", {"network.per_neuron": []}), ("adlif", learned)):
            keys = keys | {"network.taps": [], "train.gradient": gradient, "train.batch_size": 32}
            experiment = load_experiment("spoken-digits", keys)
            trainers[name, gradient] = new_trainer(experiment, *encoded_data(experiment))
    times = {key: [] for key in trainers}
    for _ in range(8):  # in turns, so that a busy machine slows all alike
        for key, trainer in trainers.items():
            times[key].append(np.mean(seconds(trainer.step, 50, warm_ups=5)))
    for key, found in times.items():
        print(*key, "ms a step:", spread(found[1:], 1e3), flush=True)
    if options.torch:
        data, net = snnhw.load_data("fsdd"), trainers["adlif", "surrogate"].state.net
        events = snnhw.encode(net, data.train.first(32))
        raster = to_spikes(snnhw.compile(net, data=data.validation), events).raster(net.steps, 64)
        first, output = net.layers
        with tempfile.TemporaryDirectory() as folder:
            arrays = {"first": first.weights, "output": output.weights, **first.parameters}
            np.savez(
                path := f"{folder}/net.npz", raster=raster, dt=net.duration / net.steps, **arrays
            )
            subprocess.run([options.torch, HERE / "rivals" / "adlif_torch.py", path], check=True)


def main():
    parts = {x.__name__: x for x in (accuracy, random, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--only", nargs="+", default=[""], help="cases whose name holds one")
    parser.add_argument("--split", choices=["test", "validation"], default="test")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--everywhere", type=int, default=10, help="also in Lava and on the core")
    parser.add_argument("--torch", metavar="PYTHON")
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
