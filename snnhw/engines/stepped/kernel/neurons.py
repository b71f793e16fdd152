"""A layer's step and its adjoint, both generated from the trace of its model."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple

from snnhw.engines.stepped.kernel.synapses import SpikeList
from snnhw.engines.stepped.transition import SPIKES, advance
from snnhw.graph.neuron import Neuron
from snnhw.neurons.float_step import OWED
from snnhw.neurons.registry import FLOAT_STEPS
from snnhw.trace.graph import Node, Operand, needed, render
from snnhw.trace.llvm import (
    LANES,
    Variable,
    intrinsic,
    loop,
    set_bits,
    vector_operation,
    when,
)
from snnhw.trace.reals import RealGraph, adjoint, values_only

_COSTLY = ("truediv", "sqrt", "exp", "sin", "cos")  # taped, where all else is worked out again


class Needs(NamedTuple):
    variables: tuple[str, ...]
    coefficients: tuple[str, ...]
    recorded: tuple[str, ...]
    surrogate: bool
    given: bool
    timed: bool  # whether spike times are read


@dataclass(frozen=True)
class Trace:
    """Two that compute the same are equal, and so share their code."""

    needs: Needs
    text: str
    graph: RealGraph = field(compare=False)
    forward: dict[Any, Operand] = field(compare=False)
    backward: dict[Any, Operand] = field(compare=False)  # the cotangent of each input
    taped: list[Node] = field(compare=False)

    def rendered(self, dtype: Any, outputs: Iterable[Operand], values: dict[Any, Any]) -> list[Any]:
        """`values` holds the inputs by their keys."""
        inputs = {
            self.graph.input(str(key)): x for key, x in values.items() if type(key) is not Node
        }
        values |= inputs
        return render(outputs, values, partial(vector_operation, dtype))


@lru_cache(maxsize=64)
def trace_of(neuron: Neuron, needs: Needs) -> Trace:
    graph, plain = RealGraph(), RealGraph()
    keys = [*(("s", x) for x in needs.variables), *(("c", x) for x in needs.coefficients)]
    inputs = {key: graph.input(str(key)) for key in (*keys, "total", "lag", "given")}
    s, c = ({key[1]: inputs[key] for key in keys if key[0] == kind} for kind in "sc")
    fed = inputs["total"], inputs["lag"], inputs["given"] if needs.given else None
    after = advance(graph, FLOAT_STEPS[neuron.model](neuron, 1.0), needs.surrogate, s, c, *fed)
    recordable = {**after.variables, SPIKES: after.spikes}
    forward: dict[Any, Operand] = {("s", name): x for name, x in after.variables.items()}
    forward |= {("record", name): recordable[name] for name in needs.recorded}
    forward |= {"spikes": after.spikes, "offset": after.offset, "shift": after.shift}
    idle = "offset", "spikes" * (not needs.surrogate), "shift" * (needs.surrogate > needs.timed)
    seeds = [(x, graph.input(str(("by", key)))) for key, x in forward.items() if key not in idle]
    cotangents = adjoint(graph, seeds)
    outputs = [*forward.values(), *(cotangents[node] for node in inputs.values())]
    outputs = values_only(outputs, (s[OWED], inputs["lag"]), plain)
    forward, backward = dict(zip(forward, outputs, strict=False)), outputs[len(forward) :]
    ahead = set(needed(forward.values(), lambda _: False))
    changing = {str(key) for key in inputs if key[0] == "s"}

    def is_taped(node: Node) -> bool:
        return node.name in changing or (node in ahead and node.kind in _COSTLY)

    taped = [node for node in needed(backward, is_taped) if is_taped(node)]
    text = f"{plain} {outputs}"
    return Trace(needs, text, plain, forward, dict(zip(inputs, backward, strict=True)), taped)


class Neurons(NamedTuple):
    """Each array has rows of `width` lanes, but for the tape, which has its rows side by side."""

    width: Any
    neurons: Any  # of each lane, or -1
    coefficients: Any
    state: Any  # on the way back, its cotangent
    inputs: Any  # a row for each step; on the way back, their cotangents
    given: Any
    tape: Any
    record: Any  # on the way back, its cotangent
    spikes: SpikeList


class Cotangents(NamedTuple):
    coefficients: Any
    spikes: Any
    shifts: Any
    lags: Any


def _places(trace: Trace, layer: Neurons, step: Any, lane: Any) -> dict[Any, Any]:
    """Where each input of the trace lies, and each record and taped node."""
    needs, at = trace.needs, step * layer.width + lane
    record = layer.record + step * layer.width * len(needs.recorded)
    tables = {
        "s": (needs.variables, layer.state),
        "c": (needs.coefficients, layer.coefficients),
        "record": (needs.recorded, record),
    }
    places: dict[Any, Any] = {"total": layer.inputs + at, "given": layer.given + at}
    for kind, (names, table) in tables.items():
        places |= {(kind, x): table + (row * layer.width + lane) for row, x in enumerate(names)}
    tape = layer.tape + at * len(trace.taped)
    places |= {node: tape + row * LANES for row, node in enumerate(trace.taped)}
    return {key: place.vectors for key, place in places.items()}


def step_forward(static: tuple[Trace, bool], steps: Any, layer: Neurons) -> None:
    """It lists the spikes. For the way back it fills the tape, in place of the record."""
    (trace, taping), spikes, dtype = static, layer.spikes, layer.state.dtype
    with when(steps[0] < 1):
        spikes.starts[0] = 0
    listed = Variable(spikes.starts[steps[0]])
    for step in loop(*steps):
        for lane in loop(0, layer.width, LANES):
            places = _places(trace, layer, step, lane)
            values = {key: places[key][0] for key in trace.backward if key in places}
            outputs = {key: x for key, x in trace.forward.items() if key[0] == "s"}
            outputs |= {node: node for node in trace.taped} if taping else trace.forward
            outputs = {key: x for key, x in outputs.items() if key in places and _changes(key, x)}
            *results, fired = trace.rendered(
                dtype, [*outputs.values(), trace.forward["spikes"]], values
            )
            for key, result in zip(outputs, results, strict=True):
                places[key][0] = result
            if not isinstance(trace.forward["spikes"], Node):
                continue
            with when((word := (fired > 0).bits()) > 0):
                spikes.spare.vectors[0] = fired
                if timed := trace.needs.timed and not taping:
                    (offset,) = trace.rendered(dtype, [trace.forward["offset"]], values)
                    spikes.spare.vectors[LANES] = offset
                for bit in set_bits(word):
                    n, neuron = listed.value, layer.neurons[lane + bit]
                    spikes.neurons[n], spikes.values[n] = neuron, spikes.spare[bit]
                    spikes.places[n] = step * layer.width + lane + bit
                    if timed:
                        spikes.offsets[n] = spikes.spare[LANES + bit]
                    listed.value += intrinsic("smin", neuron + 1, 1)  # an idle lane's is dropped
        spikes.starts[step + 1] = listed.value


def _changes(key: Any, output: Operand) -> bool:
    return (key != ("s", OWED) and getattr(output, "name", None) != str(key)) or isinstance(
        key, Node
    )


def step_back(static: tuple[Trace, bool, bool], steps: Any, layer: Neurons, by: Cotangents) -> None:
    trace, of_lags, of_coefficients = static
    for turn in loop(*steps):
        step = steps[0] + steps[1] - 1 - turn
        for lane in loop(0, layer.width, LANES):
            places, at = _places(trace, layer, step, lane), step * layer.width + lane
            values = {key: place[0] for key, place in places.items()}
            values |= {("by", key): values.pop(key) for key in trace.forward if key in values}
            values["by", "spikes"], values["by", "shift"] = (
                by.spikes.vectors[at],
                by.shifts.vectors[at],
            )
            wanted = {key: x for key, x in places.items() if key in trace.backward}
            del wanted["given"]
            for row, name in enumerate(trace.needs.coefficients):
                wanted["c", name] = (by.coefficients + (row * layer.width + lane)).vectors
                if not (of_coefficients and isinstance(trace.backward["c", name], Node)):
                    del wanted["c", name]
            wanted |= {"lag": (by.lags + at).vectors} if of_lags else {}
            results = trace.rendered(layer.state.dtype, map(trace.backward.get, wanted), values)
            for (key, place), result in zip(wanted.items(), results, strict=True):
                place[0] = place[0] + result if key[0] == "c" else result


def first_times(
    backwards: bool,
    steps: Any,
    spikes: SpikeList,
    counts: Any,
    times: Any,
    slots: Any,
    by_shifts: Any,
) -> None:
    """Write each neuron's first spike times or, backwards, hand their cotangents to the shifts."""
    for step in loop(*steps):
        for n in spikes.of(step):
            neuron = spikes.neurons[n]
            count = intrinsic("minnum", spikes.values[n], slots.to(times.dtype)).to("i8")
            before, counts[neuron] = (
                counts[neuron],
                intrinsic("smin", counts[neuron] + count, slots),
            )
            for slot in loop(neuron * slots + before, neuron * slots + counts[neuron]):
                if backwards:
                    by_shifts[spikes.places[n]] += times[slot]
                else:
                    times[slot] = intrinsic("maxnum", step.to(times.dtype) + spikes.offsets[n], 0)


def give_spikes(_: None, __: Any, layer: Neurons, lanes: Any, *spikes: Any) -> None:
    """Fill the raster of given spikes from a sample's offsets, steps and neurons."""
    offsets, steps, neurons = spikes
    for n in loop(offsets[0], offsets[1]):
        layer.given[steps[n] * layer.width + lanes[neurons[n]]] += 1
