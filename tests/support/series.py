"""Generated sensors' series."""

import numpy as np


def waves(count=60, points=40, seed=0):
    """Three classes that differ in one sensor's pace; the other sensor is noise in another unit."""
    rng, labels = np.random.default_rng(seed), np.arange(count) % 3
    phases = np.outer(0.3 + 0.35 * labels, np.arange(points)) + rng.uniform(0, 7, (count, 1))
    wave = 9.8 + np.sin(phases) + rng.normal(0, 0.2, phases.shape)
    return np.stack([wave, rng.normal(0, 1000, phases.shape)], axis=2).astype("f4"), labels


def ts_text(series, labels, kind="@classLabel true 0 1 2"):
    rows = (":".join(",".join(map(str, sensor)) for sensor in x.T) for x in series)
    lines = [f"{row}:{label}" for row, label in zip(rows, labels, strict=True)]
    return "\n".join(
        ["# A remark", "@problemName Waves", "@timeStamps false", kind, "@data", *lines]
    )
