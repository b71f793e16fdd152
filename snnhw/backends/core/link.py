"""Requests and replies over a line of bytes that may damage, lose or delay them."""

import secrets
import struct
from collections import Counter
from typing import NamedTuple, Protocol

import numpy as np

from snnhw.arrays import Array
from snnhw.backends.liveness import report_progress
from snnhw.errors import BackendError
from snnhw.fpga.protocol import (
    END,
    ESCAPE,
    FIRST_VERSION,
    FRAME_WORDS,
    PAUSE,
    VERSION,
    framed,
    unframed,
)
from snnhw.messages import warn

_AROUND = 3  # words that frame a reply: the header, the token and the identity
_PAUSED = bytes([ESCAPE, PAUSE])


class Line(Protocol):
    name: str

    def write(self, content: bytes) -> None: ...

    def read(self) -> bytes:
        """Some bytes, or none if the line has been silent for too long."""

    def close(self) -> None: ...


class NoReplyError(Exception):
    """The request may or may not have been carried out."""


class Reply(NamedTuple):
    words: Array
    token: int
    identity: int


class Link:
    """One request at a time. A reply counts only if it is whole and has the request's number."""

    def __init__(self, line: Line) -> None:
        self.line, self.traffic = line, Counter[str]()
        self._number = secrets.randbits(16)  # a reply to an earlier program may still be on its way
        self._most_bytes = 0
        self.version = VERSION  # until the core says that it is of the first

    def ask(self, commands: Array, most_words: int) -> Reply:
        """Send commands and await the reply. A line that babbles past `most_words` is given up."""
        self._number = self._number + 1 & 0xFFFF
        self._most_bytes = max(self._most_bytes, 16 * (most_words + FRAME_WORDS))
        version = self.version
        request = framed(
            struct.pack("<HH", version, self._number) + commands.astype("<u2").tobytes()
        )
        self.line.write(request)
        self.traffic.update(frames=1, sent=len(request))
        heard, open_frame = 0, bytearray()
        while heard <= self._most_bytes and (content := self.line.read()):
            report_progress()
            heard += len(content)
            self.traffic["received"] += len(content)
            first, *others = content.split(bytes([END]))
            open_frame += first
            for following in others:
                if reply := self._reply(unframed(bytes(open_frame))):
                    return reply if version == self.version else self.ask(commands, most_words)
                open_frame = bytearray(following)
            if open_frame.endswith(_PAUSED):
                del open_frame[-len(_PAUSED) :]
                self.line.write(bytes([PAUSE]))
                self.traffic.update(pauses=1, sent=1)
        raise NoReplyError("only damaged or stale bytes came" if heard else "nothing came")

    def _reply(self, payload: bytes | None) -> Reply | None:
        if payload is None or len(payload) % 4 or len(payload) < 4 * _AROUND:
            return None
        version, number = struct.unpack_from("<HH", payload)
        if number != self._number:
            return None
        if version == FIRST_VERSION != self.version:
            self.version = version
            warn(
                f"{self.line.name}: holds an older core, which the board's ESP32 may replace and "
                "whose long replies may be lost; run snnhw fpga build, and program it again"
            )
        if version != self.version:
            raise BackendError(
                f"{self.line.name}: the core speaks version {version} of the protocol, and this "
                f"snnhw speaks {VERSION}; run snnhw fpga build, and program the board again"
            )
        words = np.frombuffer(payload, "<u4")
        return Reply(words[1:-2], int(words[-2]), int(words[-1]))
