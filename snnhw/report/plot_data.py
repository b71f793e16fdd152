"""Checks of the plain data that the plots take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from snnhw.arrays import Array
from snnhw.errors import InputError

NAMED_CLASSES = 30  # past this, names no longer fit beside an axis


def checked_pair(what: str, name: str, pair: tuple[ArrayLike, ArrayLike]) -> tuple[Array, Array]:
    first, second = (np.asarray(values, float) for values in pair)
    if first.ndim != 1 or first.shape != second.shape:
        raise InputError(
            f"{what}[{name!r}]: expected two lists of one length, got the shapes {first.shape} "
            f"and {second.shape}"
        )
    return first, second


def entry_names(host: Mapping[str, Any], chip: Mapping[str, Any] | None = None) -> list[str]:
    names = list({**host, **(chip or {})})
    if not names:
        raise InputError("there is nothing to plot; give at least one entry")
    return names
