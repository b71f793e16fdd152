"""How far imported NIR networks lie from a floating-point run of their source.

Needs the NIR paper's example files in $SNNHW_DATA/nir. Their data sets are not at hand, so the
inputs are seeded random spikes: this measures the import, not the networks' accuracy.
"""

import argparse
import json
import os
import time
import warnings
from pathlib import Path

import numpy as np

import snnhw
from snnhw.backends.emulator import Emulator
from snnhw.graph.spikes import Spikes
from snnhw.nir.comparison import LayerComparison, compare_with_source

# File, step length, steps, samples, and the chance that a channel fires in a step.
NETWORKS = {
    "recurrent": ("braille_noDelay_bias_zero.nir", 1e-4, 256, 100, 0.05),
    "convolutional": ("cnn_sinabs.nir", 1.0, 100, 10, 0.01),
}
SEEDS = (0, 1, 2)


def layer_figures(layer: LayerComparison) -> dict[str, object]:
    spikes = max(1, layer.source_spikes)
    return {
        "source_spikes": layer.source_spikes,
        "compiled_spikes": layer.compiled_spikes,
        "total_count_error": round(layer.compiled_spikes / spikes - 1, 4),
        "neuron_count_error": round(layer.count_distance / spikes, 4),
        "unexplained": layer.unexplained,
        "passed": layer.passed,
    }


def measure(path: Path, dt: float, steps: int, samples: int, rate: float) -> dict[str, object]:
    began = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        compiled = snnhw.compile(path, dt=dt, steps=steps)
    figures: dict[str, object] = {
        "compile_seconds": round(time.perf_counter() - began, 2),
        "warnings": [str(warning.message) for warning in caught],
    }
    emulator = Emulator()
    emulator.load(compiled)
    for seed in SEEDS:
        raster = np.random.default_rng(seed).random((samples, steps, compiled.inputs)) < rate
        inputs = Spikes.from_raster(raster)
        comparison = compare_with_source(compiled, path, inputs, emulator.run(inputs))
        figures[f"seed {seed}"] = {layer.name: layer_figures(layer) for layer in comparison.layers}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path(os.getenv("SNNHW_DATA", "."), "nir"))
    folder = parser.parse_args().folder
    results = {name: measure(folder / run[0], *run[1:]) for name, run in NETWORKS.items()}
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
