"""What warnings and error messages share."""

import warnings
from collections.abc import Iterable

from snnhw.errors import SnnhwWarning
from snnhw.python_names import in_callers_terms

NOT_FINITE = "holds a value that is missing (NaN), infinite or beyond float32; correct it"


def warn(message: str, stacklevel: int = 2) -> None:
    warnings.warn(in_callers_terms(message), SnnhwWarning, stacklevel=stacklevel + 1)


def quote(text: object) -> str:
    """Users' text, short, on one line, and with no character that a terminal would obey."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(names: Iterable[object], most: int = 8) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return (", ".join(map(quote, names[:most])) or "none") + more
