"""Predictions as a CSV table that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence


def no_spike_marker(classes: Sequence[str]) -> str:
    """The text that marks a sample without output spikes; it is no class's name."""
    marker = "(no spike)"
    while marker in classes:
        marker = f"({marker})"
    return marker


def as_text(cell: str) -> str:
    """A cell with an apostrophe before what a spreadsheet would run. -1 stays a number."""
    formula = cell.lstrip().startswith(("=", "+", "-", "@", "＝", "＋", "－", "＠"))
    return f"'{cell}" if formula and not re.fullmatch(r"[-+]\d+(\.\d+)?", cell) else cell


def table_csv(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    plain = csv.writer(text, lineterminator="\n")
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in (header, *rows):
        # Some spreadsheets split at semicolons or tabs, which could start a formula mid-cell.
        writer = quoted if re.search(r"[;\t\r]", "".join(row)) else plain
        writer.writerow(map(as_text, row))
    return text.getvalue()
