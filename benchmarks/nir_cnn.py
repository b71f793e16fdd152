"""The NIR paper's convolutional network on N-MNIST: in the loop, its saturations, and its speed.

Needs $SNNHW_DATA/nir/cnn_sinabs.nir, and the 1,100 recordings in $SNNHW_DATA/nmnist. As in the
paper, a trial is the first 300 ms of a recording, in steps of 1 ms.
"""

import argparse
import json
import os
import statistics
import time
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

import snnhw
from snnhw.compiler.cost import Meter
from snnhw.emulator.program import Program
from snnhw.graph.saturations import Saturations
from snnhw.neurons.lif.step import HALF_RANGE

DATA = Path(os.getenv("SNNHW_DATA", "."))
STEPS, DT = 300, 1e-3


def network(tool):
    return snnhw.load(DATA / "nir/cnn_sinabs.nir", tool=tool, dt=DT, steps=STEPS)


def recordings():
    def cut(split):
        events = split.take(np.arange(len(split)))
        kept = events.times < STEPS * DT * 1e6
        rows = events.owners()[kept], events.times[kept], events.channels[kept]
        return replace(split, take=snnhw.Events.from_rows(*rows, len(split)).take)

    data = snnhw.load_data(DATA / "nmnist")
    return replace(
        data, train=cut(data.train), validation=cut(data.validation), test=cut(data.test)
    )


def accuracy(net, split, **options):
    return float(np.mean(snnhw.predict(net, split, **options) == split.labels))


def loop(data, options):
    net, chip = network("sinabs"), {"target": "mismatch20", "weight_bits": 4}
    parts = {"validation": data.validation, "test": data.test}
    yield {"host": {name: accuracy(net, split) for name, split in parts.items()}}
    untuned = snnhw.compile(net, data=data.train, **chip)
    for seed in options.chips:
        began, backend = time.perf_counter(), snnhw.open_backend(untuned, chip_seed=seed)
        tuned = snnhw.finetune(
            net, data, backend=backend, epochs=options.epochs, seed=seed, calibrate=False, **chip
        )
        yield {
            "chip": seed,
            "seconds": round(time.perf_counter() - began),
            **{
                f"{name} {when}": accuracy(compiled, split, chip_seed=seed)
                for name, split in parts.items()
                for when, compiled in {"before": untuned, "after": tuned.compiled}.items()
            },
        }


def saturations(data, options):
    """With the neurons that end a trial at either end of their voltage's register."""
    for tool in ("nir", "sinabs"):
        compiled = snnhw.compile(network(tool))
        measured = Program(compiled).run(snnhw.encode(compiled, data.test), read_state=True)
        counts, ends = Saturations.of(measured), [own["v"] for own in measured.state.values()]
        yield {
            "tool": tool,
            "accuracy": accuracy(compiled, data.test),
            "registers": counts.registers,
            "second spikes": counts.second_spikes,
            "end near the floor": sum(int((v < -0.95 * HALF_RANGE).sum()) for v in ends),
            "end near the ceiling": sum(int((v > 0.95 * HALF_RANGE).sum()) for v in ends),
        }


def dense_network(neuron, sizes=(2312, 512, 256, 10)):
    """Random, of the same neurons, and with weights at which every layer fires."""
    rng = np.random.default_rng(0)
    layers = tuple(
        snnhw.Layer(rng.normal(0.3 / inputs, 1 / inputs**0.5, (size, inputs)), np.zeros(size))
        for inputs, size in pairwise(sizes)
    )
    return snnhw.Network(layers, neuron, STEPS * DT, dt=DT, readout="count")


def speed(data, options):
    """The networks take turns, so that a machine whose speed varies treats them alike."""
    runs = {}
    for tool in ("nir", "sinabs"):
        net = network(tool)
        for name, own in {tool: net, f"dense, as {tool}": dense_network(net.neuron)}.items():
            compiled = snnhw.compile(own, data=data.validation)
            inputs, program = snnhw.encode(compiled, data.test), Program(compiled)
            events = Meter(compiled).cost(inputs, program.run(inputs)).synaptic_operations
            updates = len(inputs) * STEPS * sum(layer.size for layer in compiled.populations)
            runs[name] = program, inputs, events + updates, []
    for _ in range(21):
        for program, inputs, _, seconds in runs.values():
            began = time.perf_counter()
            program.run(inputs)
            seconds.append(time.perf_counter() - began)
    for name, (_, inputs, work, seconds) in runs.items():
        spread = statistics.median(seconds), min(seconds), max(seconds)
        yield {
            "network": name,
            "events and updates a sample": work // len(inputs),
            "ms a sample": round(1e3 * spread[0] / len(inputs), 2),
            "ns for each": [round(1e9 * own / work, 3) for own in spread],
        }


def main():
    parts = {part.__name__: part for part in (loop, saturations, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--chips", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--epochs", type=int, default=2)
    options = parser.parse_args()
    warnings.simplefilter("ignore", snnhw.SnnhwWarning)
    for row in parts[options.part](recordings(), options):
        print(json.dumps(row), flush=True)


if __name__ == "__main__":
    main()
