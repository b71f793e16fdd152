"""What becomes of the columns that are no plain numbers, in a table and a data frame alike."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from snnhw.arrays import Ints
from snnhw.data.groups import is_constant_in, names_recordings
from snnhw.data.tables.categories import why_no_category
from snnhw.data.tables.column_names import likeness
from snnhw.data.tables.dates import are_dates

Column = TypeVar("Column")  # its position, or its name


@dataclass(frozen=True)
class Uses(Generic[Column]):
    left_out: dict[Column, str]  # with what each holds
    owners: list[Column]  # those that seem to name recordings
    telling: list[Column]  # those from which the label follows


def is_named_like_ids(name: str) -> bool:
    return any(likeness(name, role) for role in ("sample", "id", "group"))


def find_uses(
    name: Callable[[Column], str],
    cells: Callable[[Column], Sequence[str]],
    texts: Collection[Column],
    dated: Collection[Column],
    ids: Mapping[Column, Ints],
    labels: Ints | None,
) -> Uses[Column]:
    """`dated` start with dates. `ids` number the cells of all that may hold ids or categories."""
    owners = [column for column in ids if names_recordings(name(column), ids[column], labels)]
    left_out = {column: "dates" for column in dated if are_dates(cells(column))}
    for column in set(texts) - left_out.keys():
        why = why_no_category(name(column), cells(column))
        if why := why or ("ids" if column in owners else None):
            left_out[column] = why
    telling = [x for x in ids if labels is not None and is_constant_in(labels, ids[x])]
    return Uses(left_out, owners, telling)
