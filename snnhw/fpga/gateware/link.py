"""Frames: a request is stored and checked before it is carried out, and its reply is streamed."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC

from snnhw.fpga.gateware.parts import Stream, memory
from snnhw.fpga.protocol import (
    BURST_BYTES,
    CHECKSUM_WORDS,
    COMMAND_BITS,
    END,
    ESCAPE,
    ESCAPED_END,
    ESCAPED_ESCAPE,
    FRAME_WORDS,
    HEADER_WORDS,
    PAUSE,
    VERSION,
)


class Receiver:
    """Bytes that arrive while a frame is held are dropped, so their frame fails its checksum."""

    def __init__(self, incoming: Stream) -> None:
        self.module = m = Module()
        self.full, self.release = Signal(), Signal()
        self.words = Signal(range(FRAME_WORDS + 1))
        self.frame, write = memory(m, "frame", COMMAND_BITS, FRAME_WORDS)
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        escaped, odd, too_long, low = Signal(), Signal(), Signal(), Signal(8)
        byte = Mux(escaped, Mux(incoming.data == ESCAPED_END, END, ESCAPE), incoming.data)
        afresh = [self.words.eq(0), escaped.eq(0), odd.eq(0), too_long.eq(0)]

        m.d.comb += [incoming.ready.eq(~self.full), crc.data.eq(byte)]
        m.d.comb += [write.addr.eq(self.words), write.data.eq(Cat(low, byte))]
        with m.If(self.full), m.If(self.release):
            m.d.sync += [self.full.eq(0), *afresh]
        with m.Elif(incoming.valid & (incoming.data == END)):
            whole = (self.words >= HEADER_WORDS + CHECKSUM_WORDS) & ~odd & ~too_long
            with m.If(whole & crc.match_detected):
                m.d.sync += self.full.eq(1)
            with m.Else():
                m.d.sync += afresh
        with m.Elif(incoming.valid & (incoming.data == ESCAPE)):
            m.d.sync += escaped.eq(1)
        with m.Elif(incoming.valid & (self.words == FRAME_WORDS)):
            m.d.sync += too_long.eq(1)
        with m.Elif(incoming.valid):
            m.d.comb += [crc.valid.eq(1), crc.start.eq((self.words == 0) & ~odd), write.en.eq(odd)]
            m.d.sync += [escaped.eq(0), odd.eq(~odd), low.eq(byte), self.words.eq(self.words + odd)]


class Sender:
    """A word that is `first` opens a frame, and one that is `last` closes it with the checksum."""

    def __init__(self, outgoing: Stream) -> None:
        self.module = m = Module()
        self.words, self.first, self.last = Stream("words", 32), Signal(), Signal()
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        word, sent = Signal(32), Signal(2)
        closes, checksum, escaped = Signal(), Signal(), Signal()
        byte = word[:8]
        special = (byte == END) | (byte == ESCAPE)

        m.d.comb += [crc.data.eq(byte), outgoing.data.eq(END)]
        with m.FSM():
            with m.State("IDLE"):
                m.d.comb += self.words.ready.eq(1)
                m.d.sync += [word.eq(self.words.data), closes.eq(self.last), checksum.eq(0)]
                with m.If(self.words.valid & self.first):
                    m.next = "OPEN"
                with m.Elif(self.words.valid):
                    m.next = "BYTES"
            with m.State("OPEN"):
                m.d.comb += [outgoing.valid.eq(1), crc.start.eq(1)]
                with m.If(outgoing.ready):
                    m.next = "BYTES"
            with m.State("BYTES"):
                second = Mux(byte == END, ESCAPED_END, ESCAPED_ESCAPE)
                m.d.comb += outgoing.data.eq(Mux(escaped, second, Mux(special, ESCAPE, byte)))
                m.d.comb += outgoing.valid.eq(1)
                with m.If(outgoing.ready & special & ~escaped):
                    m.d.sync += escaped.eq(1)
                with m.Elif(outgoing.ready):
                    m.d.comb += crc.valid.eq(1)
                    m.d.sync += [word.eq(word[8:]), sent.eq(sent + 1), escaped.eq(0)]
                    with m.If(sent.all() & checksum):
                        m.next = "CLOSE"
                    with m.Elif(sent.all() & closes):
                        m.next = "CHECKSUM"
                    with m.Elif(sent.all()):
                        m.next = "IDLE"
            with m.State("CHECKSUM"):
                m.d.sync += [word.eq(crc.crc), checksum.eq(1)]
                m.next = "BYTES"
            with m.State("CLOSE"):
                m.d.comb += outgoing.valid.eq(1)
                with m.If(outgoing.ready):
                    m.next = "IDLE"


class Pacer:
    """Pauses a reply until the host has read it so far, since the adapter has no flow control.

    A new request in a pause means that the host has given up, so the rest is dropped.
    """

    def __init__(self, incoming: Stream, outgoing: Stream, replying: Any) -> None:
        self.module = m = Module()
        self.bytes, self.waiting = Stream("unpaced", 8), Signal()
        sent = Signal(range(BURST_BYTES + 1))
        with m.FSM():
            with m.State("PASS"):
                m.d.comb += [outgoing.data.eq(self.bytes.data), outgoing.valid.eq(self.bytes.valid)]
                m.d.comb += self.bytes.ready.eq(outgoing.ready)
                with m.If(outgoing.valid & outgoing.ready):
                    m.d.sync += sent.eq(sent + 1)
                    with m.If(replying & (sent == BURST_BYTES - 1)):
                        m.next = "ESCAPE"
            for state, byte, following in ("ESCAPE", ESCAPE, "PAUSE"), ("PAUSE", PAUSE, "WAIT"):
                with m.State(state):
                    m.d.comb += [outgoing.data.eq(byte), outgoing.valid.eq(1)]
                    with m.If(outgoing.ready):
                        m.next = following
            with m.State("WAIT"):
                m.d.comb += self.waiting.eq(1)
                m.d.sync += sent.eq(0)
                with m.If(incoming.valid & (incoming.data == PAUSE)):
                    m.next = "PASS"
                with m.Elif(incoming.valid & (incoming.data == END)):
                    m.next = "DROP"
            with m.State("DROP"):
                m.d.comb += self.bytes.ready.eq(1)
                with m.If(~replying):
                    m.next = "PASS"
        with m.If(~replying):
            m.d.sync += sent.eq(0)


class Link:
    """A reply is the request's number, whatever the commands gave, the token and the identity."""

    def __init__(self, incoming: Stream, outgoing: Stream, identity: int) -> None:
        self.module = m = Module()
        self.commands, self.replies = Stream("commands", COMMAND_BITS), Stream("replies", 32)
        self.token, self.idle, self.busy = Signal(32), Signal(), Signal()
        requests = Stream("requests", 8)
        receiver = Receiver(requests)
        pacer = Pacer(incoming, outgoing, receiver.full)
        sender = Sender(pacer.bytes)
        m.submodules.receiver, m.submodules.sender = receiver.module, sender.module
        m.submodules.pacer = pacer.module
        m.d.comb += [
            requests.data.eq(incoming.data),
            requests.valid.eq(incoming.valid & ~pacer.waiting),
            incoming.ready.eq(requests.ready | pacer.waiting),
        ]
        words, commands = sender.words, self.commands
        at, version = Signal.like(receiver.words), Signal(COMMAND_BITS)
        m.d.comb += receiver.frame.addr.eq(at)
        m.d.comb += self.busy.eq((receiver.full | ~words.ready) & ~pacer.waiting)

        # Unless a state below has a word of its own, the replies pass through.
        m.d.comb += [words.data.eq(self.replies.data), words.valid.eq(self.replies.valid)]
        m.d.comb += self.replies.ready.eq(words.ready)
        with m.If(commands.ready):
            m.d.sync += commands.valid.eq(0)
        with m.FSM():
            with m.State("WAIT"), m.If(receiver.full):
                m.d.sync += at.eq(1)
                m.next = "VERSION"
            with m.State("VERSION"):
                m.d.sync += version.eq(receiver.frame.data)
                m.next = "HEADER"
            with m.State("HEADER"):
                m.d.comb += words.data.eq(Cat(Const(VERSION, COMMAND_BITS), receiver.frame.data))
                m.d.comb += [words.valid.eq(1), sender.first.eq(1)]
                with m.If(words.ready):
                    m.d.sync += at.eq(HEADER_WORDS)
                    m.next = "READ"
            with m.State("READ"):
                with m.If((version == VERSION) & (at + CHECKSUM_WORDS != receiver.words)):
                    m.next = "COMMAND"
                with m.Elif(~commands.valid & self.idle):
                    m.next = "SETTLE"
            with m.State("COMMAND"), m.If(~commands.valid):
                m.d.sync += [commands.data.eq(receiver.frame.data), commands.valid.eq(1)]
                m.d.sync += at.eq(at + 1)
                m.next = "READ"
            with m.State("SETTLE"):  # the last command may have written the token
                m.d.sync += at.eq(0)
                m.next = "TOKEN"
            with m.State("TOKEN"):
                m.d.comb += [words.data.eq(self.token), words.valid.eq(1)]
                with m.If(words.ready):
                    m.next = "IDENTITY"
            with m.State("IDENTITY"):
                m.d.comb += [words.data.eq(identity), words.valid.eq(1), sender.last.eq(1)]
                with m.If(words.ready):
                    m.d.comb += receiver.release.eq(1)
                    m.next = "WAIT"
