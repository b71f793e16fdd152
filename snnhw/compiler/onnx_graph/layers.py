"""A layer as an ONNX function: a `Scan` of its traced step over the whole trial.

Populations that lie on a common cycle form one layer. All run on their own clocks, so a layer's
latency appears only as a lag of the projections into it.
"""

from dataclasses import dataclass

import numpy as np
import onnx

from snnhw.arrays import Ints
from snnhw.compiler.onnx_graph.builder import DOMAIN, Builder, Slot
from snnhw.compiler.onnx_graph.state import HISTORY, NOW, Key, each, first, history_depth
from snnhw.compiler.onnx_graph.steps import bit_shift, parameter_names, step_function
from snnhw.compiler.onnx_graph.synapses import Synapses, stored_arrays
from snnhw.errors import InputError
from snnhw.graph.compiled import CLOCK, VALUE_SHIFT, Compiled, Population, Projection
from snnhw.graph.network import INPUT
from snnhw.integer.arithmetic import Widths
from snnhw.integer.disturbance import DISTURBANCES
from snnhw.neurons.registry import STEPS

TRIALS: Key = (INPUT, "trials")  # int32, batch × 1: the trial numbers of a disturbed chip


@dataclass(frozen=True)
class Options:
    encoded: bool  # the input is one step for each channel, not a raster
    binary: bool  # no channel fires twice in a step
    wanted: frozenset[Key]  # beside spikes: "overshoot", "saturated" and registers
    chunked: bool = False  # it goes on from a state, for as many steps as the input has


class Layer:
    """`arguments` and `results` say what the function's inputs and outputs stand for."""

    def __init__(self, compiled: Compiled, members: list[Population], options: Options) -> None:
        self._compiled, self._options = compiled, options
        self._members = {member.name: member for member in members}
        self._outer, self._body = Builder(), Builder("step_")
        self.arguments: dict[str, Key | tuple[str, Ints]] = {}
        self.steps: dict[str, onnx.FunctionProto] = {}
        self._carried: dict[str, Slot] = {}  # name in the body -> first value
        self._latest: dict[str, str] = {}  # the same names -> their value so far in this step
        steps = int(compiled.steps)
        now = self._value(NOW) if options.chunked else self._outer("Range", 0, steps, 1)
        self._scanned = {"now": Slot(now, np.int32, 0)}
        self._stacked: dict[Key, Slot] = {}
        self._ends: dict[Key, str] = {}
        self._done: set[str] = set()
        for member in members:
            self._advance(member)
        self.results = [*self._stacked, *self._ends]

    def function(self, name: str) -> onnx.FunctionProto:
        inputs = self._carried | self._scanned
        carried = [slot._replace(value=self._latest[key]) for key, slot in self._carried.items()]
        body = self._body.subgraph("step", inputs, [*carried, *self._stacked.values()])
        outputs = self._outer.several(
            len(body.output),
            "Scan",
            *(slot.value for slot in inputs.values()),
            body=body,
            num_scan_inputs=len(self._scanned),
        )
        last = dict(zip(self._carried, outputs, strict=False))
        values = [*outputs[len(carried) :], *(last[key] for key in self._ends.values())]
        names = [f"out{index}_{what}" for index, (_, what) in enumerate(self.results)]
        length = "A chunk's" if self._options.chunked else self._compiled.steps
        doc = f"{length} steps. Spikes are uint8, steps × batch × neurons."
        return self._outer.function(
            name, doc, list(self.arguments), dict(zip(names, values, strict=True))
        )

    def _value(self, key: Key) -> str:
        for name, argument in self.arguments.items():
            if isinstance(argument[1], str) and argument == key:
                return name
        self.arguments[name := f"in{len(self.arguments)}_{key[1]}"] = key
        return name

    def _tensor(self, owner: str, role: str, array: Ints) -> str:
        self.arguments[name := f"in{len(self.arguments)}_{role}"] = f"{owner}.{role}", array
        return name

    def _per_sample(self, value: str, *shape: int) -> str:
        """`value`, expanded to `shape` with the batch before its last axis."""
        g = self._outer
        sources = (p.source for p in self._compiled.projections if p.target in self._members)
        source = next((name for name in sources if name not in (CLOCK, *self._members)), INPUT)
        batch = g("Shape", self._value((source, "spikes")), start=-2, end=-1)
        return g("Expand", value, g("Concat", list(shape[:-1]), batch, [shape[-1]], axis=0))

    def _carry(self, name: str, start: Slot) -> str:
        if name not in self._carried:
            self._carried[name], self._latest[name] = start, name
        return name

    def _history(self, source: Population) -> tuple[str, int] | None:
        """The carried value that holds a member's recent spikes, and its depth."""
        lags = [
            source.start + 1 - self._members[p.target].start + _longest_delay(p)
            for p in self._compiled.projections
            if p.source == source.name and p.target in self._members
        ]
        if not lags:
            return None
        order = list(self._members).index(source.name)
        depth = int(max(lags)) + (len(self._members) > 1)
        if self._options.chunked:  # the newest first
            rows = self._value((source.name, HISTORY))
            start = self._outer("Slice", rows, [-1], [-1 - depth], [0], [-1])
        else:
            start = self._per_sample(self._outer.name(np.uint8(0)), depth, source.size)
        return self._carry(f"history{order}", Slot(start, np.uint8, 3)), depth

    def _summed_input(self, target: Population) -> str:
        starts = {p.name: p.start for p in self._compiled.populations}
        total = None
        for projection in self._compiled.incoming(target.name):
            source, owner = projection.source, f"{target.name}.from_{projection.source}"
            feed = "" if source in (CLOCK, *self._members) else self._value((source, "spikes"))
            tensors = {k: self._tensor(owner, k, a) for k, a in stored_arrays(projection).items()}
            lag = int(starts.get(source, 0) + 1 - target.start)
            synapses = Synapses(self._outer, self._body, projection, tensors, lag)
            binary = source != INPUT or self._options.binary
            term = synapses.summed(self._arriving(synapses, feed, binary), binary)
            if self._compiled.is_graded(source):
                term = bit_shift(self._body, term, VALUE_SHIFT)
            total = term if total is None else self._body("Add", total, term)
        return total or self._body.name(0)

    def _arriving(self, synapses: Synapses, feed: str, binary: bool) -> str:
        projection, source = synapses.projection, synapses.projection.source
        if source == CLOCK:
            channels = np.arange(projection.weights.shape[1], dtype=np.int32)
            return synapses.from_steps(self._outer.name(channels[None]), "now")
        if source == INPUT and self._options.encoded:
            return synapses.from_steps(feed, "now")
        if source in self._members and (history := self._history(self._members[source])):
            if synapses.lag < 0:
                raise InputError(
                    f"{projection.target}: starts {1 - synapses.lag} steps after {source}, on a "
                    "common cycle, which ONNX cannot express; start them together"
                )
            return synapses.from_history(self._latest[history[0]], int(source not in self._done))
        name = f"arriving{len(self._scanned)}"
        if self._options.chunked:
            depth = history_depth(self._compiled, source)
            raster = synapses.continued(self._value((source, HISTORY)), depth, feed)
        else:
            raster = synapses.shifted(feed, int(self._compiled.steps))
        self._scanned[name] = Slot(raster, np.uint8 if binary else np.int32)
        return name

    def _advance(self, member: Population) -> None:
        g, step, wanted = self._body, STEPS[member.model], self._options.wanted
        total = self._summed_input(member)
        disturbed = DISTURBANCES[0] in member.parameters
        extras = tuple(x for x in ("overshoot", "saturated") if (member.name, x) in wanted)
        function = step_function(member.model, disturbed, extras, Widths.of(self._compiled.target))
        self.steps[function.name] = function

        def parameter(name: str) -> str:
            values = member.parameters.get(name, np.zeros(member.size, np.int32))  # a switch is off
            return self._tensor(member.name, name, values)

        constants = [parameter(name) for name in parameter_names(member.model, disturbed, extras)]

        def start(name: str) -> str:
            if self._options.chunked:
                return self._value((member.name, first(name)))
            return self._per_sample(parameter(f"{name}0"), member.size)

        registers = [
            self._carry(f"{name}_{len(self._done)}", Slot(start(name), np.int32))
            for name in step.registers
        ]
        moment = [self._value(TRIALS), "now"] if disturbed else []
        inputs = (total, *registers, *constants, *moment)
        outputs = g.several(len(function.output), function.name, *inputs, domain=DOMAIN)
        values = dict(zip(function.output, outputs, strict=True))
        for name, register in zip(step.registers, registers, strict=True):
            self._latest[register] = values[f"next_{name}"]
            if (member.name, name) in wanted:
                self._ends[member.name, name] = register
            if (member.name, each(name)) in wanted:
                self._stacked[member.name, each(name)] = Slot(values[f"next_{name}"], np.int32)
        spike = g.cast(values["spike"], np.uint8)
        self._stacked[member.name, "spikes"] = Slot(spike, np.uint8)
        for name in extras:
            self._stacked[member.name, name] = Slot(
                values[name], bool if name == "saturated" else np.int64
            )
        if history := self._history(member):
            newest, older = (
                g("Unsqueeze", spike, [0]),
                g("Slice", history[0], [0], [history[1] - 1]),
            )
            self._latest[history[0]] = (
                g("Concat", newest, older, axis=0) if history[1] > 1 else newest
            )
        self._done.add(member.name)


def _longest_delay(projection: Projection) -> int:
    return 0 if projection.delays is None else int(projection.delays.max())
