"""A table of labels, whose rows are matched with the samples by name or else by order."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.data.config import ReadOptions
from snnhw.data.contents import Contents, Request
from snnhw.data.tables.column_names import likeness
from snnhw.data.tables.columns import find_label, named_label
from snnhw.data.tables.long_columns import find_role
from snnhw.data.tables.long_rows import sample_name
from snnhw.data.tables.sheet import Sheet
from snnhw.errors import InputError
from snnhw.messages import listing, quote, warn

_UNKNOWN = -1
_DISTINCT = 0.9  # share of distinct cells in a column of sample names; the rest are mistakes


def read_label_table(path: Path, contents: Contents, options: ReadOptions) -> Array:
    sheet = Sheet(path, ReadOptions(label=options.label, encoding=options.encoding))
    samples, request = contents.samples, Request(sheet.options)
    ids = samples.ids if samples.ids is not None and samples.ids.dtype.kind == "O" else None
    known, key = _known_names(contents), find_role(sheet, "sample")
    if key is None and ids is not None:
        key = _naming_column(sheet, known, named_label(sheet, _others(sheet, None), request))
    label = find_label(sheet, _others(sheet, key), request)
    if label is None:
        raise InputError(f"{path}: has no column of labels; add one named `label`")
    labels = np.array(sheet.column(label), object)
    if key is None:
        if ids is not None:
            _check_order(sheet, label, ids, contents.files)
        # Above a column of names, only the count shows a header.
        header = not sheet.has_header and len(labels) == len(samples) + 1
        return labels[1:] if header and labels[0] not in labels[1:] else labels
    names = sheet.column(key)
    positions = _look_up(names, known)
    if not sheet.has_header and positions[0] == _UNKNOWN:  # a header, in a table of words alone
        labels, names, positions = labels[1:], names[1:], positions[1:]
    if not (contents.files and contents.parts):  # or else it may cover the other splits too
        _refuse_unknown(names, positions, path)
    labels, positions = labels[positions != _UNKNOWN], positions[positions != _UNKNOWN]
    counts = np.bincount(positions, minlength=len(samples))
    if (counts != 1).any():
        at = int((counts != 1).argmax())
        name = "" if ids is None else f", under the name {quote(ids[at])}"
        raise InputError(
            f"{samples.place(at)}: has {counts[at]} labels in {path}; give it one{name}"
        )
    return np.asarray(labels[np.argsort(positions)])


def sample_positions(names: Sequence[str], contents: Contents, path: Path) -> Ints:
    """Where the samples of those names are. Samples without names are numbered from 0."""
    positions = _look_up(names, _known_names(contents))
    _refuse_unknown(names, positions, path)
    return positions


def _known_names(contents: Contents) -> dict[str, int]:
    """Each sample's position by name. A file also goes without folder or suffix, if unique."""
    samples = contents.samples
    names = list(map(str, range(len(samples)) if samples.ids is None else samples.ids))
    known: dict[str, int] = {}
    # Another split may have a file of the same name.
    paths = [*map(PurePosixPath, names)] if contents.files and not contents.parts else []
    for short in ([x.stem for x in paths], [x.name for x in paths]):
        keys = list(map(_key, short))
        counts = Counter(keys)
        known |= {key: at for at, key in enumerate(keys) if counts[key] == 1}
    return known | {_key(name): at for at, name in enumerate(names)}


def _key(name: str) -> str:
    return sample_name(name.replace("\\", "/").strip().removeprefix("./"))


def _look_up(names: Sequence[str], known: dict[str, int]) -> Ints:
    return np.array([known.get(_key(name), _UNKNOWN) for name in names], np.int64)


def _refuse_unknown(names: Sequence[str], positions: Ints, path: Path) -> None:
    if (positions == _UNKNOWN).any():
        name = quote(names[int(positions.argmin())])
        raise InputError(f"{path}: the data has no sample {name}; correct or remove it")


def _others(sheet: Sheet, key: int | None) -> list[int]:
    return [column for column, name in enumerate(sheet.names) if column != key and name]


def _naming_column(sheet: Sheet, known: dict[str, int], label: int | None) -> int | None:
    """The column that names most of the samples, whatever its own name."""
    # A counter of the rows would match numbered samples by chance.
    columns = [
        column
        for column, name in enumerate(sheet.names)
        if column != label and (not likeness(name, "counter") or sheet.is_text(column))
    ]
    named = {
        column: len(set(_look_up(cells, known).tolist()) - {_UNKNOWN})
        for column, cells in zip(columns, sheet.cells(columns), strict=True)
        if len(sheet.names) > 1 and len(set(cells)) > _DISTINCT * len(cells)
    }
    enough = [column for column in named if 2 * named[column] > len(set(known.values()))]
    return max(enough, key=named.__getitem__, default=None)


def _check_order(sheet: Sheet, label: int, ids: Array, files: bool) -> None:
    """Refuse or warn of labels without names, whose order may not be that of the samples."""
    others = [sheet.names[column] for column in _others(sheet, label)]
    fix = f"add a column `sample` with names such as {quote(ids[0])}"
    if files and others:
        raise InputError(f"{sheet.path}: none of {listing(others)} names the files; {fix}")
    if files or any(likeness(name, role) for name in others for role in ("sample", "id")):
        warn(
            f"{sheet.path}: does not name the samples, so its labels go to them in the order "
            f"{listing(ids, 4)}; to be sure, {fix}"
        )
