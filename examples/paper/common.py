"""What the scripts for the paper's figures share. Each writes to the current folder."""

import json
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

from snnhw import Layer, Network

jax.config.update("jax_enable_x64", True)


def one_neuron(neuron: Any, weights: Any, duration: float) -> Network:
    return Network((Layer(jax.numpy.asarray(weights)[None], np.zeros(1)),), neuron, duration)


def new_figure(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.4 * columns, 2.7 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def finish(figure: Figure, name: str, results: dict[str, Any]) -> None:
    figure.savefig(f"paper-{name}.png", dpi=80)
    print(json.dumps(results, indent=2, default=lambda value: np.asarray(value).tolist()))
