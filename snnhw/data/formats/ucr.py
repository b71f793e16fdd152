"""The time series archives' text files: `.ts`, and UCR's tables with the class first."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from snnhw.arrays import Array
from snnhw.data.config import Task
from snnhw.data.contents import Contents, Request
from snnhw.data.formats.arrays import series_contents
from snnhw.data.formats.idx import unpack
from snnhw.data.labels import label_key
from snnhw.data.tables.columns import starts_with_classes
from snnhw.data.tables.sheet import Sheet
from snnhw.errors import InputError
from snnhw.files import decode_text, find_encoding
from snnhw.messages import quote, warn
from snnhw.signals.limits import MAX_TABLE_BYTES

_HEADER = re.compile(
    r"^\s*@(problemname|classlabel|targetlabel|timestamps|univariate)\b", re.I | re.M
)
_TRAIN = re.compile(r"(?<=_)train(?=\.\w+(\.gz)?$)", re.I)
_FEWEST_POINTS = 8
_SMOOTH = 0.5  # the correlation of neighbouring columns, from which they are points in time


def is_ts(path: Path) -> bool:
    start = (
        unpack(path, 2**15, only_start=True)
        .replace(b"\0", b"")
        .replace(b"\r", b"\n")
        .decode("latin-1")
    )
    return bool(_HEADER.search(start.lstrip("ï»¿ÿþ")))


def _test_beside(path: Path) -> Path | None:
    """`X_TEST.ts` for `X_TRAIN.ts`."""
    names = (_TRAIN.sub(word, path.name) for word in ("TEST", "test", "Test"))
    return next(
        (path.with_name(x) for x in names if x != path.name and path.with_name(x).is_file()), None
    )


def read_ts(path: Path, request: Request) -> Contents:
    content, fix = unpack(path, MAX_TABLE_BYTES), "set data.encoding"
    text = decode_text(content, path, find_encoding(content, path, request.options.encoding, fix))
    keys: dict[str, str] = {}
    series, labels, places = [], [], []
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if line.startswith("@"):
            key, value, *_ = *line[1:].lower().split(), "", ""
            keys[key] = value
        elif "data" in keys and line and line[0] not in "#%":
            if keys.get("timestamps") == "true":
                raise InputError(
                    f"{path}: has time stamps, which are not read from .ts; save it as a table "
                    "with the columns recording, time, label and one for each sensor"
                )
            places.append(f"{path}: line {number}")
            fields = line.split(":")
            if "true" in (keys.get("classlabel"), keys.get("targetlabel")):
                labels.append(fields.pop())
            series.append(_points(fields, places[-1]))
    if not series:
        raise InputError(f"{path}: has no series after a line @data; export it again")
    return _contents(path, series, labels, places, request, keys.get("targetlabel") == "true")


def _points(fields: list[str], place: str) -> Array:
    sensors = [field.replace("?", "nan").split(",") for field in fields]
    if len(set(map(len, sensors))) != 1:
        raise InputError(
            f"{place}: expected sensors of one length, each ended by a colon, and then the label; "
            "correct it"
        )
    try:
        return np.array(sensors, np.float64).T
    except ValueError:
        wrong = next((x for cells in sensors for x in cells if not _is_float(x)), "")
        raise InputError(f"{place}: {quote(wrong)} is not a number; correct it") from None


def _is_float(cell: str) -> bool:
    return bool(re.fullmatch(r"\s*[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan)\s*", cell, re.I))


def is_ucr(sheet: Sheet, request: Request) -> bool:
    """Whether each row is a series, after its class. Only a table without a header is."""
    options = request.options
    if sheet.has_header or len(sheet.names) <= _FEWEST_POINTS or request.table:
        return False
    if request.trained:
        return request.rate is not None
    if options.label not in (None, "1") or options.layout or options.ignore or not request.labelled:
        return False
    if not starts_with_classes(sheet):
        return False
    rows = sheet.read(range(1, len(sheet.names)), []).numbers
    if _TRAIN.search(sheet.path.name) or np.isnan(rows[:, -1]).any():
        return True
    scores = (rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-30)
    return bool(np.mean(scores[:, 1:] * scores[:, :-1]) > _SMOOTH)


def read_ucr(sheet: Sheet, request: Request) -> Contents:
    first = {label_key(cell) for cell in sheet.glance(0)}
    labelled = not request.trained or first <= set(map(label_key, request.classes))
    labelled |= bool(request.quantities and request.labelled)
    if not (request.trained or request.options.label):
        warn(
            f"{sheet.path}: each row is read as a class and then a series; data.label names "
            "another column for the class"
        )
    table = sheet.read(range(labelled, len(sheet.names)), [0])
    places = [sheet.place(line) for line in table.lines]
    series = list(table.numbers[:, :, None])
    return _contents(sheet.path, series, table.texts[0] * labelled, places, request, False)


def _contents(
    path: Path,
    series: Sequence[Array],
    labels: list[str],
    places: list[str],
    request: Request,
    quantity: bool,
) -> Contents:
    contents = series_contents(series, places.__getitem__, request)
    given = np.array(labels, object) if labels and request.labelled else None
    task: Task = "regression" if quantity else "classification"
    return replace(contents, labels=given, task=task, test=_test_beside(path))
