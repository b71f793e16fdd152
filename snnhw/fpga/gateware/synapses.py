"""The weights, and the ring of summed input to which they are added, a word in each cycle."""

from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib.data import ArrayLayout

from snnhw.fpga.core import Core
from snnhw.fpga.gateware.parts import Writes, delayed, memory
from snnhw.fpga.protocol import Store
from snnhw.trace.ranges import WORD_BITS


class Synapses:
    """Four cycles after its inputs, a word is written and `total` holds one of its old lanes.

    So a word must not be read again within three cycles of a change.
    """

    def __init__(self, core: Core, writes: Writes) -> None:
        self.module = m = Module()
        self.address = Signal(range(core.sum_words))
        self.lane = Signal(range(max(2, core.lanes)))
        self.total = Signal(signed(WORD_BITS), reset_less=True)
        self.add = Signal()  # the word `weights`, shifted by `exponent`
        self.weights = Signal(core.fields[Store.AXONS]["weights"])
        self.exponent = Signal(core.fields[Store.AXONS]["exponent"])
        self.clear = Signal()  # the word that lies `window` further on, as it comes into use
        self.window = Signal(core.fields[Store.SETTINGS]["window"])

        weights = writes.memory(m, Store.WEIGHTS)
        word = ArrayLayout(signed(WORD_BITS), core.lanes)
        read, write = memory(m, "sums", word, core.sum_words)
        changed = Signal.like(self.address)
        m.d.comb += [
            changed.eq(self.address + Mux(self.clear, self.window, 0)),
            weights.addr.eq(self.weights),
            read.addr.eq(delayed(m, self.address)),
        ]
        stored = ArrayLayout(signed(core.target.weight_bits), core.lanes)
        row, sums = stored(delayed(m, weights.data.lanes)), delayed(m, read.data)
        exponent, adding = delayed(m, self.exponent, 2), delayed(m, self.add, 2, reset=True)
        clearing = delayed(m, self.clear, 3, reset=True)
        changing = delayed(m, adding, reset=True) | clearing

        result = Signal(word, reset_less=True)
        for lane in range(core.lanes):
            # By the design rules, what one spike adds fits the target's accumulator.
            charge = Signal(signed(core.target.accumulator_bits), reset_less=True)
            with m.If(adding):
                m.d.sync += charge.eq(row[lane] << exponent)
            with m.If(changing):
                m.d.sync += result[lane].eq(Mux(clearing, 0, sums[lane] + charge))
        m.d.sync += self.total.eq(sums[delayed(m, self.lane, 3)])
        m.d.comb += [
            write.addr.eq(delayed(m, changed, 4)),
            write.data.eq(result),
            write.en.eq(delayed(m, changing, reset=True)),
        ]
