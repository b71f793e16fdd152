"""A network in steps as a NIR graph: by NIR's equations, or as one tool's importer reads them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import nir
import numpy as np

from snnhw.arrays import Floats
from snnhw.errors import InputError, naming
from snnhw.files import PathLike
from snnhw.graph.ends import readout_of, rounds_down
from snnhw.graph.network import INPUT, Network, Population
from snnhw.graph.stages import network_stages
from snnhw.messages import warn
from snnhw.neurons.floored_lif.settings import FlooredLIF
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.nir.dynamics import reset_of
from snnhw.nir.graph import Edges, ExportNotes
from snnhw.nir.nodes import Shape
from snnhw.nir.synapse_nodes import Row, shapes_of
from snnhw.nir.tools import PLAIN
from snnhw.nir.tools.base import Cells, Importer, Tool
from snnhw.signals.encoders import file_version

_NEGLIGIBLE = 1e-5  # of the threshold, as float32 leaves it
_ELSEWHERE = "export it without --tool, or to ONNX"


def stepped_graph(net: Network, path: PathLike, tool: Tool) -> Any:
    """The NIR graph of a stepped network, as `tool` imports it. `path` is for messages."""
    assert net.dt is not None
    if tool is not PLAIN and tool.importer is None:
        raise InputError(
            f"--tool {tool.name}: snnhw writes for snntorch, norse and rockpool; {_ELSEWHERE}"
        )
    for population in net.populations:
        if not isinstance(population.neuron, SteppedLIF) or isinstance(
            population.neuron, FlooredLIF
        ):
            raise InputError(
                f"{path}: {population.name} has {population.neuron.model} neurons; export to ONNX"
            )
    if tool.importer and (obstacle := next(_obstacles(net, tool.importer), None)):
        raise InputError(f"{path}: {tool.title} cannot take this network: {obstacle}")
    shapes = shapes_of(net)
    # Python attributes and nested graphs take the names, so other tools get plain ones.
    names = {INPUT: INPUT} | {
        population.name: f"layer{index}"
        if tool.importer or population.name == "output"
        else population.name
        for index, population in enumerate(net.populations)
    }
    nodes = {INPUT: nir.Input(np.array(shapes[INPUT]))}
    edges: Edges = []
    for population in net.populations:
        with naming(f"{path}: {population.name}"):
            _add_layer(population, tool, net.dt, shapes, names, nodes, edges)
    last = net.populations[-1].name
    nodes["output"] = nir.Output(np.array(shapes[last]))
    edges.append((names[last], "output"))
    for text in _remarks(net, tool):
        warn(f"{path}: {text}")
    inner = {n: f"{n}.lif" if isinstance(nodes[n], nir.NIRGraph) else n for n in names.values()}
    metadata = {"snnhw": _notes(net, tool, {name: inner[node] for name, node in names.items()})}
    return nir.NIRGraph(nodes, edges, metadata, type_check=False)


def _cells(population: Population) -> tuple[Cells, Floats]:
    """A population's parameters with one value a neuron, and its bias."""
    neuron, ones = population.neuron.with_values(population.parameters), np.ones(population.size)
    values = (getattr(neuron, name) * ones for name in Cells._fields[:-1])
    return Cells._make([*values, neuron.fires]), neuron.bias * ones


def _from_reset(population: Population) -> Population:
    """The population with voltages counted from the reset in thresholds, and a rest of 0."""
    cells, bias = _cells(population)
    span = cells.threshold - cells.reset
    parameters = {
        **population.parameters,
        "gain": cells.gain / span,
        "bias": (bias + cells.voltage_decay * (cells.rest - cells.reset)) / span,
        **{"rest": 0 * span, "reset": 0 * span, "threshold": span / span},
    }
    voltage, current = (population.v_init - cells.reset) / span, _current(population) / span
    return population._replace(parameters=parameters, v_init=voltage, i_init=current)


def _current(population: Population) -> Floats:
    if population.i_init is None:
        return np.zeros(population.size)
    return np.asarray(population.i_init, np.float64)


def _start(population: Population) -> dict[str, Floats]:
    """The initial state, where it is not NIR's. There, a bias passes through the current."""
    cells, bias = _cells(population)
    span = np.abs(cells.threshold - cells.reset) if cells.fires else 1.0
    current = (_current(population) + bias) * (cells.current_decay < 1)
    apart = {"v_init": population.v_init - cells.rest, "i_init": current}
    return {key: x for key, x in apart.items() if (np.abs(x) > _NEGLIGIBLE * span).any()}


def _obstacles(net: Network, importer: Importer) -> Iterator[str]:
    before = INPUT
    for population in net.populations:
        assert isinstance(population.neuron, SteppedLIF)
        reset = reset_of(population.neuron)
        if not population.neuron.fires:
            yield f"{population.name} never fires; train it with a spiking output, or {_ELSEWHERE}"
        if reset != importer.reset:
            yield (
                f"{population.name} has the reset {reset}, and its importer gives "
                f"{importer.reset}; export it with --tool nir, and retrain that file with "
                f"`snnhw finetune --reset {importer.reset}`"
            )
        if _start(_from_reset(population)):
            yield (
                f"{population.name} starts from a state other than rest, or has a bias beside its "
                f"current; train with `frozen: [v_init, i_init]` and no bias, or {_ELSEWHERE}"
            )
        if any(p.delays is not None and np.any(p.delays) for p in population.incoming):
            yield f"{population.name} has delays; train without, or {_ELSEWHERE}"
        recurrent = sorted(p.source == population.name for p in population.incoming)
        if recurrent not in ([False], [False, True]):
            yield f"{population.name} has several projections from other layers; {_ELSEWHERE}"
        if any(p.source not in (before, population.name) for p in population.incoming):
            yield f"{population.name} takes spikes from others than the layer before; {_ELSEWHERE}"
        before = population.name


def _remarks(net: Network, tool: Tool) -> Iterator[str]:
    resets = {population.name: reset_of(population.neuron) for population in _spiking(net)}  # type: ignore[arg-type]
    other = ", ".join(name for name, reset in resets.items() if reset != "zero-at-once")
    if other and tool is PLAIN:
        yield (
            f"NIR has only a reset to zero, so that of {other} is kept in metadata that only snnhw "
            "reads; other tools will give other spikes"
        )
    started = ", ".join(population.name for population in net.populations if _start(population))
    if started and tool is PLAIN:
        yield (
            f"NIR has no initial state, so that of {started} is kept in metadata that only snnhw "
            "reads; other tools will start at rest"
        )
    if len(shape := shapes_of(net)[INPUT]) == 3 and shape[1] == 1:
        yield (
            "its convolution along one axis is written as a Conv2d of height 1, so give the "
            f"input of each step as {shape[0]} × 1 × {shape[2]}, as with x.unsqueeze(-2)"
        )
    if any(len(stage) > 1 for stage in network_stages(net)):
        yield "every edge of a cycle takes a step in snnhw, and in other tools only one of them"


def _spiking(net: Network) -> list[Population]:
    return [population for population in net.populations if population.neuron.can_fire]


def _add_layer(
    population: Population,
    tool: Tool,
    dt: float,
    shapes: dict[str, Shape],
    names: dict[str, str],
    nodes: dict[str, Any],
    edges: Edges,
) -> None:
    importer, name, shape = tool.importer, names[population.name], shapes[population.name]
    population = _from_reset(population) if importer else population
    cells, bias = _cells(population)
    shaped = Cells._make([*(x.reshape(shape) for x in cells[:-1]), cells.fires])
    neurons, factor = tool.written(shaped, dt)
    factor = factor.ravel()
    if (bias[cells.gain == 0] != 0).any():
        raise InputError("has a bias and a gain of 0, which NIR cannot say; export to ONNX")
    gain = np.where(cells.gain, cells.gain, 1)
    if start := _start(population):
        state = {"v_init": population.v_init, "i_init": (_current(population) + bias) / gain}
        neurons.metadata = {"snnhw": {key: state[key].reshape(shape) for key in start}}
    constant: Floats | None = bias * cells.current_decay / gain * factor
    nodes[name] = neurons
    recurrent_last = sorted(population.incoming, key=lambda p: p.source == population.name)
    for index, p in enumerate(recurrent_last):
        p = replace(p, weights=np.asarray(p.weights, np.float64))
        row = Row(shapes[p.source], shape, importer)
        made = row.nodes(p, factor, constant)
        constant = None if row.holds_bias else constant
        cycle = importer.cycles if importer and p.source == population.name else None
        if cycle == "nested":
            nodes[name] = _nested(neurons, made, shape)
            continue
        if cycle == "lengthened":  # by a node that changes nothing
            made["same"] = nir.Flatten({"input": np.array(shape)}, -1, -1)
        chain = {f"{name}_{role}{index or ''}": node for role, node in made.items()}
        nodes |= chain
        edges += itertools.pairwise([names[p.source], *chain, name])
    if constant is not None and constant.any():
        raise InputError(
            "has a bias that differs within a map, which no node holds; export to ONNX"
        )


def _nested(neurons: Any, made: dict[str, Any], shape: Shape) -> Any:
    if made.keys() != {"weights"} or shape != (math.prod(shape),):
        raise InputError(f"has recurrent synapses other than dense ones; {_ELSEWHERE}")
    ends = {"input": nir.Input(np.array(shape)), "output": nir.Output(np.array(shape))}
    edges = [("input", "lif"), ("lif", "w_rec"), ("w_rec", "lif"), ("lif", "output")]
    return nir.NIRGraph(dict(ends, lif=neurons, w_rec=made["weights"]), edges, type_check=False)


def _notes(net: Network, tool: Tool, names: dict[str, str]) -> str:
    spiking: dict[str, Any] = {
        names[population.name]: population.neuron for population in _spiking(net)
    }
    notes = ExportNotes(
        duration=net.duration,
        spike_area=net.dt or 1.0,
        version=file_version(net.encoder, 3 if rounds_down(net) else 2),
        encoder=net.encoder,
        readout=readout_of(net),
        nominal_step=bool(net.origin and net.origin.nominal_step),
        rounds_down=rounds_down(net),
        read_as=tool.importer.read_as if tool.importer else tool.name,
        resets={name: reset_of(neuron) for name, neuron in spiking.items()},
        fires_once=tuple(name for name, neuron in spiking.items() if neuron.fires_once),
        inclusive=tuple(name for name, neuron in spiking.items() if neuron.inclusive),
    )
    unused = {"pseudo", "max_spikes", "steps", "neuron", "layers"}
    return notes.model_dump_json(exclude=unused if notes.rounds_down else unused | {"rounds_down"})
