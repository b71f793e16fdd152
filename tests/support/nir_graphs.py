"""Small NIR graphs, built with the `nir` package."""

import itertools

import nir
import numpy as np

from snnhw.backends.emulator import Emulator
from snnhw.compiler.compile import compile_model
from snnhw.graph.spikes import Spikes
from snnhw.nir.graph import graph_from_tree
from snnhw.nir.importer import import_graph


def _full(shape, **values):
    return {key: np.broadcast_to(np.float64(value), shape).copy() for key, value in values.items()}


def lif(shape, **values):
    return nir.LIF(**_full(shape, **{"tau": 5, "r": 5, "v_leak": 0, "v_threshold": 1} | values))


def cuba(shape, **values):
    usual = {"tau_syn": 2, "tau_mem": 8, "r": 4, "w_in": 2, "v_leak": 0, "v_threshold": 1}
    return nir.CubaLIF(**_full(shape, **usual | values))


def integrate_and_fire(shape, **values):
    return nir.IF(**_full(shape, **{"r": 1, "v_threshold": 1} | values))


def li(shape, **values):
    return nir.LI(**_full(shape, **{"tau": 5, "r": 5, "v_leak": 0} | values))


def linear(weight):
    return nir.Linear(np.array(weight, float))


def chain(inputs, outputs, *, aside=None, edges=(), **nodes):
    """Input, then `nodes` in a row, then Output; `aside` nodes are joined by `edges` alone."""
    row = {"input": nir.Input(np.array(inputs, ndmin=1)), **nodes}
    row["output"] = nir.Output(np.array(outputs, ndmin=1))
    return nir.NIRGraph(row | (aside or {}), [*itertools.pairwise(row), *edges], type_check=False)


def checked(graph):
    """What reading the graph's file gives, without the file."""
    return graph_from_tree(graph.to_dict(), "net.nir")


def random_raster(channels, steps, samples=4, rate=0.2, seed=0):
    return np.random.default_rng(seed).random((samples, steps, channels)) < rate


def imported(graph, dt=1.0, steps=64, target="loihi2"):
    return compile_model(import_graph(checked(graph), dt, steps), target)


def emulate(compiled, raster):
    """The input spikes, and the emulator's answer to them."""
    inputs = Spikes.from_raster(raster)
    with Emulator() as emulator:
        emulator.load(compiled)
        return inputs, emulator.run(inputs, read_state=True)
