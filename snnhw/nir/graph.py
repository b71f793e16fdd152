"""A NIR graph, flattened and checked: what the importer and the floating-point run both read."""

import json
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, SerializeAsAny

from snnhw.errors import InputError, refusing
from snnhw.files import PathLike
from snnhw.graph.limits import MAX_LAYERS, MAX_NEURONS
from snnhw.graph.network import Pseudo
from snnhw.graph.readouts.base import Readout
from snnhw.graph.stages import find_stages
from snnhw.messages import warn
from snnhw.nir.file import read_nir_tree
from snnhw.nir.nodes import KINDS, NEURONS, SPIKING, Node, NodeError, build_node, squeezed
from snnhw.settings import Settings, validate
from snnhw.signals.encoders import Encoder

MAX_CHAIN = 64  # nodes in a row between two layers of neurons

_RELAY: Mapping[str, Any] = {"type": "LIF", "tau": 0, "r": 1, "v_leak": 0, "v_threshold": 0.5}

Edges = list[tuple[str, str]]


class ExportedLayer(Settings):
    name: str | None = None
    neuron: dict[str, Any] | None = None
    parameters: tuple[str, ...] = ()  # their values are in the node's metadata
    projections: int = Field(default=0, ge=0)


class ExportNotes(Settings):
    """What snnhw's own exports say in the graph's metadata, because NIR has no place for it."""

    newest_version: ClassVar = 3

    version: int = 2
    duration: float = Field(gt=0)
    spike_area: float = Field(default=1.0, gt=0)  # the integral of one spike over time
    encoder: Encoder | None = None
    readout: SerializeAsAny[Readout] | None = None
    pseudo: Pseudo = Pseudo()
    max_spikes: int | None = None
    steps: int | None = None  # of the grid that it was trained on
    # Left out for a plain chain of the usual neuron, which its nodes describe in full.
    neuron: dict[str, Any] | None = None
    layers: tuple[ExportedLayer, ...] | None = None
    # These describe a network in steps, each of which lasts `spike_area`.
    read_as: str | None = None  # the tool whose rules give its neurons back
    resets: dict[str, str] | None = None  # by node
    fires_once: tuple[str, ...] | None = None  # the nodes that fire at most once a step
    inclusive: tuple[str, ...] = ()  # the nodes that fire at the threshold too
    nominal_step: bool = False  # see `Origin`
    rounds_down: bool = False  # likewise


@dataclass(frozen=True, eq=False)
class NirGraph:
    path: PathLike
    nodes: Mapping[str, Node]  # each after its sources, but for sources that are neurons
    # The neuron nodes, upstream first. Those that lie on a common cycle share a stage.
    stages: tuple[tuple[str, ...], ...]
    notes: ExportNotes | None
    added: frozenset[str] = frozenset()  # nodes that the file does not have

    @property
    def neurons(self) -> list[Node]:
        """The nodes of neurons that the file itself has."""
        return [node for node in self.of_kind(*NEURONS) if node.name not in self.added]

    def of_kind(self, *kinds: str) -> list[Node]:
        return [node for _, node in sorted(self.nodes.items()) if node.kind in kinds]

    def input_slices(self) -> dict[str, slice]:
        """The input channels of each Input node: side by side, in the order of their names."""
        slices, first = {}, 0
        for node in self.of_kind("Input"):
            slices[node.name] = slice(first, first := first + node.size)
        return slices

    @property
    def inputs(self) -> int:
        return sum(node.size for node in self.of_kind("Input"))

    def spike_height(self, dt: float) -> float:
        """The height of the signal that stands for a spike during one step."""
        return self.notes.spike_area / dt if self.notes and not self.notes.read_as else 1.0

    def warn(self, node: Node, text: str) -> None:
        warn(_about(self.path, node.name, node.kind, text))

    def refusal(self, node: Node, text: str) -> InputError:
        return InputError(_about(self.path, node.name, node.kind, text))


def read_nir_graph(path: PathLike) -> NirGraph:
    return graph_from_tree(read_nir_tree(path), path)


def graph_from_tree(tree: Mapping[str, Any], path: PathLike) -> NirGraph:
    """Flatten and check a graph, from a file's content or from `nir.NIRGraph.to_dict()`."""
    raw: dict[str, Mapping[str, Any]] = {}
    edges = _flatten(tree, "", raw, path)
    sources: dict[str, list[str]] = {name: [] for name in sorted(raw)}
    for source, target in sorted(edges):
        if source in sources[target] or raw[target]["type"] == "Input":
            raise InputError(
                f"{path}: the edge from {source!r} to {target!r} appears twice or ends at an Input"
            )
        sources[target].append(source)
    given = set(raw)
    _end_in_neurons(raw, sources)
    order = _order(raw, sources, path)
    nodes = _build_for_one_sample(raw, sources, path)
    ordered, added = {name: nodes[name] for name in order}, frozenset(raw.keys() - given)
    return NirGraph(path, ordered, _stages(nodes), _notes(tree, path), added)


def _about(path: PathLike, name: str, kind: str, text: str) -> str:
    return f"{path}: node {name!r} ({kind}) {text}"


def _flatten(
    graph: Mapping[str, Any], prefix: str, raw: dict[str, Mapping[str, Any]], path: PathLike
) -> Edges:
    """Add the nodes to `raw`, those of a nested graph as `outer.inner`, and return the edges."""
    nodes, pairs = graph.get("nodes"), np.array(graph.get("edges"), object)
    if isinstance(nodes, dict) and "edges" not in graph:
        raise InputError(
            f"{path}: has nodes but no edges, so its export seems to have stopped midway; export "
            "it again, and look for the error that stopped it"
        )
    if not isinstance(nodes, dict) or (pairs.size and pairs.shape[1:] != (2,)):
        where = f"node {prefix[:-1]!r}" if prefix else "its top level"
        raise InputError(f"{path}: {where} is not a graph of nodes and edges")
    edges: Edges = []
    for key, node in nodes.items():
        name, kind = prefix + key, node.get("type") if isinstance(node, dict) else None
        if not isinstance(kind, str) or kind not in (*KINDS, "NIRGraph"):
            raise InputError(
                f"{path}: node {name!r} has the type {kind if isinstance(kind, str) else None!r}, "
                f"which snnhw cannot represent; it imports {', '.join(KINDS[2:])} and nested graphs"
            )
        if kind == "NIRGraph":
            edges += _flatten(node, f"{name}.", raw, path)
        elif name in raw:
            raise InputError(f"{path}: two nodes are named {name!r}; rename one")
        elif prefix and kind in ("Input", "Output"):
            raw[name] = {"type": "Identity", "end": kind, "of": prefix}
        else:
            raw[name] = node
        if len(raw) > MAX_LAYERS:
            raise InputError(f"{path}: has more nodes than the limit of {MAX_LAYERS:,}")

    def resolve(key: object, end: str) -> str:
        name = f"{prefix}{key}"
        if name in raw:
            return name
        ends = [n for n, node in raw.items() if node["type"] == "Identity"]
        ends = [n for n in ends if (raw[n]["end"], raw[n]["of"]) == (end, f"{name}.")]
        if len(ends) != 1:
            raise InputError(
                f"{path}: an edge names {name!r}, which is neither a node nor a nested graph with "
                f"one {end}"
            )
        return ends[0]

    return edges + [(resolve(a, "Output"), resolve(b, "Input")) for a, b in pairs]


def _end_in_neurons(raw: dict[str, Mapping[str, Any]], sources: dict[str, list[str]]) -> None:
    """Put neurons before outputs that lack them, to repeat delayed spikes or sum weights."""
    for output in [name for name, node in raw.items() if node["type"] == "Output"]:
        name = output
        kinds: list[str] = []
        while len(sources[name]) == 1 and len(kinds) < MAX_CHAIN:
            (name,) = sources[name]
            kinds.append(raw[name]["type"])
            if kinds[-1] not in ("Delay", "Flatten", "Identity"):
                break
        if "Delay" in kinds and kinds[-1] in ("Input", *SPIKING):
            last, node = f"{output}.relay", _RELAY
        elif kinds and kinds[-1] not in ("Input", "Delay", "Flatten", "Identity", *NEURONS):
            last, node = f"{output}.sum", {"type": "I", "r": 1}
        else:
            continue
        if last not in raw:
            raw[last], sources[last], sources[output] = node, sources[output], [last]


def _order(
    raw: Mapping[str, Mapping[str, Any]], sources: Mapping[str, list[str]], path: PathLike
) -> list[str]:
    waits = {
        n: [s for s in senders if raw[s]["type"] not in NEURONS] for n, senders in sources.items()
    }
    try:
        order = list(TopologicalSorter(waits).static_order())
    except CycleError as error:
        cycle = " -> ".join(map(repr, error.args[1]))
        raise InputError(
            f"{path}: the cycle {cycle} has no neuron in it; add one, or remove an edge"
        ) from None
    depth: dict[str, int] = {}
    for name in order:
        depth[name] = 1 + max((depth[source] for source in waits[name]), default=0)
        if depth[name] > MAX_CHAIN:
            text = f"ends a chain past the limit of {MAX_CHAIN} nodes without a neuron"
            raise InputError(_about(path, name, raw[name]["type"], text))
    return order


def _build_for_one_sample(
    raw: Mapping[str, Mapping[str, Any]], sources: Mapping[str, list[str]], path: PathLike
) -> dict[str, Node]:
    """Build the nodes; if that fails, try without leading axes of batch and time on Inputs."""
    try:
        return _build(raw, sources, path)
    except InputError:
        shapes = {n: np.ravel(x.get("shape", ())) for n, x in raw.items() if x["type"] == "Input"}
        for axes in range(1, min([3, *map(len, shapes.values())])):
            shorter = {name: {**raw[name], "shape": shape[axes:]} for name, shape in shapes.items()}
            with suppress(InputError):
                return _build({**raw, **shorter}, sources, path)
        raise


def _build(
    raw: Mapping[str, Mapping[str, Any]], sources: Mapping[str, list[str]], path: PathLike
) -> dict[str, Node]:
    """Carry shapes from the inputs along the edges."""
    nodes: dict[str, Node] = {}
    received: dict[str, tuple[int, ...]] = {n: () for n in sources if raw[n]["type"] == "Input"}
    waiting, elements = deque(received), 0
    while waiting:
        name = waiting.popleft()
        try:
            node = nodes[name] = build_node(name, raw[name], tuple(sources[name]), received[name])
        except NodeError as error:
            raise InputError(_about(path, name, raw[name]["type"], str(error))) from None
        if (elements := elements + node.size) > 4 * MAX_NEURONS:
            text = f"takes the graph past the limit of {4 * MAX_NEURONS:,} elements"
            raise InputError(_about(path, name, node.kind, text))
        for target in (target for target, senders in sources.items() if name in senders):
            if target not in received:
                received[target] = node.shape
                waiting.append(target)
            elif not _addable(received[target], node.shape):
                text = f"receives both the shapes {received[target]} and {node.shape}"
                raise InputError(_about(path, target, raw[target]["type"], text))
    for name in sources:
        if name not in nodes:
            text = "is not reached from any Input node; connect or remove it"
            raise InputError(_about(path, name, raw[name]["type"], text))
    return nodes


def _addable(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    first, second = squeezed(first), squeezed(second)
    return first == second or (np.prod(first) == np.prod(second) and 1 in (len(first), len(second)))


def _stages(nodes: Mapping[str, Node]) -> tuple[tuple[str, ...], ...]:
    edges = [(source, name) for name, node in nodes.items() for source in node.sources]
    stages = find_stages(list(nodes), edges)
    neurons = (tuple(name for name in stage if nodes[name].kind in NEURONS) for stage in stages)
    return tuple(stage for stage in neurons if stage)


def _notes(tree: Mapping[str, Any], path: PathLike) -> ExportNotes | None:
    metadata = tree.get("metadata")
    text = metadata.get("snnhw") if isinstance(metadata, dict) else None
    if text is None:
        return None
    damaged = f"{path}: metadata.snnhw: is not valid JSON; export it again"
    with refusing(damaged, TypeError, ValueError, RecursionError):
        values = json.loads(text)
    return validate(ExportNotes, values, f"{path}: metadata.snnhw")
