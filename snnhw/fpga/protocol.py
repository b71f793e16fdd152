"""What travels over the link. docs/fpga-core.md describes it."""

import zlib
from enum import IntEnum, IntFlag

VERSION = 2
FIRST_VERSION = 1  # runs only trials of plain spikes, and never pauses
END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE = 0xC0, 0xDB, 0xDC, 0xDD  # SLIP, of RFC 1055
# The core sends `ESCAPE` and `PAUSE` within a long reply, and goes on when it hears `PAUSE`.
PAUSE = 0xDE
ADAPTER_BYTES = 512  # that the buffer of the board's FT231X holds
BURST_BYTES = ADAPTER_BYTES - 32  # before a pause; the rest is room for a reply's end
FRAME_WORDS = 2048  # of 16 bits in a request, with its header and checksum
HEADER_WORDS = CHECKSUM_WORDS = 2
MOST_COMMANDS = FRAME_WORDS - HEADER_WORDS - CHECKSUM_WORDS

COMMAND_BITS = 16
# A command below `STEP` fires the axon of that number. The others carry a value in their low bits.
STEP, START, FINISH, WRITE, VALUE = 0x8000, 0xC000, 0xD000, 0xE000, 0xF000
NEW_SUM = FINISH | 2  # the next graded spike is a projection's first in this step
GRADED_BITS = 12
TICK_BITS, NEURON_BITS = 14, 13
MOST_STEPS = (1 << TICK_BITS) - 1

VALUE_BITS = 30  # of a reply's word, below its `Tag`
SPIKE_BIT, SATURATED_BIT, TWICE_BIT = 27, 28, 29  # of an event, above its neuron and tick


class Chunk(IntFlag):
    """The bits of a `START` that begins a chunk. Those above them count its steps."""

    IDLE = 1  # no neuron runs, while the spikes that were in flight are fired again
    CHUNK = 2
    KEEP_SUMS = 4
    KEEP_REGISTERS = 8


CHUNK_SHIFT, MOST_CHUNK_STEPS = 4, 255


class Store(IntEnum):
    """The memories that the command `WRITE` can fill."""

    SETTINGS = 0
    NEURONS = 1
    AXONS = 2
    WEIGHTS = 3


class Tag(IntEnum):
    EVENT = 0
    CROSSING = 1  # an output spike's excess, then its slope
    REGISTER = 2
    CYCLES = 3  # ends a sample


_PAIRS = (
    (bytes([ESCAPE]), bytes([ESCAPE, ESCAPED_ESCAPE])),
    (bytes([END]), bytes([ESCAPE, ESCAPED_END])),
)


def framed(payload: bytes) -> bytes:
    content = payload + zlib.crc32(payload).to_bytes(4, "little")
    for plain, escaped in _PAIRS:
        content = content.replace(plain, escaped)
    return bytes([END]) + content + bytes([END])


def unframed(content: bytes) -> bytes | None:
    """The payload of what lay between two `END`s, or None if it is damaged."""
    for plain, escaped in reversed(_PAIRS):
        content = content.replace(escaped, plain)
    payload = content[:-4]
    whole = payload and zlib.crc32(payload) == int.from_bytes(content[-4:], "little")
    return payload if whole else None
