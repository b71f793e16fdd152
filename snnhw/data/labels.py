"""From labels as a file has them to classes."""

import math
import sys
from collections.abc import Callable, Sequence

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.data.tables.cells import MISSING, fold, parse_number, tidy
from snnhw.errors import InputError
from snnhw.messages import listing, quote, warn
from snnhw.signals.limits import MAX_CLASSES

Place = Callable[[int], str]


def label_column(labels: Array, source: object) -> Array:
    """One label for each sample, from a list, a single column or one-hot rows.

    Rows of fractions stay as they are: those are several quantities.
    """
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    elif labels.ndim == 2 and labels.dtype.kind in "biuf":
        one_hot = ((labels == 1).sum(axis=1) == 1) & ((labels != 0).sum(axis=1) == 1)
        labels = labels.argmax(axis=1) if labels.size and one_hot.all() else labels
    if labels.ndim == 2 and labels.dtype.kind == "f" and np.any(labels != np.floor(labels)):
        return labels
    if labels.ndim != 1 or labels.dtype.kind not in "biufSUO":
        raise InputError(
            f"{source}: expected one label, or a one-hot row, for each sample; got the shape "
            f"{labels.shape} of {labels.dtype}"
            + '. For several quantities, set task to "regression"'
            * (labels.ndim == 2)
        )
    if labels.dtype.kind == "U":
        letters = np.frombuffer(labels.tobytes(), f"{labels.dtype.byteorder}u4")
        if letters.max(initial=0) > sys.maxunicode:  # Python's strings break on these
            raise InputError(f"{source}: the labels are damaged text; save them again")
    return labels


def is_missing(label: str, exact: bool) -> bool:
    return not tidy(label) if exact else fold(label) in MISSING


def label_key(name: str) -> str:
    """The form in which two spellings of a label are the same."""
    text = fold(name)
    return _as_number(text) or text.rstrip(".") or text


def natural_order(name: str) -> tuple[float, str, str]:
    """The sort key that puts numbers first, by value, and then names by the alphabet."""
    number = _as_number(fold(name))
    return (math.inf if number is None else float(number), fold(name), name)


def find_classes(labels: Array, place: Place, exact: bool = False) -> tuple[str, ...]:
    """The classes in their natural order, each under its commonest spelling."""
    names, indices = _spellings(labels, place, exact)
    counts = np.bincount(indices)
    groups: dict[str, list[int]] = {}
    for at in np.argsort(-counts, kind="stable"):
        groups.setdefault(names[at] if exact else label_key(names[at]), []).append(int(at))
    for group in groups.values():
        for other in [at for at in group if names[at] != names[group[0]]][:1]:
            warn(
                f"{place(int((indices == other).argmax()))}: the label {quote(names[other])} is "
                f"taken as {quote(names[group[0]])}; if they differ, set data.exact_labels: true"
            )
    classes = sorted((names[group[0]] for group in groups.values()), key=natural_order)
    if not 2 <= len(classes) <= max(20, len(labels) // 2):
        raise InputError(
            f"{place(0)}: the labels make {len(classes):,} classes ({listing(classes, 3)}) for "
            f"{len(labels):,} samples; set data.label to the column that holds the classes"
        )
    return tuple(classes)


def index_labels(labels: Array, classes: Sequence[str], place: Place, exact: bool = False) -> Ints:
    """Each label's position in `classes`."""
    positions = {name: at for at, name in enumerate(classes)}
    by_key: dict[str, list[int]] = {}
    for name, at in () if exact else positions.items():
        by_key.setdefault(label_key(name), []).append(at)
    names, indices = _spellings(labels, place, exact, classes)
    found = []
    for name in names:
        close = by_key.get(label_key(name), [])
        found.append(positions.get(name, close[0] if len(close) == 1 else -1))
    result = np.array(found, np.int64)[indices]
    if (result < 0).any():
        sample = int(result.argmin())
        raise InputError(
            f"{place(sample)}: the label {quote(names[indices[sample]])} was not seen in training; "
            f"the classes are {listing(classes)}"
        )
    return result


def _as_number(text: str) -> str | None:
    """A number's one spelling, as `1` for 01, 1.0 and 1e0; None for other text."""
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    value = parse_number(text) if text[-1:].isdigit() else None
    if value is None and text[-1:].isdigit():
        value = parse_number(text, ",")
    if value is None or not math.isfinite(value):
        return None
    return str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(value)


def _spellings(
    labels: Array, place: Place, exact: bool, known: Sequence[str] = ()
) -> tuple[list[str], Ints]:
    """The distinct labels as text, and each sample's index into them."""
    if labels.ndim != 1:
        raise InputError(f"{place(0)}: has {labels.shape[1]} labels; give one, or a one-hot row")
    if labels.dtype.kind == "O":
        seen: dict[object, int] = {}
        texts = (label if isinstance(label, bytes) else str(label) for label in labels)
        indices = np.array([seen.setdefault(text, len(seen)) for text in texts], np.int64)
        distinct = list(seen)
    else:
        values, indices = np.unique(labels, return_inverse=True)
        distinct = list(values[: MAX_CLASSES + 1])
    if len(distinct) > MAX_CLASSES:
        raise InputError(
            f"{place(0)}: the labels make more than the limit of {MAX_CLASSES:,} classes; set "
            "data.label to the column that holds the classes"
        )
    names = []
    for at, label in enumerate(distinct):
        try:
            name = tidy(label.decode() if isinstance(label, bytes) else str(label))
            name.encode()
        except UnicodeError:
            where = place(int((indices == at).argmax()))
            raise InputError(f"{where}: the label is not UTF-8 text; save it as that") from None
        if name not in known and is_missing(name, exact):
            raise InputError(
                f"{place(int((indices == at).argmax()))}: the label is missing ({quote(name)}); "
                "fill it in, or set data.missing: drop (tables) or data.exact_labels: true"
            )
        spelt = exact or name.removeprefix("+").isdigit() or name in known
        number = None if spelt else _as_number(name)
        names.append(number if number and "." not in number else name)
    return names, indices
