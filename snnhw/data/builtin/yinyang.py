"""The Yin-Yang task (Kriener, Göltz and Petrovici, arXiv 2102.08211), generated."""

import numpy as np

from snnhw.arrays import Floats, Ints

SIZES = {"train": 5000, "validation": 1000, "test": 1000}


def classify(x: Floats, y: Floats) -> Ints:
    left, right = np.hypot(x - 0.25, y - 0.5), np.hypot(x - 0.75, y - 0.5)
    dot = np.minimum(left, right) < 0.1
    return np.where(dot, 2, (left <= 0.25) | ((y > 0.5) & (right > 0.25))).astype(np.int64)


def generate(count: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Samples `(x, y, 1 - x, 1 - y)` and their labels, the classes equally often."""
    labels = rng.permutation(np.arange(count) % 3)
    points = np.empty((count, 2))
    waiting = np.arange(count)
    while len(waiting):
        points[waiting] = rng.random((len(waiting), 2))
        x, y = points[waiting].T
        waiting = waiting[(np.hypot(x - 0.5, y - 0.5) > 0.5) | (classify(x, y) != labels[waiting])]
    return np.hstack([points, 1 - points]), labels
