"""The neurons' memories, a pipeline for each model, and the queue of what happened in a step."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib.data import ArrayLayout, StructLayout

from snnhw.fpga.core import Core, constant_fields
from snnhw.fpga.gateware.parts import Writes, delayed, memory
from snnhw.fpga.gateware.pipeline import NeuronLogic
from snnhw.fpga.protocol import TICK_BITS, VALUE_BITS, Store
from snnhw.integer.tracing import TOTAL

STATE_CYCLES = 3  # from `index` to `state`


class Neurons:
    """The queue has room for every neuron, and is emptied in each step, so it cannot overflow."""

    def __init__(self, core: Core, writes: Writes, total: Any) -> None:
        """`total` is a neuron's summed input, four cycles after its `update`."""
        self.module = m = Module()
        count = core.depths[Store.NEURONS]
        self.update, self.index = Signal(), Signal(range(max(2, count)))
        self.tick, self.steps = Signal(TICK_BITS), Signal(TICK_BITS)
        self.empty_queue, self.queued = Signal(), Signal(range(count + 1))
        self.resumes = Signal()  # the neurons go on from their registers, and not from the first
        self.output_ran, self.output_fired = Signal(), Signal()  # since the queue was emptied
        self.first_output, self.last_output = Signal.like(self.index), Signal.like(self.index)

        registers = ArrayLayout(signed(core.register_bits), core.registers)
        described = writes.memory(m, Store.NEURONS)
        read, write = memory(m, "states", registers, count)
        index = delayed(m, self.index)
        m.d.comb += [described.addr.eq(index), read.addr.eq(index)]
        neuron, self.state = delayed(m, described.data), delayed(m, read.data)

        now = (self.tick - neuron.start).as_unsigned()
        active = delayed(m, self.update, STATE_CYCLES, reset=True) & (now < self.steps)
        first = (self.tick == neuron.start) & ~self.resumes
        before = registers(delayed(m, Mux(first, neuron.initial, self.state.as_value())))
        constants = delayed(m, neuron.constants)

        flags = dict.fromkeys(("spike", "saturated", "twice", "output"), 1)
        crossing = dict.fromkeys(("excess", "slope"), VALUE_BITS)
        layout = StructLayout({"neuron": len(self.index), **flags, **crossing})
        event, after = Signal(layout, reset_less=True), Signal(registers, reset_less=True)
        done = Signal()
        m.d.sync += [
            event.neuron.eq(delayed(m, index, STATE_CYCLES + core.latency)),
            event.output.eq(delayed(m, neuron.output, 1 + core.latency)),
            done.eq(0),
        ]
        for number, pipeline in enumerate(core.pipelines):
            fields = StructLayout(constant_fields(pipeline))
            unpacked = fields(constants[: fields.size])
            inputs = {name: unpacked[name] for name in pipeline.constants} | {TOTAL: total}
            inputs |= {name: before[row] for row, name in enumerate(pipeline.step.registers)}
            go = delayed(m, active & (neuron.model == number), reset=True)
            logic = NeuronLogic(pipeline, core.latency, go, inputs)
            m.submodules[pipeline.step.identifier] = logic.module
            with m.If(logic.done):
                m.d.sync += [after[row].eq(x) for row, x in enumerate(logic.registers)]
                m.d.sync += [event[name].eq(x) for name, x in logic.results.items()]
                m.d.sync += done.eq(1)
        m.d.comb += [write.addr.eq(event.neuron), write.data.eq(after), write.en.eq(done)]

        self.queue, push = memory(m, "queue", layout, count)
        m.d.comb += [
            push.addr.eq(self.queued),
            push.data.eq(event),
            push.en.eq(done & (event.spike | event.saturated)),
        ]
        with m.If(self.empty_queue):
            m.d.sync += [self.queued.eq(0), self.output_fired.eq(0)]
        with m.Elif(push.en):
            m.d.sync += self.queued.eq(self.queued + 1)
            m.d.sync += self.output_fired.eq(self.output_fired | (event.spike & event.output))
        with m.If(self.empty_queue):
            m.d.sync += self.output_ran.eq(0)
        with m.Elif(done & event.output):
            m.d.sync += [self.output_ran.eq(1), self.last_output.eq(event.neuron)]
            with m.If(~self.output_ran):
                m.d.sync += self.first_output.eq(event.neuron)
