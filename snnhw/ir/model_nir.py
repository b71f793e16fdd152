"""LIF models as NIR graphs, and back."""

import io
import math
import warnings
from typing import Any

import nir
import numpy as np

from snnhw.errors import InputError, SnnhwWarning
from snnhw.files import PathLike
from snnhw.ir.model import LIFSpec, Model, ModelLayer
from snnhw.ir.model_checks import check_model
from snnhw.ir.nir_file import read_nir_tree
from snnhw.ir.nir_graph import Edges, ExportNotes, NirGraph, graph_from_tree
from snnhw.ir.nir_nodes import INITIAL_STATE


def model_to_nir_bytes(model: Model, path: PathLike, dt: float | None = None) -> bytes:
    """A spike is a Dirac impulse or, with `dt`, a pulse of height 1 that lasts one such step."""
    if model.neuron.model != "lif":
        raise InputError(
            f"{path}: NIR has no QIF neuron, and other tools would simulate this "
            f"{model.neuron.model} network wrongly as a LIF; export it to ONNX (FILE.onnx) instead"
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


def read_nir_model(path: PathLike) -> Model:
    """Read back what `model_to_nir_bytes` wrote."""
    tree = read_nir_tree(path)
    graph = graph_from_tree(tree, path)
    foreign = InputError(
        f"{path}: is not a LIF network as snnhw exports it, so it cannot be trained or simulated "
        f"exactly; import it with `snnhw compile {path} --dt STEP`"
    )
    raw, notes = tree["nodes"], graph.notes
    if notes is None:
        raise foreign
    try:
        model = Model(
            neuron=LIFSpec(tau=float(graph.nodes["layer0"].parameters["tau_mem"][0])),
            duration=notes.duration,
            layers=tuple(_layer(raw, f"layer{index}") for index in range(len(graph.stages))),
            encoder=notes.encoder,
            readout=notes.readout,
            pseudo=notes.pseudo,
            max_spikes=notes.max_spikes,
        )
    except (KeyError, TypeError, ValueError):
        raise foreign from None
    check_model(model, path)
    # Only a few fields were read; any edit to the others shows when the model is exported again.
    if not _same(graph, graph_from_tree(_to_nir(model, notes.spike_area).to_dict(), path)):
        raise foreign
    return model


def _to_nir(model: Model, spike_area: float) -> Any:
    nodes = {"input": nir.Input(np.array([model.inputs]))}
    edges: Edges = []
    previous, tau = "input", model.neuron.tau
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
    notes = ExportNotes(
        duration=model.duration,
        spike_area=spike_area,
        encoder=model.encoder,
        readout=model.readout,
        pseudo=model.pseudo,
        max_spikes=model.max_spikes,
    )
    return nir.NIRGraph(nodes, [*edges, (previous, "output")], {"snnhw": notes.model_dump_json()})


def _layer(raw: dict[str, Any], name: str) -> ModelLayer:
    state = raw[name]["metadata"]["snnhw"]
    return ModelLayer(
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
