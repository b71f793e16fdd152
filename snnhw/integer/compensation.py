"""Rounding whose errors cancel on data, after Frantar and others (GPTQ, arXiv 2210.17323).

A voltage that sums thousands of spikes leaves its weights few levels. But the sources' activities
are strongly correlated, so what one weight loses in rounding, the next ones can make up for.
"""

import numpy as np

from snnhw.arrays import Floats

_DAMPING = 0.1  # of the activities' variance, so that few samples are not fitted too closely
_BLOCK = 1024  # sources that make up for each other; the time grows with its square


def compensated(levels: Floats, activity: Floats, largest: int) -> Floats:
    """Each weight rounded up or down. `activity` is samples × sources, and `levels` has a row for
    each neuron. What lies beyond `largest` stays there, to be clipped and counted.
    """
    nearest = np.rint(levels)
    held = np.abs(nearest) <= largest
    low = np.where(held, np.maximum(np.floor(levels), -largest), nearest)
    high = np.where(held, np.minimum(np.ceil(levels), largest), nearest)
    order = np.argsort(-np.square(activity).sum(axis=0), kind="stable")  # the busiest first
    for sources in np.split(order, range(_BLOCK, len(order), _BLOCK)):
        x, left = activity[:, sources], levels[:, sources].T.copy()
        # Where every sample is alike, the variance alone would leave no inverse.
        if not (variance := max(x.var(axis=0).mean(), 1e-3 * np.square(x).mean())):
            continue
        moments = x.T @ x / len(x) + _DAMPING * variance * np.eye(len(sources))
        shares = np.linalg.cholesky(np.linalg.inv(moments))
        for n, source in enumerate(sources):
            nearest[:, source] = np.clip(np.rint(left[n]), low[:, source], high[:, source])
            left[n:] -= np.outer(shares[n:, n] / shares[n, n], left[n] - nearest[:, source])
    return np.asarray(nearest)
