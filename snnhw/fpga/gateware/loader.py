"""Carries out the `WRITE` commands, and passes all others on."""

from amaranth.hdl import Array, Cat, Module, Signal

from snnhw.fpga.core import Core
from snnhw.fpga.gateware.parts import Stream, Writes, delayed
from snnhw.fpga.protocol import COMMAND_BITS, VALUE, WRITE, Store


class Loader:
    def __init__(self, core: Core, commands: Stream, others: Stream) -> None:
        self.module = m = Module()
        self.writes = writes = Writes(core)
        self.settings = Signal(writes.layout(Store.SETTINGS))  # a reset clears its token
        words = [core.words(store) for store in Store]
        shifted = Signal(COMMAND_BITS * max(words), reset_less=True)
        store, taken = Signal(range(len(Store))), Signal(range(max(words) + 1))
        entries = Signal(COMMAND_BITS)

        for written in Store:
            m.d.comb += writes.entries[written].eq(shifted[-COMMAND_BITS * words[written] :])
        with m.If(writes.enable[Store.SETTINGS]):
            m.d.sync += self.settings.eq(writes.entries[Store.SETTINGS])
        with m.If(writes.enable.any()):
            m.d.sync += [writes.enable.eq(0), writes.address.eq(writes.address + 1)]

        m.d.comb += [others.data.eq(commands.data), commands.ready.eq(1)]
        loaded = delayed(m, self.settings.token.any(), reset=True)
        with m.FSM():
            with m.State("PASS"):
                is_write = (commands.data >= WRITE) & (commands.data < VALUE)
                # After a reset there is no network, and a trial of what is left might never end.
                m.d.comb += others.valid.eq(commands.valid & ~is_write & loaded)
                m.d.comb += commands.ready.eq(others.ready)
                with m.If(commands.valid & others.ready & is_write):
                    m.d.sync += store.eq(commands.data)
                    m.next = "ADDRESS"
            with m.State("ADDRESS"), m.If(commands.valid):
                m.d.sync += writes.address.eq(commands.data)
                m.next = "COUNT"
            with m.State("COUNT"), m.If(commands.valid):
                m.d.sync += [entries.eq(commands.data), taken.eq(1)]
                m.next = "ENTRIES"
            with m.State("ENTRIES"), m.If(commands.valid):
                m.d.sync += shifted.eq(Cat(shifted[COMMAND_BITS:], commands.data))
                m.d.sync += taken.eq(taken + 1)
                with m.If(taken == Array(words)[store]):
                    m.d.sync += [writes.enable.eq(1 << store), entries.eq(entries - 1), taken.eq(1)]
                    with m.If(entries == 1):
                        m.next = "PASS"
