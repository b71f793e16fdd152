"""What the text of a table's cell stands for: a name, a number or a missing value."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from snnhw.arrays import Floats

MISSING = frozenset(
    ["", "?", "na", "n/a", "nan", "<na>", "null", "#n/a", "#div/0!", "#value!", "#ref!", "#num!"]
)
_MISSING_NUMBER = MISSING | {"-", "--", ".", "none"}
_WORDS = {"true": 1.0, "false": 0.0, "inf": math.inf, "infinity": math.inf}
_INVISIBLE = re.compile("[\x00\u200b\u200e\u200f\u2060\ufeff]|\x1b\\[[0-9;]*m")
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,' ’]\d{3})+(\.\d*)?")
_WITH_UNIT = re.compile(r"[-+]?[$€£]? ?[-+]?[\d.,' ]*\d ?(%|[$€£]|°?[a-zμ/]{1,7}|°)?")
_SWAP_MARKS = str.maketrans(".,", ",.")


def tidy(text: str) -> str:
    """The text without stray spaces and invisible marks, and with accents stored one way."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def fold(text: str) -> str:
    """The form in which names are compared."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number; NaN for a missing value; None for other text."""
    text = fold(text).replace("−", "-")
    if text in _MISSING_NUMBER:
        return math.nan
    if text in _WORDS:
        return _WORDS[text]
    if decimal == ",":
        text = text.translate(_SWAP_MARKS)
    if _GROUPED.fullmatch(text):
        text = re.sub("[,' ’]", "", text)
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    value = parse_number(text)
    if value is None and "," in text and not text.endswith(","):
        value = parse_number(text, ",")
    return value is not None and not math.isnan(value)


def have_units(texts: Sequence[str]) -> bool:
    """Whether the first hundred texts are all like `5 kg`, `$5` or `5`."""
    return all(_WITH_UNIT.fullmatch(fold(text)) for text in texts[:100])


def parse_plain_numbers(cells: list[str], decimal: str) -> Floats | None:
    """Parse cells that hold nothing but plain numbers, quickly; None for any others."""
    joined = "".join(cells)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    if decimal == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


def shown_mark(cell: str) -> str | None:
    """The only decimal mark with which the cell is a number, if there is one."""
    fits = [mark for mark in ".," if parse_number(cell, mark) is not None]
    return fits[0] if len(fits) == 1 else None


def find_decimal(cells: Iterable[tuple[int, str]], doubted: str) -> str | tuple[int, str]:
    """The decimal mark that the first telling cell shows.

    `1,234` tells nothing. If no cell tells, and such a cell holds one of the `doubted` marks, the
    result is that cell with its line.
    """
    doubt = None
    for line, cell in cells:
        if "," in cell or "." in cell:
            if mark := shown_mark(cell):
                return mark
            if doubt is None and is_number(cell) and any(mark in cell for mark in doubted):
                doubt = (line, cell)
    return doubt or "."
