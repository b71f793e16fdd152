"""A serial port with eight data bits, no parity and one stop bit."""

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib.cdc import FFSynchronizer

from snnhw.fpga.gateware.parts import Stream

_BITS = 10  # with the start and the stop bit


class Uart:
    def __init__(self, period: int, received: Stream, to_send: Stream) -> None:
        """A bit lasts `period` cycles. A received byte is offered for one cycle only."""
        self.module = Module()
        self.rx, self.tx = Signal(init=1, name="rx"), Signal(init=1, name="tx")
        self._receive(period, received)
        self._send(period, to_send)

    def _receive(self, period: int, received: Stream) -> None:
        m, line = self.module, Signal(init=1)
        m.submodules.synchroniser = FFSynchronizer(self.rx, line, init=1)
        timer, left = Signal(range(period)), Signal(range(_BITS + 1))
        m.d.sync += received.valid.eq(0)
        with m.If(left == 0), m.If(~line):
            m.d.sync += [left.eq(_BITS), timer.eq(period // 2 - 1)]
        with m.Elif(timer.any()):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():  # the middle of a bit
            m.d.sync += [timer.eq(period - 1), left.eq(left - 1)]
            with m.If((left == _BITS) & line):  # a glitch, and no start bit
                m.d.sync += left.eq(0)
            with m.Elif(left == 1):
                m.d.sync += received.valid.eq(line)
            with m.Else():
                m.d.sync += received.data.eq(Cat(received.data[1:], line))

    def _send(self, period: int, to_send: Stream) -> None:
        m, bits = self.module, Signal(8)
        timer, left = Signal(range(period)), Signal(range(_BITS))
        with m.If(timer.any()):
            m.d.sync += timer.eq(timer - 1)
        with m.Elif(left.any()):
            m.d.sync += [
                Cat(self.tx, bits).eq(Cat(bits, 1)),
                left.eq(left - 1),
                timer.eq(period - 1),
            ]
        with m.Else():
            m.d.comb += to_send.ready.eq(1)
            with m.If(to_send.valid):
                m.d.sync += [self.tx.eq(0), bits.eq(to_send.data)]
                m.d.sync += [left.eq(_BITS - 1), timer.eq(period - 1)]
