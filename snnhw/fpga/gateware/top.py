"""The whole core, as plain Verilog."""

import re

from amaranth.back import verilog
from amaranth.hdl import Module, Signal

from snnhw.fpga.core import Core
from snnhw.fpga.gateware.link import Link
from snnhw.fpga.gateware.loader import Loader
from snnhw.fpga.gateware.parts import Stream
from snnhw.fpga.gateware.sequencer import Sequencer
from snnhw.fpga.gateware.uart import Uart
from snnhw.fpga.protocol import COMMAND_BITS

TOP = "snnhw_core"
# Amaranth zeroes each memory word by word, which nothing needs and which slows every tool.
_FIRST_CONTENTS = re.compile(r"^  initial begin\n(?:    \S+ ?\[\d+\] = \S+;\n)+  end\n", re.M)


def core_verilog(core: Core, serial: bool = True) -> str:
    """The ports are `clk`, `rst`, `busy`, `rx` and `tx`. Unless `serial`, those two carry bytes."""
    m, busy = Module(), Signal(name="busy")
    incoming, outgoing = Stream("rx", 8), Stream("tx", 8)
    link, trials = Link(incoming, outgoing, core.identity), Stream("trials", COMMAND_BITS)
    loader = Loader(core, link.commands, trials)
    m.submodules.link, m.submodules.loader = link.module, loader.module
    m.submodules.sequencer = Sequencer(core, loader, trials, link.replies).module
    m.d.comb += [link.token.eq(loader.settings.token), link.idle.eq(trials.ready)]
    if serial:
        uart = Uart(core.options.cycles_per_bit, incoming, outgoing)
        m.submodules.uart, ports = uart.module, [uart.rx, uart.tx]
        m.d.comb += busy.eq(link.busy | ~outgoing.ready)
    else:
        ports = [signal for stream in (incoming, outgoing) for signal in vars(stream).values()]
        m.d.comb += busy.eq(link.busy)
    text = verilog.convert(m, name=TOP, ports=[busy, *ports], emit_src=False)
    return _FIRST_CONTENTS.sub("", text)
