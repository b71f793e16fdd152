"""Samples that belong together, such as one speaker's, and signs that a table has such."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.data.labels import Place, label_key
from snnhw.data.tables.cells import MISSING, fold
from snnhw.data.tables.column_names import likeness
from snnhw.errors import InputError
from snnhw.messages import quote, warn

NO_GROUP, BY_FOLDER = "none", "folder"
FLATTERS = "so the test figures may be too good"
_FEWEST_IDS = 10  # needed in a column whose name does not show that it holds ids


def group_name(group: str | None) -> str | None:
    return None if group == NO_GROUP else group


def group_keys(cells: Sequence[object] | Array, place: Place) -> Array:
    """Each sample's group, in the form in which names are compared."""
    texts = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in cells]
    keys = {text: label_key(text) for text in set(texts)}
    for at, text in enumerate(texts):
        if keys[text] in MISSING or text == "None":
            raise InputError(f"{place(at)}: the group is missing; fill it in")
    return np.array([keys[text] for text in texts], object)


def numbered(cells: Sequence[object] | Array) -> Ints:
    """Number the cells, with one number for those that differ only in case and the like."""
    keys: dict[str, int] = {}
    found = {x: keys.setdefault(label_key(str(x)), len(keys)) for x in dict.fromkeys(cells)}
    return np.array([found[cell] for cell in cells], np.int64)


def is_constant_in(values: Ints, owners: Ints) -> bool:
    """Whether each owner's rows all have one value."""
    last = np.zeros(owners.max(initial=0) + 1, values.dtype)
    last[owners] = values
    return bool((last[owners] == values).all())


def repeats(ids: Ints, times: float = 2) -> bool:
    """Whether there are several ids, with at least `times` rows each on average."""
    return bool(1 < ids.max(initial=0) + 1 <= len(ids) / times)


def names_recordings(name: str, ids: Ints, labels: Ints | None) -> bool:
    """Whether a column's values repeat as the ids of recordings would, with one label each."""
    if labels is None or not is_constant_in(labels, ids):
        return False
    if likeness(name, "sample") or likeness(name, "id"):
        return repeats(ids, 1.5)
    count, classes = ids.max() + 1, labels.max() + 1
    in_runs = np.count_nonzero(np.diff(ids)) + 1 == count
    many = count >= _FEWEST_IDS and (in_runs or count >= 3 * classes)
    return bool(many) and repeats(ids, 3)


def warn_of_groups(source: object, columns: Mapping[str, Ints], key: str = "data.group") -> bool:
    """Warn of the first column that seems to name people with several samples each, if any."""
    for name, ids in columns.items():
        if likeness(name, "group") and repeats(ids, 1.2):
            otherwise = f", or to {NO_GROUP} to split at random" * (key == "data.group")
            warn(
                f"{source}: column {quote(name)} seems to name {ids.max() + 1:,} people or other "
                f"groups, whose samples are spread over training and test, {FLATTERS}; set {key} "
                f"to that column to keep each in one split{otherwise}"
            )
            return True
    return False


def groups_of_paths(names: Sequence[str], group: str, folder: Path) -> Array:
    """Each file's group. `names` are paths from `folder`, which has the classes' folders."""
    if group == BY_FOLDER:
        pattern, lack = re.compile("^[^/]+/([^/]+)/"), "lies in no folder inside its class's"
    else:
        try:
            pattern, lack = re.compile(group), f"does not match {quote(group)}"
        except re.error as error:
            raise InputError(f"data.group: is no regular expression ({error})") from None
    fix = (
        f"set data.group to {BY_FOLDER} for files such as CLASS/GROUP/1.wav, or to a regular "
        "expression with the group's name in brackets, such as '([^/_]+)_[^/]*$' for "
        "CLASS/GROUP_1.wav"
    )
    if not pattern.groups:
        raise InputError(f"data.group: {quote(group)} gives no part of a file's path; {fix}")
    groups = []
    for name in names:
        if not (found := pattern.search(name)):
            raise InputError(f"{folder / name}: {lack}, so it has no group; {fix}")
        groups.append("/".join(fold(part or "") for part in found.groups()))
    return np.array(groups, object)


def warn_of_inner_folders(names: Sequence[str], folder: Path) -> None:
    """Warn of folders of one name in several classes, which are likely speakers or sessions."""
    parts = [name.split("/") for name in names]
    pairs = {(levels[0], levels[1]) for levels in parts if len(levels) > 2}
    inner = {name for _, name in pairs}
    if all(len(levels) > 2 for levels in parts) and 1 < len(inner) < len(pairs):
        warn(
            f"{folder}: the classes share folders such as {quote(min(inner))}, whose files are "
            f"spread over training and test, {FLATTERS}; set data.group to {BY_FOLDER} to keep "
            f"each in one split, or to {NO_GROUP} to split at random"
        )
