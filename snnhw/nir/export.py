"""LIF models as NIR graphs, and back."""

import io
import math
from collections.abc import Iterator
from typing import Any

import nir
import numpy as np

from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import INPUT, Layer, Network, Population, Projection, beyond_chain
from snnhw.graph.network_checks import check_network
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.messages import warn
from snnhw.neurons.custom.settings import CustomNeuron
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.registry import parse_neuron
from snnhw.nir.graph import Edges, ExportedLayer, ExportNotes, NirGraph, graph_from_tree
from snnhw.nir.nodes import INITIAL_STATE
from snnhw.nir.stepped_export import stepped_graph
from snnhw.nir.stepping import in_steps
from snnhw.nir.tools import PLAIN, TOOLS
from snnhw.signals.encoders import file_version

_STRUCTURE = {"neuron", "layers"}  # of the notes
_STEPPED = {"read_as", "resets", "fires_once", "inclusive", "nominal_step", "rounds_down"}


def model_to_nir_bytes(
    model: Network, path: PathLike, dt: float | None = None, tool: str | None = None
) -> bytes:
    """Export as NIR. A spike is a Dirac impulse or, with `dt`, a pulse of 1 for one step.

    For a `tool`, and for a network in steps, the file gives each step exactly.
    """
    for population in model.populations:
        if population.neuron.diverges:
            raise InputError(
                f"{path}: NIR has no QIF neuron, and other tools would simulate this "
                f"{population.neuron.model} network wrongly as a LIF; export it to ONNX "
                "(FILE.onnx) instead"
            )
        if isinstance(population.neuron, CustomNeuron):
            raise InputError(
                f"{path}: NIR cannot express the neuron {population.neuron.label}, which "
                f"{population.name} has; export the network to ONNX (FILE.onnx) instead"
            )
    if dt is not None and not (math.isfinite(dt) and dt > 0):
        raise InputError(f"--dt: expected a positive number, got {dt}")
    if tool is not None or model.dt is not None:
        reader = TOOLS[tool or PLAIN.name]
        subtracting = reader.importer is not None and reader.importer.reset.startswith("subtract")
        return _bytes(stepped_graph(in_steps(model, dt, path, subtracting), path, reader))
    if obstacle := next(_obstacles(model), None):
        raise InputError(
            f"{path}: NIR export takes a chain of dense layers of lif neurons with no bias, "
            f"and {obstacle}; give --tool nir to write it in steps, or export it to ONNX "
            "(FILE.onnx)"
        )
    for index, layer in enumerate(model.layers):
        if np.any(layer.v_init) or (layer.i_init is not None and np.any(layer.i_init)):
            warn(
                f"{path}: NIR has no initial state, so that of layer {index} is kept in metadata "
                "that only snnhw reads; other tools will start it at 0"
            )
    return _bytes(_to_nir(model, dt or 1.0))


def _bytes(graph: Any) -> bytes:
    buffer = io.BytesIO()
    nir.write(buffer, graph)
    return buffer.getvalue()


def exported_network(tree: dict[str, Any], graph: NirGraph) -> Network | None:
    """What `model_to_nir_bytes` was given, if it wrote this graph and nobody has changed it."""
    raw, notes = tree["nodes"], graph.notes
    if notes is None:
        return None
    try:
        layers, before = [], INPUT
        for index, exported in enumerate(notes.layers or [ExportedLayer()] * len(graph.stages)):
            layers.append(_layer(raw, f"layer{index}", exported, before))
            before = exported.name or f"layer{index}"
        usual = {"model": LIF.model, "tau": graph.nodes["layer0"].parameters["tau_mem"][0]}
        unused = {"version", "spike_area", *_STRUCTURE, *_STEPPED}
        model = Network(
            layers=tuple(layers),
            neuron=parse_neuron(notes.neuron or usual, keep_tau_syn=True),
            **{key: x for key, x in notes if key not in unused},
        )
    except (KeyError, TypeError, ValueError):
        return None
    check_network(model, graph.path)
    if any(_obstacles(model)):
        return None
    # Only a few fields were read; any edit to the others shows when the model is exported again.
    again = graph_from_tree(_to_nir(model, notes.spike_area).to_dict(), graph.path)
    return model if _same(graph, again) else None


def _obstacles(model: Network) -> Iterator[str]:
    before = INPUT
    for layer, population in zip(model.layers, model.populations, strict=True):
        if not isinstance(population.neuron, LIF):
            yield f"{population.name} has {population.neuron.model} neurons"
        elif population.neuron.bias or "bias" in population.parameters:
            yield f"{population.name} has a bias"
        if any(p.source != before or p.connectivity != DENSE for p in layer.projections):
            yield f"{population.name} has other projections than dense ones from the layer before"
        if layer.weights is None and not layer.projections:
            yield f"{population.name} takes no spikes from the layer before"
        before = population.name


def _to_nir(model: Network, spike_area: float) -> Any:
    nodes = {"input": nir.Input(np.array([model.inputs]))}
    edges: Edges = []
    previous = "input"
    for index, (layer, population) in enumerate(zip(model.layers, model.populations, strict=True)):
        name = f"layer{index}"
        taps: dict[str, Layer | Projection] = {} if layer.weights is None else {name: layer}
        taps |= {f"{name}_projection{n}": p for n, p in enumerate(layer.projections)}
        for key, tap in taps.items():
            chain = {} if tap.delays is None else {f"{key}_delays": nir.Delay(tap.delays)}
            chain[f"{key}_weights"] = nir.Linear(tap.weights)
            edges += zip([previous, *chain], [*chain, name], strict=True)
            nodes |= chain
        nodes[name] = _neurons(population, spike_area)
        if layer.recurrent is not None:
            nodes[f"{name}_recurrent"] = nir.Linear(layer.recurrent)
            edges += [(name, f"{name}_recurrent"), (f"{name}_recurrent", name)]
        previous = name
    nodes["output"] = nir.Output(np.array([model.populations[-1].size]))
    metadata = {"snnhw": _notes(model, spike_area)}
    return nir.NIRGraph(nodes, [*edges, (previous, "output")], metadata)


def _neurons(population: Population, spike_area: float) -> Any:
    neuron, ones = population.neuron.with_values(population.parameters), np.ones(population.size)
    kept = {**{key: getattr(population, key) for key in INITIAL_STATE}, **population.parameters}
    keys = {
        "tau_syn": ones * neuron.synaptic_time,
        "tau_mem": ones * neuron.tau,
        "r": ones,
        "v_leak": ones * 0,
        # So that a spike adds its weight to the current.
        "w_in": ones * neuron.synaptic_time / spike_area,
        "metadata": {"snnhw": {key: value for key, value in kept.items() if value is not None}},
    }
    return nir.CubaLIF(**keys, v_threshold=ones) if neuron.can_fire else nir.CubaLI(**keys)


def _notes(model: Network, spike_area: float) -> str:
    plain = model.neuron == LIF(model.neuron.time_scale) and not any(beyond_chain(model))
    first_spike = isinstance(model.readout, FirstSpike) and model.readout.classes
    front_end = model.encoder and (model.encoder.front_end or model.encoder.causal)
    first_ends = (first_spike or model.readout is None) and not front_end
    notes = ExportNotes(
        version=file_version(model.encoder, 1 if plain and first_ends and not model.steps else 2),
        steps=model.steps,
        duration=model.duration,
        spike_area=spike_area,
        encoder=model.encoder,
        readout=model.readout,
        pseudo=model.pseudo,
        max_spikes=model.max_spikes,
        neuron=model.neuron.as_dict(),
        layers=tuple(
            ExportedLayer(
                name=layer.name,
                neuron=layer.neuron.as_dict() if layer.neuron else None,
                parameters=tuple(layer.parameters or ()),
                projections=len(layer.projections),
            )
            for layer in model.layers
        ),
    )
    unused = _STEPPED | (_STRUCTURE if plain else set()) | (set() if model.steps else {"steps"})
    return notes.model_dump_json(exclude=unused)


def _layer(raw: dict[str, Any], name: str, notes: ExportedLayer, before: str) -> Layer:
    def delays(key: str) -> Any:
        return raw.get(f"{key}_delays", {}).get("delay")

    kept = raw[name]["metadata"]["snnhw"]
    taps = (f"{name}_projection{n}" for n in range(notes.projections))
    return Layer(
        weights=raw.get(f"{name}_weights", {}).get("weight"),
        v_init=kept["v_init"],
        i_init=kept.get("i_init"),
        recurrent=raw.get(f"{name}_recurrent", {}).get("weight"),
        delays=delays(name),
        projections=tuple(
            Projection(before, raw[f"{key}_weights"]["weight"], delays(key)) for key in taps
        ),
        parameters={key: kept[key] for key in notes.parameters} or None,
        neuron=None if notes.neuron is None else parse_neuron(notes.neuron, keep_tau_syn=True),
        name=notes.name,
    )


def _same(first: NirGraph, second: NirGraph) -> bool:
    return first.nodes.keys() == second.nodes.keys() and all(
        (node.kind, node.sources) == (other.kind, other.sources)
        and all(np.array_equal(v, other.parameters.get(k, ())) for k, v in node.parameters.items())
        for node, other in ((node, second.nodes[name]) for name, node in first.nodes.items())
    )
