"""Compile time at ten times the synapses, and the emulator's speed on a network of MNIST's size.

python benchmarks/compile_scaling.py [--model model.onnx]
"""

import argparse
import json
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from timings import seconds, spread

from snnhw.backends.emulator import Emulator
from snnhw.compiler.compile import compile_model
from snnhw.compiler.requantise import requantise
from snnhw.data.load import load_samples
from snnhw.formats.model_file import read_model
from snnhw.graph.inputs import to_spikes
from snnhw.graph.network import Layer, Network
from snnhw.neurons.theta.settings import Theta
from snnhw.signals.encoders import encode
from snnhw.signals.events import Events

SAMPLES = 1000


def milliseconds(work: Callable[[], object], repeats: int) -> dict[str, float]:
    return spread(seconds(work, repeats, warm_ups=1), 1e3)


def random_model(*sizes: int) -> Network:
    rng = np.random.default_rng(0)
    layers = tuple(
        Layer(rng.normal(3 / inputs, inputs**-0.5, (size, inputs)), np.full(size, 0.5))
        for inputs, size in pairwise(sizes)
    )
    return Network(layers, Theta(tau=6 / np.pi), 2.0)


def random_images() -> Events:
    lit = np.random.default_rng(0).random((SAMPLES, 784)) < 0.13
    return Events.from_padded(np.where(lit, 0.02, np.inf), np.arange(784))


def compile_times(hidden: int, events: Events) -> dict[str, Any]:
    model = random_model(784, hidden, 10)
    return {
        "synapses": 794 * hidden,
        "ms": milliseconds(lambda: compile_model(model), 5),
        "calibrated_ms": milliseconds(lambda: compile_model(model, profile=events), 5),
    }


def emulator_times(model: Network, events: Events, target: str) -> dict[str, Any]:
    compiled, emulator = compile_model(model, target), Emulator()
    emulator.load(compiled)
    inputs = to_spikes(compiled, events)
    jobs: dict[str, Callable[[], object]] = {
        "run_ms": lambda: emulator.run(inputs),
        "run_and_read_state_ms": lambda: emulator.run(inputs, read_state=True),
        "run_until_output_ms": lambda: emulator.run_until_output(inputs),
        "requantise_and_update_ms": lambda: emulator.update(requantise(compiled, model)),
    }
    return {name: milliseconds(job, 30) for name, job in jobs.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", help="the trained MNIST network; else random weights and images")
    path = parser.parse_args().model
    model, events = random_model(784, 100, 100, 10), random_images()
    sizes = [compile_times(hidden, events) for hidden in (100, 1000, 10_000)]
    if path:
        model = read_model(path)
        assert model.encoder is not None
        events = encode(
            model.encoder, load_samples("mnist", model.encoder).take(np.arange(SAMPLES))
        )
    emulator = {t: emulator_times(model, events, t) for t in ("loihi2", "mismatch20", "noisy20")}
    result = {"compile": sizes, "samples": SAMPLES, "emulator": emulator}
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
