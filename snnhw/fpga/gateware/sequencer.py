"""Runs a trial: in each step it updates every neuron, then reports and delivers their spikes.

A chunk is a trial that clears no sums in its latency, so that the next can go back to those.
`snnhw.fpga.trials.cycles` counts the cycles of these states.
"""

from typing import Any

from amaranth.hdl import Module, Mux, Signal

from snnhw.fpga.core import Core
from snnhw.fpga.gateware.loader import Loader
from snnhw.fpga.gateware.neurons import STATE_CYCLES, Neurons
from snnhw.fpga.gateware.parts import Stream, delayed
from snnhw.fpga.gateware.synapses import PLAIN, Synapses
from snnhw.fpga.protocol import (
    CHUNK_SHIFT,
    FINISH,
    GRADED_BITS,
    NEURON_BITS,
    NEW_SUM,
    SATURATED_BIT,
    SPIKE_BIT,
    START,
    STEP,
    TICK_BITS,
    TWICE_BIT,
    VALUE,
    VALUE_BITS,
    Chunk,
    Store,
    Tag,
)


class Sequencer:
    def __init__(self, core: Core, loader: Loader, commands: Stream, replies: Stream) -> None:
        self.module = m = Module()
        self._core, self._settings, self._replies = core, loader.settings, replies
        self._synapses = Synapses(core, loader.writes)
        self._neurons = Neurons(core, loader.writes, self._synapses.total)
        m.submodules.synapses, m.submodules.neurons = self._synapses.module, self._neurons.module
        self._axons = loader.writes.memory(m, Store.AXONS)

        self._axon = Signal.like(self._axons.addr)
        self._head = Signal.like(self._neurons.queued)  # the next event of the queue
        self._now = Signal.like(self._synapses.address)  # where the ring has the next step's sums
        self._steps_left = Signal(TICK_BITS)
        self._left = Signal(range(max(core.sum_words, core.depths[Store.NEURONS], core.drain) + 1))
        self._until_output, self._stopped = Signal(), Signal()
        self._chunk, self._chunk_steps = Signal(), Signal(GRADED_BITS - CHUNK_SHIFT)
        self._clears, self._resume = Signal(), Signal.like(self._now)
        self._unreported, self._only_outputs = Signal(), Signal()
        self._counts, self._cycles = Signal(), Signal(VALUE_BITS)
        m.d.comb += [
            self._axons.addr.eq(self._axon),
            self._neurons.queue.addr.eq(self._head),
            self._synapses.window.eq(self._settings.window),
            self._counts.eq(1),
        ]
        m.d.sync += self._clears.eq(~self._chunk | (self._neurons.tick < self._chunk_steps))
        with m.If(delayed(m, self._counts) & ~self._cycles.all()):
            m.d.sync += self._cycles.eq(self._cycles + 1)
        with m.FSM():
            self._take(commands)
            self._update()
            self._report()
            self._deliver()
            self._finish()

    def _take(self, commands: Stream) -> None:
        m, word, synapses = self.module, commands.data, self._synapses
        with m.State("IDLE"):
            m.d.comb += [commands.ready.eq(1), self._counts.eq(commands.valid & ~self._stopped)]
            with m.If(commands.valid & (word >= VALUE)):
                m.d.sync += synapses.value.eq(word[:GRADED_BITS])
            with m.Elif(commands.valid & (word == NEW_SUM)):
                m.d.sync += synapses.new_sum.eq(1)
            with m.Elif(commands.valid & (word >= FINISH)):
                m.d.comb += self._counts.eq(0)
                m.d.sync += self._only_outputs.eq(0)
                m.d.sync += [self._neurons.index.eq(0), self._left.eq(STATE_CYCLES)]
                with m.If(word[0]):
                    m.next = "READ_STATE"
                with m.Else():
                    m.next = "CYCLES"
            with m.Elif(commands.valid & (word >= START)):
                self._start(word)
            with m.Elif(commands.valid & ~self._stopped & (word >= STEP)):
                m.d.sync += self._steps_left.eq(word)
                m.next = "BEGIN"
            with m.Elif(commands.valid & ~self._stopped):
                m.d.sync += self._axon.eq(word)
                m.next = "FETCH"
        with m.State("CLEAR"):
            m.d.comb += synapses.clear.eq(1)
            m.d.sync += [synapses.address.eq(synapses.address + 1), self._left.eq(self._left - 1)]
            m.d.sync += self._now.eq(synapses.address + 1)
            with m.If(self._left == 1):
                m.next = "IDLE"

    def _start(self, word: Any) -> None:
        m, neurons, steps = self.module, self._neurons, word[CHUNK_SHIFT:GRADED_BITS]
        idle, chunk, keeps_sums, keeps_registers = ((word & int(flag)).any() for flag in Chunk)
        m.d.comb += self._counts.eq(1)
        m.d.sync += [
            self._until_output.eq(word[0] & ~chunk),
            self._chunk.eq(chunk),
            self._chunk_steps.eq(steps),
            neurons.steps.eq(Mux(chunk, Mux(idle, 0, steps), self._settings.steps)),
            neurons.resumes.eq(keeps_registers),
            neurons.tick.eq(-1),
            self._left.eq(self._settings.window),
            *(x.eq(0) for x in (self._stopped, self._cycles, self._steps_left)),
            *self._plain(),
        ]
        with m.If(keeps_sums):
            m.d.sync += self._now.eq(self._resume)
        with m.Else():
            m.next = "CLEAR"

    def _plain(self) -> list[Any]:
        return [self._synapses.value.eq(PLAIN), self._synapses.new_sum.eq(0)]

    def _update(self) -> None:
        m, synapses, neurons = self.module, self._synapses, self._neurons
        with m.State("BEGIN"):
            m.d.comb += neurons.empty_queue.eq(1)
            m.d.sync += [neurons.tick.eq(neurons.tick + 1), self._head.eq(0)]
            m.d.sync += self._steps_left.eq(self._steps_left - 1)
            m.next = "SETTLE"
        with m.State("SETTLE"):  # the last weights are still on their way into the sums
            m.d.sync += [neurons.index.eq(0), synapses.lane.eq(0), synapses.address.eq(self._now)]
            m.d.sync += self._left.eq(self._settings.neurons)
            m.next = "UPDATE"
        with m.State("UPDATE"):
            m.d.comb += neurons.update.eq(1)
            m.d.sync += [neurons.index.eq(neurons.index + 1), self._left.eq(self._left - 1)]
            m.d.sync += synapses.lane.eq(synapses.lane + 1)
            with m.If((synapses.lane == self._core.lanes - 1) | (self._left == 1)):
                m.d.comb += synapses.clear.eq(self._clears)
                m.d.sync += [synapses.address.eq(synapses.address + 1), synapses.lane.eq(0)]
            with m.If(self._left == 1):
                m.d.sync += self._left.eq(self._core.drain)
                m.next = "DRAIN"
        with m.State("DRAIN"):
            m.d.sync += [self._now.eq(synapses.address), self._left.eq(self._left - 1)]
            m.d.sync += self._unreported.eq(self._chunk)
            with m.If(self._clears):
                m.d.sync += self._resume.eq(synapses.address)
            with m.If(self._left == 1):
                m.next = "NEXT"

    def _report(self) -> None:
        m, neurons = self.module, self._neurons
        event = Signal.like(neurons.queue.data, reset_less=True)
        with m.State("NEXT"):
            stops = self._until_output & neurons.output_fired
            m.d.sync += self._plain()
            with m.If(self._head != neurons.queued):
                m.next = "TAKE"
            with m.Elif(self._unreported & neurons.output_ran):
                m.d.sync += [self._unreported.eq(0), self._only_outputs.eq(1)]
                m.d.sync += [neurons.index.eq(neurons.first_output), self._left.eq(STATE_CYCLES)]
                m.next = "READ_STATE"
            with m.Elif(self._steps_left.any() & ~stops):
                m.next = "BEGIN"
            with m.Else():
                m.d.sync += self._stopped.eq(stops)
                m.next = "IDLE"
        with m.State("TAKE"):
            m.d.sync += [event.eq(neurons.queue.data), self._head.eq(self._head + 1)]
            m.next = "EVENT"
        flags = {SPIKE_BIT: event.spike, SATURATED_BIT: event.saturated, TWICE_BIT: event.twice}
        word = event.neuron | neurons.tick << NEURON_BITS
        for position, flag in flags.items():
            word |= flag << position
        with m.State("EVENT"), self._sent(Tag.EVENT, word):
            m.d.sync += self._axon.eq(event.neuron)
            with m.If(event.spike & event.output):
                m.next = "EXCESS"
            with m.Elif(event.spike):
                m.next = "FETCH"
            with m.Else():
                m.next = "NEXT"
        with m.State("EXCESS"), self._sent(Tag.CROSSING, event.excess):
            m.next = "SLOPE"
        with m.State("SLOPE"), self._sent(Tag.CROSSING, event.slope):
            m.next = "FETCH"

    def _deliver(self) -> None:
        """It leaves three cycles between two rows of weights, as `Synapses` requires."""
        m, synapses = self.module, self._synapses
        axon = Signal.like(self._axons.data, reset_less=True)
        m.d.comb += synapses.exponent.eq(axon.exponent)
        with m.State("FETCH"):
            m.next = "LOAD"
        with m.State("LOAD"):
            m.d.sync += [axon.eq(self._axons.data), synapses.weights.eq(self._axons.data.weights)]
            m.next = "AIM"
        with m.State("AIM"):
            m.d.sync += [synapses.address.eq(self._now + axon.sums), self._left.eq(axon.words)]
            m.d.sync += [synapses.weights.eq(synapses.weights + 1), self._axon.eq(axon.next)]
            with m.If(axon.words.any()):
                m.next = "ROW"
            with m.Else():
                m.next = "NEXT"
        with m.State("ROW"):
            m.d.comb += synapses.add.eq(1)
            m.d.sync += [synapses.address.eq(synapses.address + 1), self._left.eq(self._left - 1)]
            m.d.sync += synapses.weights.eq(synapses.weights + 1)
            with m.If((self._left == 1) & axon.next.any()):
                m.next = "FETCH"
            with m.Elif(self._left == 1):
                m.next = "NEXT"

    def _finish(self) -> None:
        m, neurons = self.module, self._neurons
        row = Signal(range(max(2, self._core.registers)))
        with m.State("READ_STATE"):
            m.d.comb += self._counts.eq(0)
            m.d.sync += [self._left.eq(self._left - 1), row.eq(0)]
            with m.If(self._left == 1):
                m.next = "REGISTER"
        with m.State("REGISTER"), self._sent(Tag.REGISTER, neurons.state[row], counted=False):
            m.d.sync += row.eq(row + 1)
            with m.If(row + 1 == self._settings.registers):
                m.d.sync += [neurons.index.eq(neurons.index + 1), self._left.eq(STATE_CYCLES)]
                with m.If(self._only_outputs & (neurons.index == neurons.last_output)):
                    m.next = "NEXT"
                with m.Elif(neurons.index + 1 == self._settings.neurons):
                    m.next = "CYCLES"
                with m.Else():
                    m.next = "READ_STATE"
        with m.State("CYCLES"), self._sent(Tag.CYCLES, self._cycles, counted=False):
            m.next = "IDLE"

    def _sent(self, tag: Tag, value: Any, counted: bool = True) -> Any:
        """Offer a word, and return the branch in which the link takes it. Waiting is not timed."""
        m, replies = self.module, self._replies
        m.d.comb += [replies.data[:VALUE_BITS].eq(value), replies.data[VALUE_BITS:].eq(tag)]
        m.d.comb += [replies.valid.eq(1), self._counts.eq(replies.ready & counted)]
        return m.If(replies.ready)
