"""Signs that the rows of a table of recordings are not what its columns' names suggest."""

import numpy as np

from snnhw.data.tables.long_columns import Plan
from snnhw.data.tables.long_rows import Rows
from snnhw.data.tables.sheet import Sheet
from snnhw.errors import InputError
from snnhw.messages import listing, quote, warn

_FULL = 0.9  # share of the pairs of a time and a channel that have a row in a full grid
_FEWEST_TIMES = 4  # times a recording, on average, for a full grid to mean anything
_USUAL_ROWS = 10  # rows a recording usually has, from which one with a single row stands out


def refuse_readings(rows: Rows, sheet: Sheet, plan: Plan) -> None:
    """Refuse readings that look like spikes: every channel has a row at every time."""
    values = [c for c in plan.unused if not sheet.is_text(c) and len(set(sheet.column(c))) > 1]
    if not values or rows.times is None:
        return
    moments = len(np.unique(rows.owners + 1j * rows.times))
    channels = len(np.unique(rows.values))
    if channels < 2 or moments < _FEWEST_TIMES * len(rows.ids):
        return
    if len(rows.owners) >= _FULL * moments * channels:
        raise InputError(
            f"{sheet.path}: every {quote(rows.names[0])} has a row at every time, so the rows are "
            f"no spikes. If {listing(sheet.names[c] for c in values)} holds readings, set "
            f"data.layout: series and data.channel_column: {rows.names[0]}. If it marks the "
            "spikes, keep only their rows. Otherwise list it in data.ignore"
        )


def warn_of_strays(rows: Rows, plan: Plan) -> None:
    """Warn of a recording with a single row, which may be a mistyped name or a row of totals."""
    sizes = np.bincount(rows.owners, minlength=len(rows.ids))
    strays = sizes == 1
    if plan.layout != "series":  # a single spike may be all there was
        numbered = np.array([name.isdigit() for name in rows.ids])
        strays &= ~numbered & (numbered.mean() > 0.5)
    if strays.any() and np.median(sizes) >= _USUAL_ROWS:
        warn(
            f"{rows.place(int(strays.argmax()))}: has only one row, where most recordings have "
            f"{np.median(sizes):,.0f}; correct its name, or remove the row"
        )
