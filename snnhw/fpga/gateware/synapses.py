"""The weights, and the ring of summed input to which they are added, a word in each cycle."""

from amaranth.hdl import Cat, Module, Mux, Signal, signed
from amaranth.lib.data import ArrayLayout

from snnhw.fpga.core import Core
from snnhw.fpga.gateware.parts import Writes, delayed, memory
from snnhw.fpga.protocol import GRADED_BITS, Store
from snnhw.graph.compiled import VALUE_SHIFT
from snnhw.trace.ranges import WORD_BITS

PLAIN = 1 << VALUE_SHIFT  # the value of a spike that has none


class Synapses:
    """Four cycles after its inputs, a word is written and `total` holds one of its old lanes.

    So a word must not be read again within three cycles of a change. For graded spikes, each
    sum has a fraction, which carries into it and is dropped where a projection's sum begins.
    """

    def __init__(self, core: Core, writes: Writes) -> None:
        self.module = m = Module()
        self.address = Signal(range(core.sum_words))
        self.lane = Signal(range(max(2, core.lanes)))
        self.total = Signal(signed(WORD_BITS), reset_less=True)
        self.add = Signal()  # the word that `weights` named a cycle before, times the rest
        self.weights = Signal(core.fields[Store.AXONS]["weights"])
        self.exponent = Signal(core.fields[Store.AXONS]["exponent"])
        self.value = Signal(signed(GRADED_BITS), init=PLAIN)
        self.new_sum = Signal()
        self.clear = Signal()  # the word that lies `window` further on, as it comes into use
        self.window = Signal(core.fields[Store.SETTINGS]["window"])

        weights = writes.memory(m, Store.WEIGHTS)
        fraction = VALUE_SHIFT * core.target.graded_spikes
        word = ArrayLayout(signed(WORD_BITS + fraction), core.lanes)
        read, write = memory(m, "sums", word, core.sum_words)
        changed = Signal.like(self.address)
        m.d.comb += [
            changed.eq(self.address + Mux(self.clear, self.window, 0)),
            weights.addr.eq(self.weights),
            read.addr.eq(delayed(m, self.address)),
        ]
        stored = ArrayLayout(signed(core.target.weight_bits), core.lanes)
        row, sums = stored(delayed(m, weights.data.lanes)), delayed(m, read.data)
        exponent, value = delayed(m, self.exponent, 2), delayed(m, self.value, 2)
        shifting, kept = delayed(m, self.add, reset=True), delayed(m, ~self.new_sum, 3)
        adding, clearing = delayed(m, shifting, reset=True), delayed(m, self.clear, 3, reset=True)
        changing = delayed(m, adding, reset=True) | clearing

        result = Signal(word, reset_less=True)
        for lane in range(core.lanes):
            # By the design rules, what one spike adds fits the target's accumulator.
            shifted = Signal(signed(core.target.accumulator_bits), reset_less=True)
            product = shifted * value if fraction else shifted
            charge = Signal(product.shape(), reset_less=True)
            with m.If(shifting):
                m.d.sync += shifted.eq(row[lane] << exponent)
            with m.If(adding):
                m.d.sync += charge.eq(product)
            before = Cat(sums[lane][:fraction] & kept.replicate(fraction), sums[lane][fraction:])
            with m.If(changing):
                m.d.sync += result[lane].eq(Mux(clearing, 0, before.as_signed() + charge))
        m.d.sync += self.total.eq(sums[delayed(m, self.lane, 3)][fraction:])
        m.d.comb += [
            write.addr.eq(delayed(m, changed, 4)),
            write.data.eq(result),
            write.en.eq(delayed(m, changing, reset=True)),
        ]
