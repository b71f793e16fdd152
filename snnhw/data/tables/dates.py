"""Dates and times of day in a table's cells."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.data.tables.cells import MISSING, fold
from snnhw.errors import InputError
from snnhw.messages import quote

_MONTH = (
    r"(?:jan(?:uary?)?|feb(?:ruary?)?|mar(?:ch)?|apr(?:il)?|may|ju(?:n[ei]?|l[yi]?)|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_DAY = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?|{_COMPACT}"
    rf"|\d\d?\.?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
)
_MOMENT = re.compile(
    rf"(?:(?P<day>{_DAY})(?:$|t|,? |_)|(?P<days>\d+) days?,? )?"
    r"(?:(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?)?"
)
_OTHER_DATE = re.compile(
    rf"{_COMPACT}(?:[t_ -]?(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d)?z?)?(?:[.,]0+)?"
    rf"|(?:19|20)\d\d-(?:0[1-9]|1[0-2])|{_MONTH}[- ]\d{{2,4}}"
)
_DAY_FORMATS = (
    *("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%d %b %y", "%d %B %Y", "%b %d %Y", "%B %d %Y"),
)


def are_dates(cells: Sequence[str]) -> bool:
    """Whether all that are filled are dates or times of day, such as 2024-01-31 or 20240131."""
    found = False
    for text in map(fold, cells):
        if text not in MISSING:
            if not (_MOMENT.fullmatch(text) or _OTHER_DATE.fullmatch(text)):
                return False
            found = True
    return found


def elapsed_seconds(cells: Sequence[str], owners: Ints, place: Callable[[int], str]) -> Floats:
    """Each row's seconds since the earliest of its recording; NaN for a missing value."""
    days: dict[str, int] = {}
    day, clock = np.zeros(len(cells), np.int64), np.full(len(cells), np.nan)
    for row, text in enumerate(map(fold, cells)):
        if text in MISSING:
            continue
        if not (found := _MOMENT.fullmatch(text)):
            raise _not_a_time(place(row), cells[row])
        day[row], clock[row] = days.setdefault(found["day"] or "", len(days)), _seconds(found)
    readings, firsts = [], np.unique(owners, return_index=True)[1]
    for numbers in _day_numbers(list(days)):
        seconds = 86400.0 * (numbers[day] - numbers[day[firsts]][owners]) + clock
        readings.append(np.round(from_first(seconds, owners), 9))
    if not readings:
        raise _not_a_time(place(0), cells[0])
    for other in readings[1:]:
        if (differs := abs(other - readings[0]) > 0).any():
            row = int(differs.argmax())
            raise InputError(
                f"{place(row)}: in {quote(cells[row])}, the day or the month may come first; "
                "write dates as in 2024-01-31"
            )
    return readings[0]


def from_first(times: Floats, owners: Ints) -> Floats:
    """Times since the earliest of each recording."""
    earliest = np.full(owners.max(initial=0) + 1, np.inf)
    np.fmin.at(earliest, owners, times)
    return np.asarray(times - earliest[owners])


def _seconds(found: re.Match[str]) -> float:
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if found["fraction"] and not found["second"]:  # a spreadsheet's mm:ss.0
        hour, minute, second = 0, hour, minute
    hour += 24 * int(found["days"] or 0)  # of a duration, as pandas writes it
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    if zone := found["zone"]:
        hour, minute = hour - int(zone), minute - int(zone[0] + (found["zone_minute"] or "0"))
    return 3600 * hour + 60 * minute + second + float(f"0.{found['fraction'] or 0}")


def _day_numbers(days: list[str]) -> list[Ints]:
    """The days' ordinal numbers, once for each date format that fits them all."""
    if days in ([], [""]):
        return [np.zeros(1, np.int64)]
    texts, found = [" ".join(re.split(r"[-/., ]+", day)) for day in days], []
    for form in _DAY_FORMATS:
        if "." in days[0] and form.startswith("%m"):  # nobody writes the month first with dots
            continue
        try:
            found.append(np.array([datetime.strptime(text, form).toordinal() for text in texts]))
        except ValueError:
            continue
    return found


def _not_a_time(place: str, cell: str) -> InputError:
    return InputError(
        f"{place}: {quote(cell)} is not a time, or not written like the others; write seconds, or "
        "dates as in 2024-01-31 12:00:00.5"
    )
