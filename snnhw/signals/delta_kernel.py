"""Send-on-delta, compiled."""

import numpy as np

from snnhw.arrays import Array
from snnhw.parallel import kernel


@kernel()
def send_on_delta(series: Array, thresholds: Array, interval: float) -> tuple[Array, Array, Array]:
    """Offsets, times and channels. A level moves one threshold a point, so a jump takes several."""
    samples, points, sensors = series.shape
    offsets = np.zeros(samples + 1, np.int64)
    times = np.empty(series.size, np.float64)
    channels = np.empty(series.size, np.int32)
    count = 0
    for n in range(samples):
        level = series[n, 0].astype(np.float64)
        for k in range(1, points):
            for s in range(sensors):
                gap = series[n, k, s] - level[s]
                if abs(gap) >= thresholds[s]:
                    level[s] += thresholds[s] if gap > 0 else -thresholds[s]
                    times[count] = k * interval
                    channels[count] = 2 * s + (gap < 0)
                    count += 1
        offsets[n + 1] = count
    return offsets, times[:count].copy(), channels[:count].copy()
