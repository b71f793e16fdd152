"""A training step of the paper's MNIST network, side by side with baseline.py.

    python benchmarks/training_speed.py --model runs/mnist/model.onnx

A step reads, augments and encodes 1000 images, takes the gradient, and applies the optimiser. Each
way of taking it runs in a process of its own, one after the other. The first step, which compiles,
is timed apart; for Numba's compile time, point NUMBA_CACHE_DIR at an empty folder.
"""

import argparse
import gzip
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from timings import spread

import snnhw


def trainer_for(way, model):
    from snnhw.graph.network import in_numpy
    from snnhw.pipeline.experiment import load_experiment
    from snnhw.training.host import Host
    from snnhw.training.loop import Trainer
    from snnhw.tuning.in_the_loop import InTheLoop
    from snnhw.tuning.job import compile_on_data

    # Two spikes a neuron are enough for this network, and a third would be an error.
    data, net = snnhw.load_data("mnist"), replace(snnhw.load(model), max_spikes=2)
    if way == "in_the_loop":
        compiled = compile_on_data(in_numpy(net), data, "mismatch20", "default")
        forward = InTheLoop(compiled, snnhw.open_backend(compiled), read_state=True)
    else:
        forward = Host(net, way)
    settings = load_experiment("mnist", {"train.learning_rate": 1e-3}).train
    return Trainer(net, data, settings, forward), data


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def breakdown(trainer, steps=100):
    """Mean milliseconds a step in each of its parts."""
    from snnhw.engines.exact.kernel.theta import KernelPass
    from snnhw.training import loop

    spent = Counter()

    def timed(owner, name, part):
        original = getattr(owner, name)

        def call(*arguments):
            start = time.perf_counter()
            result = original(*arguments)
            spent[part] += time.perf_counter() - start
            return result

        return mock.patch.object(owner, name, call)

    with (
        timed(loop, "augmented_batch", "data"),
        timed(loop, "events_for", "data"),
        timed(KernelPass, "__init__", "packing"),
        timed(KernelPass, "descend", "kernel"),
    ):
        total = sum(seconds(trainer.step) for _ in range(steps))
    spent["optimiser and the rest"] = total - sum(spent.values())
    return {part: round(1e3 * value / steps, 2) for part, value in spent.items()}


def floor(net, data):
    """The step's multiply-adds, at the rate of this machine's large float32 matrix product."""
    from snnhw.engines.simulator import events_for
    from snnhw.training.host import Host

    events = events_for(net, data.train.take(np.arange(1000)))
    spikes = Host(net).run(net, events, all_layers=True).spikes
    sizes = [len(layer.weights) for layer in net.layers]
    # Forward and backward: a sum of rows each, 5 + 4 a synaptic event, three products a layer.
    volley = 2 * len(events.times) * sizes[0]
    synaptic = 9 * sum(np.isfinite(x).sum() * n for x, n in zip(spikes, sizes[1:], strict=False))
    pseudo = 3 * 1000 * sum(layer.weights.size for layer in net.layers[1:])
    matrix = np.ones((2048, 2048), np.float32)
    rate = 2048**3 / min(seconds(lambda: matrix @ matrix) for _ in range(5))
    count = int(volley + synaptic + pseudo)
    return {"multiply_adds": count, "floor_ms": round(1e3 * count / rate, 2)}


def measure(way, model):
    trainer, data = trainer_for(way, model)
    first = seconds(trainer.step)
    steps = [seconds(trainer.step) for _ in range(20 if way == "jax" else 110)]
    result = {
        "first_step_s": round(first, 2),
        "step_ms": round(1e3 * statistics.median(steps), 2),
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }
    if way == "kernel":
        result |= {"parts_ms": breakdown(trainer), **floor(trainer.state.net, data)}
    return result


def epochs(model, rounds=5):
    """Whole epochs with their validation, on the host and in the loop by turns."""
    spent = {"kernel": [], "in_the_loop": []}
    trainers = {way: trainer_for(way, model)[0] for way in spent}

    def epoch(trainer):
        for _ in range(trainer.steps_per_epoch):
            trainer.step()
        trainer._validate()

    for _ in range(1 + rounds):
        for way, trainer in trainers.items():
            spent[way].append(seconds(partial(epoch, trainer)))
    host, loop = (np.array(times[1:]) for times in spent.values())
    return {
        "host_s": round(float(np.median(host)), 2),
        "in_the_loop_s": round(float(np.median(loop)), 2),
        "ratios": (loop / host).round(2).tolist(),
    }


def python(*arguments):
    return subprocess.check_output([sys.executable, *map(str, arguments)], text=True)


def baseline_ms():
    test = snnhw.load_data("mnist").test
    with tempfile.TemporaryDirectory() as folder:
        for name, header, values in (
            ("t10k-images-idx3-ubyte.gz", 16, test.take(np.arange(1000))),
            ("t10k-labels-idx1-ubyte.gz", 8, test.labels[:1000]),
        ):
            content = bytes(header) + values.astype(np.uint8).tobytes()
            (Path(folder) / name).write_bytes(gzip.compress(content))
        return 1e3 * float(python(Path(__file__).with_name("baseline.py"), folder))


def warm_start_s():
    """From starting `snnhw train mnist` to the end of its first step."""
    program = (
        "import os, sys\n"
        "sys.dont_write_bytecode = False\n"  # the first start leaves it warm, as an install does
        "from snnhw.training.loop import Trainer\n"
        "from snnhw.cli.main import main\n"
        "step = Trainer.step\n"
        "Trainer.step = lambda self: (step(self), os._exit(0))\n"
        "main(['train', 'mnist', '--out', sys.argv[1]])"
    )
    with tempfile.TemporaryDirectory() as folder:
        starts = [seconds(lambda: python("-c", program, folder)) for _ in range(6)]
    return spread(starts[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", required=True)
    parser.add_argument("--only", choices=("kernel", "jax", "in_the_loop"))
    options = parser.parse_args()
    if options.only:
        print(json.dumps(measure(options.only, options.model)))
        return
    results = {"baseline": {"step_ms": baseline_ms()}}
    for way in ("kernel", "jax", "in_the_loop"):
        own = results[way] = json.loads(python(__file__, "--model", options.model, "--only", way))
        own["times_the_baseline"] = round(results["baseline"]["step_ms"] / own["step_ms"], 1)
    results |= {"epoch": epochs(options.model), "warm_start_s": warm_start_s()}
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
