"""The loop that adds one sound to a scene."""

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.parallel import kernel


@kernel(fastmath=True)
def play(
    scene: Floats, at: int, source: Ints, speed: float, gain: float, taps: Floats, level: float = 0
) -> None:
    """Add `source` from the point `at` on, through a biquad with these feed-forward and feedback
    `taps`. Given the source's `level`, what the filter changes of it is made up for.
    """
    first, last = max(0, -at), min(int((len(source) - 2) / abs(speed)), len(scene) - at)
    played = np.empty(max(last - first, 0), np.float32)
    x1 = x2 = y1 = y2 = before = after = 0.0
    start = 0.0 if speed > 0 else len(source) - 2.0
    for n in range(len(played)):
        place = start + (n + first) * speed
        whole = np.uint64(place)
        x = source[whole] + (place - whole) * (source[whole + np.uint64(1)] - source[whole])
        y = x + taps[0] * x1 + taps[1] * x2 + taps[3] * y2 + taps[2] * y1
        x1, x2, y1, y2 = x, x1, y, y1
        before, after = before + x * x, after + y * y
        played[np.uint64(n)] = y
    gain *= np.sqrt((before + 1) / (after + 1)) if level else 1.0
    for n in range(len(played)):
        scene[np.uint64(at + first + n)] += gain * played[np.uint64(n)]
