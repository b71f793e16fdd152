"""Arrays of any length through Lava's ports, which carry one fixed shape."""

from collections.abc import Callable

import numpy as np

from snnhw.arrays import Array, Ints

SHAPE = (2**14,)
_ROOM = SHAPE[0] - 1  # the first entry says how many values are yet to come, these included


def send_array(send: Callable[[Array], None], *parts: Array | list[int]) -> None:
    """Send the parts as one flat array of int32."""
    values = np.concatenate(parts, axis=None, dtype=np.int32, casting="unsafe")
    packet = np.empty(SHAPE, np.int32)
    for start in range(0, max(len(values), 1), _ROOM):
        piece = values[start : start + _ROOM]
        packet[0], packet[1 : 1 + len(piece)] = len(values) - start, piece
        send(packet)


def receive_array(receive: Callable[[], Array]) -> Ints:
    pieces = []
    while (packet := receive())[0] > _ROOM:
        pieces.append(packet[1:])
    return np.concatenate([*pieces, packet[1 : 1 + packet[0]]])
