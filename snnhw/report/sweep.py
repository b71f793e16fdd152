"""The plot of a sweep."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure


def plot_sweep(groups: Mapping[str, Mapping[str, Sequence[float]]]) -> Figure:
    """A row for each setting and a panel for each figure, with every trial and their mean."""
    found = dict.fromkeys(name for group in groups.values() for name in group)
    names = list(found) or ["no result"]
    width = 2.0 * len(names) + 0.08 * max(map(len, groups)) + 0.5
    figure = Figure(figsize=(width, min(1.2 + 0.35 * len(groups), 200)), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for panel, name in zip(panels, names, strict=True):
        for row, group in enumerate(groups.values()):
            if values := group.get(name):
                panel.plot(values, [row] * len(values), "o", color="C0", alpha=0.5)
                panel.plot(np.mean(values), row, "|", color="black", markersize=16)
        panel.set_title(name.replace("_", " "), fontsize=10)
        panel.locator_params(axis="x", nbins=3)
        panel.grid(alpha=0.3)
    panels[0].set_yticks(range(len(groups)), list(groups), parse_math=False)
    panels[0].set_ylim(len(groups) - 0.5, -0.5)
    return figure
