"""Labels that are measured quantities, which a network learns by regression."""

from collections.abc import Sequence

import numpy as np

from snnhw.arrays import Array, Floats
from snnhw.data.config import Task
from snnhw.data.labels import Place
from snnhw.data.tables.cells import find_decimal, have_units, parse_number
from snnhw.errors import InputError
from snnhw.messages import listing, quote, warn

MOST_PLAIN_CLASSES, _MOST_FRACTIONS = 20, 10  # distinct labels that are classes in any case
_MOSTLY = 0.9  # if this share of the labels are numbers, any other is a mistake, and no class


def label_decimal(labels: Array | None, stated: str | None, shown: str | None) -> str | None:
    """The labels' decimal mark: `stated`, or the table's if labels like `1,234` show none."""
    if stated or labels is None or shown is None:
        return stated
    return None if isinstance(find_decimal(enumerate(set(labels)), ".,"), str) else shown


def read_quantities(labels: Array, place: Place, decimal: str | None = None) -> Floats:
    """Parse the labels as finite numbers, in the shape samples × quantities."""
    values = _numbers(labels, decimal)
    if not (good := np.isfinite(values).all(axis=1)).all():
        at = int(good.argmin())
        raise InputError(
            f"{place(at)}: the label {quote(labels[at])} is not a finite number, which regression "
            "needs; correct it or, if the labels are classes, set data.task: classification"
        )
    return values


def is_regression(labels: Array, task: Task, name: str | None, decimal: str | None = None) -> bool:
    """Whether the labels are quantities. It warns when that is a guess."""
    if task != "auto":
        return task == "regression"
    values = _numbers(labels, decimal)
    if np.isfinite(values).mean() < _MOSTLY:
        _warn_of_units(labels)
        return False
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    fractions = int(np.sum(distinct != np.floor(distinct)))
    if labels.ndim == 1 and fractions <= _MOST_FRACTIONS and len(distinct) <= MOST_PLAIN_CLASSES:
        return False
    what = f"data: {'the label ' + quote(name) if name else 'the label'} has {len(distinct):,} "
    what += f"values from {distinct[0]:g} to {distinct[-1]:g}"
    numbered = distinct[0] in (0, 1) and np.all(np.diff(distinct) == 1)
    even = counts.min() >= max(3, counts.max() / 2)
    few = len(distinct) <= len(labels) // 2
    if labels.ndim == 1 and not fractions and few and (numbered or even):
        if not (numbered and even):
            warn(f"{what}, which are taken as classes; for a quantity, set data.task: regression")
        return False
    warn(
        f"{what}, so it is learned as a quantity, by regression; for classes, set data.task: "
        "classification"
    )
    return True


def quantity_names(name: str | None, count: int) -> tuple[str, ...]:
    name = name or "value"
    return (name,) if count == 1 else tuple(f"{name}{n}" for n in range(count))


def require_quantities(values: Floats, names: Sequence[str], source: object) -> Floats:
    if values.shape[1] != len(names):
        raise InputError(
            f"{source}: has {values.shape[1]} labels a sample, and the network predicts "
            f"{listing(names)}; give one for each"
        )
    return values


def _warn_of_units(labels: Array) -> None:
    texts = list(dict.fromkeys(map(str, labels.flat)))
    if len(texts) > MOST_PLAIN_CLASSES and have_units(texts):
        warn(
            f"data: labels such as {listing(texts, 3)} are taken as classes. For a quantity, write "
            "them as plain numbers without a unit; otherwise set data.task: classification"
        )


def _numbers(labels: Array, decimal: str | None) -> Floats:
    """The labels as numbers, samples × columns, with NaN for what is no number."""
    labels = labels.reshape(len(labels), -1)
    if labels.dtype.kind in "biuf":
        return labels.astype(np.float64)
    texts = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in labels.flat]
    distinct = list(dict.fromkeys(texts))
    mark = decimal or find_decimal(enumerate(distinct), ",")
    if not isinstance(mark, str):
        raise InputError(
            f"data: the mark in the label {quote(mark[1])} may be a decimal mark or group "
            "thousands; set data.decimal to '.' or ',', or data.task: classification"
        )
    parsed = {text: parse_number(text, mark) for text in distinct}
    return np.array([parsed[text] for text in texts], np.float64).reshape(labels.shape)
