"""The emulator, the stock Lava graph and batched Lava, side by side on the MNIST network.

    python benchmarks/lava_speed.py --model runs/mnist/model.onnx

Lava's figures include the round trip to its worker and leave out its start. `Var.set` is timed on
the stock graph, for the weights of every layer.
"""

import argparse
import json
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from timings import seconds, spread

from snnhw.backends.registry import open_backend
from snnhw.compiler.compile import compile_model
from snnhw.data.load import load_samples
from snnhw.formats.model_file import read_model
from snnhw.graph.compiled import Compiled
from snnhw.graph.inputs import to_spikes
from snnhw.graph.spike_parts import take_samples
from snnhw.signals.encoders import encode
from snnhw.verification.backends import compare


def var_set_seconds(compiled: Compiled) -> list[float]:
    from snnhw.backends.lava.api import Dense, RunSteps
    from snnhw.backends.lava.graph import lava_graph

    graph = lava_graph(compiled)
    synapses = [process for process in graph.processes if isinstance(process, Dense)]
    synapses[0].run(RunSteps(1), graph.run_config)
    try:
        return seconds(lambda: [dense.weights.set(dense.weights.init) for dense in synapses], 5)
    finally:
        synapses[0].stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", required=True, help="model.onnx of `snnhw train mnist`")
    parser.add_argument("--stock-samples", type=int, default=100)
    arguments = parser.parse_args()
    compiled = compile_model(read_model(arguments.model))
    assert compiled.encoder is not None
    images = load_samples("mnist", compiled.encoder).take(np.arange(1000))
    batch = to_spikes(compiled, encode(compiled.encoder, images))
    few = take_samples(batch, list(range(arguments.stock_samples)))

    def rate(work: Callable[[], object], samples: int, repeats: int) -> dict[str, float]:
        return spread(samples / taken for taken in seconds(work, repeats))

    var_set = spread(var_set_seconds(compiled))  # first, as Lava must fork before there are threads
    with open_backend(compiled) as emulator:
        expected, expected_few = emulator.run(batch), emulator.run(few)
        rates = {"emulator": rate(partial(emulator.run, batch), len(batch), 21)}
    with open_backend(compiled, "lava") as stock:
        results = []
        rates["lava"] = rate(lambda: results.append(stock.run(few)), len(few), 5)
    with open_backend(compiled, "lava-batched") as batched:
        checks = {
            "lava": compare(expected_few, results[0]),
            "lava-batched": compare(expected, batched.run(batch)),
        }
        rates["lava-batched"] = rate(partial(batched.run, batch), len(batch), 7)
        with_state = spread(seconds(partial(batched.run, batch, read_state=True), 7))
        update = spread(seconds(partial(batched.update, compiled), 21))
    figures = {
        "steps": compiled.steps,
        "samples_per_second": rates,
        "emulator_over_stock": rates["emulator"]["median"] / rates["lava"]["median"],
        "batched_over_stock": rates["lava-batched"]["median"] / rates["lava"]["median"],
        "batched_seconds_per_1000_with_state": with_state,
        "update_seconds": {"var_set": var_set, "bulk": update},
        "bulk_over_var_set": var_set["median"] / update["median"],
        "against_the_emulator": {
            name: {"samples": c.samples, "spikes": c.spikes, "mismatched": c.mismatched_spikes}
            for name, c in checks.items()
        },
    }
    print(json.dumps(figures, indent=2))
    sys.exit(0 if all(check.passed for check in checks.values()) else 1)


if __name__ == "__main__":
    main()
