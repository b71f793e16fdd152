"""How figures look, and how users' text gets into them."""

import base64
import io
from collections.abc import Sequence
from typing import Any, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from snnhw.messages import ignoring

INK, MUTED, FAINT = "#1c2430", "#5b6675", "#e3e7ed"
# Told apart with any colour vision; the marks differ in shape too.
HOST, CHIP = "#1f63b5", "#e0700b"
SERIES = (HOST, CHIP, "#17917a", "#a4509b")
WIDTH = 9.6  # inches


def printable(text: object, longest: int | None = None) -> str:
    """Text that SVG and a reader can take: invisible characters are spelt out."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
    if longest is None or len(shown) <= longest:
        return shown
    # Long names tend to differ at their ends.
    return f"{shown[: longest // 2]}…{shown[-((longest - 1) // 2) :]}"


def panels(
    rows: int, columns: int, height: float, width: float = WIDTH, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot knows nothing of, and its axes row by row."""
    figure = Figure((width, height), layout="constrained", facecolor="white")
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    cast(Any, figure.get_layout_engine()).set(wspace=0.05, hspace=0.04)
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color("#aab2be")
        axes.tick_params(color="#aab2be", labelcolor=MUTED, labelsize=9)
        axes.set_axisbelow(True)
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set(color=MUTED, fontsize=9.5)
    return figure, grid


def title(axes: Axes, text: object) -> None:
    axes.set_title(printable(text, 48), loc="left", fontsize=10, color=INK)


def legend(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    """One row above the panels, from pairs of an artist and its name."""
    handles, names = zip(*entries, strict=True)
    drawn = figure.legend(
        handles, [" "] * len(names), loc="outside upper right",
        ncols=len(entries), frameon=False, fontsize=9.5, labelcolor=INK,
    )  # fmt: skip
    # Named afterwards, as Matplotlib before 3.10 drops a name that starts with an underscore.
    for text, name in zip(drawn.get_texts(), names, strict=True):
        text.set_text(printable(name, 40))


def finished(figure: Figure) -> Figure:
    """Keep Matplotlib from reading any of the figure's text as mathematics or TeX."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
        text.set_usetex(False)
    return figure


def as_data_url(figure: Figure) -> str:
    """SVG for an `img` element, in which a browser runs nothing. The browser draws the text."""
    buffer = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "snnhw", "svg.image_inline": True}
    with matplotlib.rc_context(settings), ignoring("Glyph .* missing|Matplotlib currently does"):
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(buffer, format="svg", dpi=160, metadata=nothing)
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
