"""The columns of a camera's table that has no header, told by their values."""

import numpy as np

from snnhw.arrays import Floats
from snnhw.data.tables.cells import is_number, parse_number
from snnhw.data.tables.sheet import Sheet

_FEWEST_EVENTS = 5
_EVEN = 0.25  # share of the usual step by which that of a sensor's clock may differ


def camera_columns(sheet: Sheet, free: list[int], stated: bool) -> dict[str, int]:
    """The time, x, y and polarity, if the values show them. Of the pixel's two, x comes first."""
    if sheet.has_header or len(free) != 4 or len(sheet.head) < _FEWEST_EVENTS:
        return {}
    if not all(is_number(cell) for column in free for cell in sheet.glance(column)):
        return {}
    values = dict(zip(free, sheet.read(free, []).numbers.T, strict=True))
    signs = [c for c in free if any(np.isin(values[c], x).all() for x in ((0, 1), (-1, 1)))]
    rising = [c for c in free if c not in signs and (np.diff(values[c]) >= 0).all()]
    if len(signs) != 1 or not rising:
        return {}
    time = max(rising, key=lambda column: len(np.unique(values[column])))  # an edge's x rises too
    x, y = (column for column in free if column not in (time, *signs))
    if not (are_pixels(sheet, x) and are_pixels(sheet, y)) or (
        _is_even(values[time]) and not stated
    ):
        return {}
    return {"time": time, "x": x, "y": y, "polarity": signs[0]}


def are_pixels(sheet: Sheet, column: int) -> bool:
    """Whether a column starts with whole numbers from 0, also as savetxt's `1.400e+01`."""
    decimal = sheet.shown_decimal() or "."
    values = (parse_number(cell, decimal) for cell in sheet.glance(column))
    return sheet.is_whole(column) or all(x is not None and x >= 0 and x % 1 == 0 for x in values)


def _is_even(times: Floats) -> bool:
    """Whether rows come by a clock, as a pen's position and contact do, and events do not."""
    steps = np.diff(times)
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) < _EVEN * usual) > 0.5)
