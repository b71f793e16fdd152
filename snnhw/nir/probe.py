"""Trying a tool's reading of a graph on random spikes, before a message offers that tool."""

import numpy as np

from snnhw.errors import InputError
from snnhw.graph.origin import origin_of
from snnhw.nir.graph import NirGraph
from snnhw.nir.reading import Reading
from snnhw.nir.reference import run_graph
from snnhw.nir.tools.base import Tool

_STEPS = 64
_RATES = np.array([0.1, 0.3, 0.6, 1.0])  # one for each sample


def responds(graph: NirGraph, dt: float | None, tool: Tool) -> bool:
    """Whether the graph can be read as that tool's, and every spiking layer then fires."""
    try:
        reading = Reading.of(graph, dt, origin_of(tool.name, None))
    except InputError:
        return False
    draws = np.random.default_rng(0).random((len(_RATES), _STEPS, graph.inputs))
    traces = run_graph(reading, draws < _RATES[:, None, None], reading.dt)
    return all(traces[name].spikes.any() for name, rule in reading.rules.items() if rule.fires)
