"""The top-level graph: the encoder, one node for each layer, and the read-out."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from snnhw.arrays import Ints
from snnhw.compiler.onnx_graph.builder import DOMAIN, Builder, typed
from snnhw.compiler.onnx_graph.encoder import encoder_function
from snnhw.compiler.onnx_graph.layers import TRIALS, Layer, Options
from snnhw.compiler.onnx_graph.readout import readout_function, scores_function
from snnhw.compiler.onnx_graph.state import (
    INPUT_SPIKES,
    STATE,
    Key,
    each,
    packing,
    state_size,
    unpacking,
)
from snnhw.compiler.onnx_graph.synapses import fits_int8
from snnhw.graph.chunks import check_causal
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import INPUT
from snnhw.graph.readouts.base import Readout
from snnhw.graph.stages import find_stages
from snnhw.neurons.registry import NEURONS, STEPS

NEXT_STATE: Key = (INPUT, "next_state")


@dataclass
class Network:
    graph: onnx.GraphProto = field(default_factory=lambda: onnx.GraphProto(name="compiled"))
    functions: dict[str, onnx.FunctionProto] = field(default_factory=dict)
    values: dict[Key, str] = field(default_factory=dict)
    tensors: dict[int, str] = field(default_factory=dict)  # by the `id` of the array they hold
    _taken: set[str] = field(default_factory=set)

    def name(self, key: Key) -> str:
        if key not in self.values:
            self.values[key] = self._fresh(".".join(key))
        return self.values[key]

    def call(
        self, function: onnx.FunctionProto, name: str, inputs: list[str], outputs: list[str]
    ) -> None:
        self.functions[function.name] = function
        node = helper.make_node(function.name, inputs, outputs, self._fresh(name), domain=DOMAIN)
        self.graph.node.append(node)

    def add_layers(self, compiled: Compiled, options: Options) -> None:
        names = [population.name for population in compiled.populations]
        edges = [(p.source, p.target) for p in compiled.projections if p.source in names]
        for index, stage in enumerate(find_stages(names, edges)):
            members = sorted(map(compiled.population, stage), key=lambda member: member.start)
            layer = Layer(compiled, members, options)
            self.functions |= layer.steps
            inputs = [
                self.name((owner, value)) if isinstance(value, str) else self._tensor(owner, value)
                for owner, value in layer.arguments.values()
            ]
            settings = NEURONS[STEPS[members[0].model].listed_as]
            function = layer.function(f"{settings.__name__}Layer{index}")
            self.call(function, "+".join(stage), inputs, [self.name(key) for key in layer.results])

    def add_chunk(self, compiled: Compiled, binary: bool, wanted: Iterable[Key]) -> None:
        """The layers, from `STATE` to `NEXT_STATE`."""
        check_causal(compiled)
        (unpack, parts), (pack, needed) = unpacking(compiled, binary), packing(compiled)
        given = [self.name(STATE), self.name(INPUT_SPIKES)]
        self.call(unpack, "unpack", given, list(map(self.name, parts)))
        self.add_layers(compiled, Options(False, binary, frozenset([*wanted, *needed]), True))
        self.call(pack, "pack", list(map(self.name, needed)), [self.name(NEXT_STATE)])

    def _tensor(self, name: str, array: Ints) -> str:
        narrow = name.endswith(".weights") and fits_int8(array)
        name = self.tensors[id(array)] = self._fresh(name)
        stored = array.astype(np.int8 if narrow else np.int32)
        self.graph.initializer.append(numpy_helper.from_array(stored, name))
        return name

    def _fresh(self, wish: str) -> str:
        name, count = wish, 1
        while name in self._taken:
            name = f"{wish}_{(count := count + 1)}"
        self._taken.add(name)
        return name


def standalone_network(compiled: Compiled) -> Network:
    """The graph of `compiled.onnx`; docs/formats.md gives its inputs and outputs."""
    if compiled.readout and compiled.readout.streams:
        return _standalone_stream(compiled, compiled.readout)
    network, encoder = Network(), compiled.encoder
    graph, output = network.graph, compiled.population(compiled.output)
    binary = not compiled.target.graded_spikes
    encoded = encoder is not None and not encoder.timed
    if encoder is not None and encoded:
        graph.input.append(typed("samples", np.float32, ["batch", encoder.features]))
        function = encoder_function(encoder, int(compiled.steps), compiled.dt)
        network.call(function, "encoder", ["samples"], [network.name(INPUT_SPIKES)])
    else:
        shape: list[str | int] = ["batch", int(compiled.steps), int(compiled.inputs)]
        graph.input.append(typed("input_spikes", np.int32, shape))
        function = _time_major(np.uint8 if binary else np.int32)
        network.call(function, "raster", ["input_spikes"], [network.name(INPUT_SPIKES)])
    silent = not STEPS[output.model].can_fire(output.parameters)
    rule = compiled.readout
    readout = (
        None if not rule or rule.gives_times else readout_function(rule, output, compiled.steps)
    )
    read = [(output.name, what) for what in (readout.input if readout else ())]
    keys = frozenset(read + [(output.name, "v")] * silent)
    network.add_layers(compiled, Options(encoded, encoded or binary, keys))

    def give(name: str, operator: str, what: str, dtype: type, *shape: int, **more: Any) -> None:
        source = network.name((output.name, what))
        graph.node.append(helper.make_node(operator, [source], [name], **more))
        graph.output.append(typed(name, dtype, ["batch", *map(int, shape)]))

    regresses = bool(rule and rule.quantities)
    # Programs take outputs by their place, so a prediction by number comes after the others.
    named = bool(regresses or (readout and rule and rule.classes))
    if not named:
        raster = compiled.steps, output.size
        give("output_spikes", "Transpose", "spikes", np.uint8, *raster, perm=[1, 0, 2])
    if silent:
        give("end_v", "Identity", "v", np.int32, output.size)
    if readout:
        network.call(readout, "readout", [network.name(key) for key in read], ["prediction"])
        place = 0 if named else len(graph.output)
        dtype, sides = (np.float64, [int(output.size)]) if regresses else (np.int64, [])
        graph.output.insert(place, typed("prediction", dtype, ["batch", *sides]))
    return network


def _standalone_stream(compiled: Compiled, readout: Readout) -> Network:
    network = Network(values={STATE: "state", NEXT_STATE: "next_state"})
    graph, output = network.graph, compiled.population(compiled.output)
    binary, size = not compiled.target.graded_spikes, state_size(compiled)
    graph.input.append(typed("input_spikes", np.int32, ["batch", "steps", int(compiled.inputs)]))
    graph.input.append(typed("state", np.int32, ["batch", size]))
    raster = _time_major(np.uint8 if binary else np.int32)
    network.call(raster, "raster", ["input_spikes"], [network.name(INPUT_SPIKES)])
    scores = scores_function(readout, output)
    read = [(output.name, each(register)) for register in scores.input]
    network.add_chunk(compiled, binary, read)
    network.call(scores, "readout", list(map(network.name, read)), ["scores"])
    graph.output.append(typed("scores", np.float64, ["batch", "steps", int(output.size)]))
    graph.output.append(typed("next_state", np.int32, ["batch", size]))
    return network


def probed_network(compiled: Compiled, binary: bool, chunked: bool = False) -> Network:
    """The same layers with all that a `Measurement` needs as outputs, named by `values`."""
    network, dtypes = Network(), {"spikes": np.uint8, "saturated": bool}
    outputs: dict[Key, type] = {(compiled.output, "overshoot"): np.int64}
    for population in compiled.populations:
        registers = STEPS[population.model].registers
        if chunked:
            registers = tuple(map(each, registers)) * (population.name == compiled.output)
        for what in (*dtypes, *registers):
            outputs[population.name, what] = dtypes.get(what, np.int32)
    network.graph.input.append(typed(network.name(INPUT_SPIKES), np.uint8 if binary else np.int32))
    network.graph.input.append(typed(network.name(TRIALS), np.int32))
    if chunked:
        network.graph.input.append(typed(network.name(STATE), np.int32))
        network.add_chunk(compiled, binary, outputs)
        outputs[NEXT_STATE] = np.int32
    else:
        network.add_layers(compiled, Options(False, binary, frozenset(outputs)))
    network.graph.output.extend(typed(network.name(key), dtype) for key, dtype in outputs.items())
    return network


def _time_major(dtype: type) -> onnx.FunctionProto:
    g = Builder()
    raster = g("Transpose", g.cast("input_spikes", dtype), perm=[1, 0, 2])
    return g.function(
        "Raster", "To steps × batch × channels.", ["input_spikes"], {"spikes": raster}
    )
