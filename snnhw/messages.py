"""What warnings and error messages share."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import cast

from snnhw.errors import HELD_WARNINGS, SnnhwWarning
from snnhw.python_names import in_callers_terms

NOT_FINITE = "holds a value that is missing (NaN), infinite or beyond float32; correct it"


def warn(message: str, stacklevel: int = 2) -> None:
    if (held := HELD_WARNINGS.get()) is None:
        with suppress(ValueError):  # the stack is not so deep
            # A decorator's frame is not the caller's line.
            stacklevel += sys._getframe(stacklevel).f_globals.get("__name__") == "contextlib"
        warnings.warn(in_callers_terms(message), SnnhwWarning, stacklevel=stacklevel + 1)
    else:
        held.append(message)


@contextmanager
def ignoring(message: str) -> Iterator[None]:
    """Hide a library's warnings that start with this pattern.

    `catch_warnings` swaps the whole list of filters, which threads then restore in the wrong order.
    """
    entry = "ignore", re.compile(message), Warning, None, 0
    filters = cast(list[object], warnings.filters)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)


def quote(text: object) -> str:
    """Users' text, short, on one line, and with no character that a terminal would obey."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(names: Iterable[object], most: int = 8) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return (", ".join(map(quote, names[:most])) or "none") + more
