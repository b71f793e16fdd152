"""A layer's step and its adjoint, both generated from the trace of its model."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

from snnhw.engines.stepped.flawed import FlawedStep, is_flawed
from snnhw.engines.stepped.kernel.synapses import SpikeList
from snnhw.engines.stepped.transition import SPIKES, advance
from snnhw.graph.neuron import Neuron
from snnhw.neurons.float_step import OWED, FloatStep
from snnhw.neurons.registry import FLOAT_STEPS
from snnhw.trace.graph import Node, Operand, needed, render
from snnhw.trace.llvm import LANES, Variable, intrinsic, loop, set_bits, vector_operation, when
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
    """Its keys are such as `total` or `state v`; that of a cotangent starts with `d `.

    Two that compute the same are equal, and so share their code.
    """

    needs: Needs
    text: str
    graph: RealGraph = field(compare=False)
    forward: dict[str, Operand] = field(compare=False)
    backward: dict[str, Operand] = field(compare=False)  # the cotangent of each input
    taped: list[Node] = field(compare=False)

    def rendered(self, dtype: Any, outputs: Iterable[Operand], values: dict[Any, Any]) -> list[Any]:
        values |= {self.graph.input(key): x for key, x in values.items() if isinstance(key, str)}
        return render(outputs, values, partial(vector_operation, dtype))


@lru_cache(maxsize=64)
def trace_of(neuron: Neuron, needs: Needs) -> Trace:
    graph, plain = RealGraph(), RealGraph()
    s = {name: graph.input(f"state {name}") for name in needs.variables}
    c = {name: graph.input(f"coefficient {name}") for name in needs.coefficients}
    total, lag, given = map(graph.input, ("total", "lag", "given"))
    inputs, model = graph.nodes, FLOAT_STEPS[neuron.model](neuron, 1.0)
    if is_flawed(needs.coefficients):
        model = cast(FloatStep, FlawedStep(model))
    after = advance(graph, model, needs.surrogate, s, c, total, lag, given if needs.given else None)
    recordable = {**after.variables, SPIKES: after.spikes}
    forward = {f"state {name}": x for name, x in after.variables.items()}
    forward |= {f"record {name}": recordable[name] for name in needs.recorded}
    forward |= {"spikes": after.spikes, "offset": after.offset, "shift": after.shift}
    idle = "offset", "spikes" * (not needs.surrogate), "shift" * (needs.surrogate > needs.timed)
    seeds = [(x, graph.input(f"d {key}")) for key, x in forward.items() if key not in idle]
    cotangents = adjoint(graph, seeds)
    outputs = values_only([*forward.values(), *map(cotangents.get, inputs)], (s[OWED], lag), plain)
    forward = dict(zip(forward, outputs, strict=False))
    backward = {node.name: x for node, x in zip(inputs, outputs[len(forward) :], strict=True)}
    ahead = set(needed(forward.values(), lambda _: False))

    def is_taped(node: Node) -> bool:
        return node.name.startswith("state ") or (node in ahead and node.kind in _COSTLY)

    taped = [node for node in needed(backward.values(), is_taped) if is_taped(node)]
    return Trace(needs, f"{plain} {outputs}", plain, forward, backward, taped)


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


def _rows(kind: str, names: Iterable[str], first: Any, width: Any) -> dict[Any, Any]:
    return {f"{kind} {name}": (first + row * width).vectors for row, name in enumerate(names)}


def _places(trace: Trace, layer: Neurons, step: Any, lane: Any) -> dict[Any, Any]:
    """Where each input of the trace lies, and each record and taped node."""
    needs, width, at = trace.needs, layer.width, step * layer.width + lane
    record = layer.record + (step * width * len(needs.recorded) + lane)
    tape = layer.tape + at * len(trace.taped)
    return (
        {"total": (layer.inputs + at).vectors, "given": (layer.given + at).vectors}
        | _rows("state", needs.variables, layer.state + lane, width)
        | _rows("coefficient", needs.coefficients, layer.coefficients + lane, width)
        | _rows("record", needs.recorded, record, width)
        | {node: (tape + row * LANES).vectors for row, node in enumerate(trace.taped)}
    )


def step_forward(static: tuple[Trace, bool], steps: Any, layer: Neurons) -> None:
    """It lists the spikes. For the way back it fills the tape, in place of the record."""
    (trace, taping), spikes, dtype = static, layer.spikes, layer.state.dtype
    kinds, same = "state" if taping else ("state", "record"), f"state {OWED}"
    written: dict[Any, Operand] = {node: node for node in trace.taped if taping}
    written |= {
        k: x for k, x in trace.forward.items() if k.startswith(kinds) and k not in (same, repr(x))
    }
    with when(steps[0] < 1):
        spikes.starts[0] = 0
    listed = Variable(spikes.starts[steps[0]])
    for step in loop(*steps):
        for lane in loop(0, layer.width, LANES):
            places = _places(trace, layer, step, lane)
            values = {key: places[key][0] for key in trace.backward if key in places}
            outputs = trace.forward["spikes"], *written.values()
            fired, *results = trace.rendered(dtype, outputs, values)
            for key, result in zip(written, results, strict=True):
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


def step_back(static: tuple[Trace, bool, bool], steps: Any, layer: Neurons, d: Cotangents) -> None:
    trace, of_lags, of_coefficients = static
    for turn in loop(*steps):
        step = steps[0] + steps[1] - 1 - turn
        for lane in loop(0, layer.width, LANES):
            places, at = _places(trace, layer, step, lane), step * layer.width + lane
            values = {f"d {k}" if k in trace.forward else k: x[0] for k, x in places.items()}
            values |= {"d spikes": d.spikes.vectors[at], "d shift": d.shifts.vectors[at]}
            wanted = _rows("state", trace.needs.variables, layer.state + lane, layer.width)
            wanted["total"] = places["total"]
            wanted |= {"lag": (d.lags + at).vectors} if of_lags else {}
            names = trace.needs.coefficients if of_coefficients else ()
            sums = _rows("coefficient", names, d.coefficients + lane, layer.width)
            wanted |= {key: x for key, x in sums.items() if isinstance(trace.backward[key], Node)}
            results = trace.rendered(layer.state.dtype, map(trace.backward.get, wanted), values)
            for (key, place), result in zip(wanted.items(), results, strict=True):
                place[0] = place[0] + result if key in sums else result


def first_times(backwards: bool, steps: Any, spikes: SpikeList, slots: Any, *arrays: Any) -> None:
    """Write each neuron's first spike times or, backwards, hand their cotangents to the shifts."""
    counts, times, shifts = arrays
    for step in loop(*steps):
        for n in spikes.of(step):
            neuron = spikes.neurons[n]
            count = intrinsic(
                "minnum", intrinsic("ceil", spikes.values[n]), slots.to(times.dtype)
            ).to("i8")
            before = counts[neuron]
            counts[neuron] = intrinsic("smin", before + count, slots)
            for slot in loop(neuron * slots + before, neuron * slots + counts[neuron]):
                if backwards:
                    shifts[spikes.places[n]] += times[slot]
                else:
                    times[slot] = intrinsic("maxnum", step.to(times.dtype) + spikes.offsets[n], 0)


def give_spikes(_: None, __: Any, layer: Neurons, lanes: Any, *spikes: Any) -> None:
    """Fill the raster of given spikes from a sample's offsets, steps and neurons."""
    offsets, steps, neurons = spikes
    for n in loop(offsets[0], offsets[1]):
        layer.given[steps[n] * layer.width + lanes[neurons[n]]] += 1
