"""LIF models as NIR graphs, and back."""

import io
import math
import warnings
from typing import Any

import nir
import numpy as np

from snnhw.errors import InputError, SnnhwWarning
from snnhw.files import PathLike
from snnhw.graph.network import Layer, Network, beyond_chain
from snnhw.graph.network_checks import check_network
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.neurons.lif.settings import LIF
from snnhw.nir.graph import Edges, ExportNotes, NirGraph, graph_from_tree
from snnhw.nir.nodes import INITIAL_STATE


def model_to_nir_bytes(model: Network, path: PathLike, dt: float | None = None) -> bytes:
    """A spike is a Dirac impulse or, with `dt`, a pulse of height 1 that lasts one such step."""
    if model.neuron.diverges:
        raise InputError(
            f"{path}: NIR has no QIF neuron, and other tools would simulate this "
            f"{model.neuron.model} network wrongly as a LIF; export it to ONNX (FILE.onnx) instead"
        )
    plain = isinstance(model.neuron, LIF) and model.neuron == LIF(model.neuron.tau)
    other = None if plain else f"its neuron is {model.neuron.as_dict()}"
    if obstacle := other or next(beyond_chain(model), None):
        raise InputError(
            f"{path}: NIR export takes a chain of dense layers of firing lif neurons with no bias, "
            f"and {obstacle}; export it to ONNX (FILE.onnx) instead"
        )
    if dt is not None and not (math.isfinite(dt) and dt > 0):
        raise InputError(f"--dt: expected a positive number, got {dt}")
    for index, layer in enumerate(model.layers):
        if np.any(layer.v_init) or (layer.i_init is not None and np.any(layer.i_init)):
            warnings.warn(
                f"{path}: NIR has no initial state, so that of layer {index} is kept in metadata "
                "that only snnhw reads; other tools will start it at 0",
                SnnhwWarning,
                stacklevel=2,
            )
    buffer = io.BytesIO()
    nir.write(buffer, _to_nir(model, dt or 1.0))
    return buffer.getvalue()


def exported_network(tree: dict[str, Any], graph: NirGraph) -> Network | None:
    """What `model_to_nir_bytes` was given, if it wrote this graph and nobody has changed it."""
    raw, notes = tree["nodes"], graph.notes
    if notes is None:
        return None
    try:
        model = Network(
            layers=tuple(_layer(raw, f"layer{index}") for index in range(len(graph.stages))),
            neuron=LIF(tau=float(graph.nodes["layer0"].parameters["tau_mem"][0])),
            **{key: value for key, value in notes if key not in ("version", "spike_area")},
        )
    except (KeyError, TypeError, ValueError):
        return None
    check_network(model, graph.path)
    # Only a few fields were read; any edit to the others shows when the model is exported again.
    again = graph_from_tree(_to_nir(model, notes.spike_area).to_dict(), graph.path)
    return model if _same(graph, again) else None


def _to_nir(model: Network, spike_area: float) -> Any:
    nodes = {"input": nir.Input(np.array([model.inputs]))}
    edges: Edges = []
    previous, tau = "input", model.neuron.time_scale
    for index, layer in enumerate(model.layers):
        name, ones = f"layer{index}", np.ones(len(layer.weights))
        state = {key: getattr(layer, key) for key in INITIAL_STATE}
        chain = {} if layer.delays is None else {f"{name}_delays": nir.Delay(layer.delays)}
        chain[f"{name}_weights"] = nir.Linear(layer.weights)
        chain[name] = nir.CubaLIF(
            tau_syn=ones * tau / 2,
            tau_mem=ones * tau,
            r=ones,
            v_leak=ones * 0,
            v_threshold=ones,
            w_in=ones * tau / 2 / spike_area,  # so that a spike adds its weight to the current
            metadata={"snnhw": {key: value for key, value in state.items() if value is not None}},
        )
        edges += zip([previous, *chain], chain, strict=False)
        nodes |= chain
        if layer.recurrent is not None:
            nodes[f"{name}_recurrent"] = nir.Linear(layer.recurrent)
            edges += [(name, f"{name}_recurrent"), (f"{name}_recurrent", name)]
        previous = name
    nodes["output"] = nir.Output(np.array([len(model.layers[-1].weights)]))
    first_spike = isinstance(model.readout, FirstSpike) and model.readout.classes
    front_end = model.encoder and model.encoder.front_end
    notes = ExportNotes(
        version=1 if (first_spike or model.readout is None) and not front_end else 2,
        duration=model.duration,
        spike_area=spike_area,
        encoder=model.encoder,
        readout=model.readout,
        pseudo=model.pseudo,
        max_spikes=model.max_spikes,
    )
    return nir.NIRGraph(nodes, [*edges, (previous, "output")], {"snnhw": notes.model_dump_json()})


def _layer(raw: dict[str, Any], name: str) -> Layer:
    state = raw[name]["metadata"]["snnhw"]
    return Layer(
        weights=raw[f"{name}_weights"]["weight"],
        v_init=state["v_init"],
        i_init=state.get("i_init"),
        recurrent=raw.get(f"{name}_recurrent", {}).get("weight"),
        delays=raw.get(f"{name}_delays", {}).get("delay"),
    )


def _same(first: NirGraph, second: NirGraph) -> bool:
    return first.nodes.keys() == second.nodes.keys() and all(
        (node.kind, node.sources) == (other.kind, other.sources)
        and all(np.array_equal(v, other.parameters.get(k, ())) for k, v in node.parameters.items())
        for node, other in ((node, second.nodes[name]) for name, node in first.nodes.items())
    )
