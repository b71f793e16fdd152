"""Recognising a table in which a recording has many rows, and the part that each column plays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from snnhw.arrays import Ints
from snnhw.data.contents import Request
from snnhw.data.groups import is_constant_in, numbered, repeats
from snnhw.data.tables.camera_columns import are_pixels, camera_columns
from snnhw.data.tables.cells import MISSING, fold, parse_number
from snnhw.data.tables.column_names import PLAIN, likeness
from snnhw.data.tables.columns import (
    find_label,
    free_columns,
    group_column,
    named_label,
    unclear_label,
)
from snnhw.data.tables.dates import are_dates
from snnhw.data.tables.sheet import Sheet
from snnhw.errors import InputError
from snnhw.messages import listing, quote
from snnhw.signals.reading import LongLayout

_FEWEST_POINTS = 4  # points a recording, on average, for a table to be taken for series unasked
_MISTYPED = 0.02  # share of the rows that may have another label than most of their recording
_WHAT = {"events": "a table of spikes", "camera": "a camera's table", "series": "a time series"}


@dataclass(frozen=True)
class Plan:
    layout: LongLayout
    sample: list[int]  # none if the file is one recording
    time: int | None
    columns: list[int]  # the channel; x, y and perhaps the polarity; or the sensors
    label: int | None
    group: int | None
    unused: list[int]
    plain: bool  # whether it is a table of spikes whose names leave no doubt
    stacked: int | None = None  # the column that names each row's sensor


def find_role(sheet: Sheet, role: str) -> int | None:
    """The column that has one of the plain names of `sample`, `time` or `channel`."""
    names = [fold(name) for name in sheet.names]
    found = [at for at, name in enumerate(names) if PLAIN[role].fullmatch(name)]
    found = [at for at in found if names[at] == role] or found
    if len(found) > 1:
        choices = listing(sheet.names[at] for at in found)
        raise InputError(
            f"{sheet.path}: any of {choices} may be the {role}; rename all but one, or set "
            f"data.{role}_column"
        )
    return found[0] if found else None


def find_plan(sheet: Sheet, request: Request, whole_file: bool = False) -> Plan | None:
    """The columns' roles, or None if each row is a sample. A `whole_file` is one recording."""
    if request.options.layout == "features":
        return None
    return _Finder(sheet, request, whole_file).plan()


def _stray_share(labels: Ints, owners: Ints) -> float:
    pairs, counts = np.unique(np.stack([owners, labels]), axis=1, return_counts=True)
    most = np.zeros(owners.max() + 1, np.int64)
    np.maximum.at(most, pairs[0], counts)
    return float(1 - most.sum() / len(owners))


class _Finder:
    def __init__(self, sheet: Sheet, request: Request, whole_file: bool) -> None:
        self.sheet, self.request, self.options = sheet, request, request.options
        self.whole_file = whole_file
        self.trained = request.table
        self.free = free_columns(sheet, request, lenient=whole_file)
        self.group = group_column(sheet, request, lenient=whole_file)
        self.stated = self.options.layout
        if self.stated is None and self.options.channel_column:
            self.stated = "events"
        elif self.stated is None and (self.options.x_column or self.options.polarity_column):
            self.stated = "camera"
        names = [fold(name) for name in sheet.names]
        plain = {
            role: [n for n, x in enumerate(names) if PLAIN[role].fullmatch(x)] for role in PLAIN
        }
        self.plain = (
            self.stated in (None, "events")
            and all(plain.values())
            and not sheet.is_text(plain["channel"][0])
        )
        keyed = self.options.sample_column or self.options.time_column or self.options.rate
        self.required = bool(self.stated or keyed or self.plain or whole_file)

    def plan(self) -> Plan | None:
        sheet = self.sheet
        if not (self.required or (self._likely("sample") and self._likely("time"))):
            return None
        time = self._time()
        layout, columns = self._layout(time)
        if time is None and layout != "series":
            raise self._lacks("time", layout)
        free = [column for column in self.free if column != time and column not in columns]
        label = named_label(sheet, free, self.request)
        sample = self._sample(layout, [column for column in free if column != label], label)
        if sample is None:
            return None
        free = [column for column in free if column != label and column not in sample]
        free = [c for c in free if not likeness(sheet.names[c], "counter")]
        stacked = self._stacked(free, sample, time) if layout == "series" else None
        free = [column for column in free if column != stacked]
        if layout == "series" and self.trained and stacked is None:
            columns = [sheet.require(name, "which training had") for name in self.trained.columns]
            free = [column for column in free if column not in columns]
        if label is None and self.request.labelled:
            label = self._label(layout, free, sample)
            if label is None and layout == "series" and not self.required:
                return None
        free = [column for column in free if column != label]
        if layout == "series" and not columns:
            columns = [column for column in free if self._is_sensor(column)]
            if not columns and not self.required:
                return None
            if not columns:
                raise InputError(
                    f"{sheet.path}: has no column of numbers for a sensor; check data.delimiter"
                )
            free = [column for column in free if column not in columns]
        if not sample and not self.whole_file:
            self._check_one_recording([*free, *([] if label is None else [label])])
        label = label if self.request.labelled else None
        plain = self.plain and layout == "events"
        return Plan(layout, sample, time, columns, label, self.group, free, plain, stacked)

    def _likely(self, role: str, among: Sequence[int] | None = None) -> list[int]:
        """The columns whose names suggest `role`, the likeliest first."""
        label = fold(self.options.label or "label")
        names = {c: self.sheet.names[c] for c in (self.free if among is None else among)}
        scores = {c: likeness(name, role) for c, name in names.items() if fold(name) != label}
        return sorted(filter(scores.__getitem__, scores), key=lambda column: -scores[column])

    def _find(self, role: str, trained: str | None) -> int | None:
        if name := getattr(self.options, f"{role}_column"):
            return self.sheet.require(name, f"which data.{role}_column names")
        if trained is not None and (column := self.sheet.find(trained)) is not None:
            return column
        if self.plain and role in PLAIN:
            return find_role(self.sheet, role)
        if role in self._of_camera:
            return self._of_camera[role]
        return next(iter(self._likely(role)), None)

    @cached_property
    def _of_camera(self) -> dict[str, int]:
        """The roles that the values show, unless a key or the layout says otherwise."""
        options, stated = self.options, self.stated == "camera"
        keys = options.time_column, options.x_column, options.y_column, options.polarity_column
        if any(keys) or options.rate or not (stated or (self.whole_file and not self.stated)):
            return {}
        return camera_columns(self.sheet, self.free, stated)

    def _lacks(self, role: str, layout: str) -> InputError:
        return InputError(
            f"{self.sheet.path}: has no column {role!r}, which {_WHAT[layout]} needs; it has "
            f"{listing(self.sheet.names)}, so set data.{role}_column to the right one"
        )

    def _time(self) -> int | None:
        sheet, trained = self.sheet, self.trained
        if trained and trained.time is None and not self.options.time_column:
            return None
        time = self._find("time", trained.time if trained else None)
        if time is None and self.required and not (trained or self.options.rate):
            dated = (column for column in self.free if are_dates(sheet.glance(column)))
            time = next(dated, None)
            if time is None and not sheet.has_header and 0 in self.free and len(self.free) > 1:
                firsts = np.array([parse_number(cell) for cell in sheet.column(0)], float)
                time = 0 if len(firsts) > _FEWEST_POINTS and (np.diff(firsts) > 0).all() else None
        return time

    def _layout(self, time: int | None) -> tuple[LongLayout, list[int]]:
        """The table's layout, and the columns that give an event's channel."""
        sheet, stated, trained = self.sheet, self.stated, self.trained
        if stated == "series":
            return "series", []
        known = dict(enumerate(trained.columns)) if trained else {}
        of_camera = trained is not None and trained.layout == "camera"
        channel = self._find("channel", None if of_camera else known.get(0))
        x, y, polarity = (
            self._find(role, known.get(at) if of_camera else None)
            for at, role in enumerate(("x", "y", "polarity"))
        )
        pixels = [] if x is None or y is None else [x, y]
        if pixels and polarity is not None and not (of_camera and len(known) == 2):
            pixels.append(polarity)
        if stated == "camera" and (pixels or channel is None or not self.request.trained):
            if not pixels:
                raise self._lacks("x" if x is None else "y", "camera")
            if of_camera and len(pixels) < len(known):
                raise self._lacks("polarity", "camera")
            return "camera", pixels
        if channel is not None and (stated or self.plain):
            return "events", [channel]
        if stated and not pixels:
            raise self._lacks("channel", "events")
        if stated or (time is not None and self._are_pixels(pixels)):
            self.required = self.required or bool(self._likely("sample"))
            return "camera", pixels
        # Beside a channel, a column of values shows readings and not spikes.
        valued = any(fold(sheet.names[column]) in ("value", "reading") for column in self.free)
        if time is not None and channel is not None and sheet.is_whole(channel) and not valued:
            return "events", [channel]
        return "series", []

    def _are_pixels(self, columns: list[int]) -> bool:
        """Whether the columns are x, y and polarity, and not a pen's position and pressure."""
        if len(columns) < 3 or not all(are_pixels(self.sheet, c) for c in columns[:2]):
            return False
        signs = {parse_number(x) for x in self.sheet.glance(columns[2]) if fold(x) not in MISSING}
        return signs <= {0, 1} or signs <= {-1, 1}

    def _ids(self, columns: Sequence[int]) -> Ints:
        ids = np.zeros(len(self.sheet.column(columns[0])), np.int64)
        for column_ids in map(numbered, self.sheet.cells(columns)):
            ids = np.unique(ids * (column_ids.max() + 1) + column_ids, return_inverse=True)[1]
        return ids

    def _sample(self, layout: LongLayout, free: list[int], label: int | None) -> list[int] | None:
        """The columns that name a recording, or None if the rows do not belong to any."""
        sheet, likely = self.sheet, self._likely("sample", free)
        people = self._likely("group", free) + ([] if self.group is None else [self.group])
        if self.whole_file:
            self._check_one_recording(likely)
            return []
        sheet.cells([*likely, *people, *([] if label is None else [label])])
        trained = [sheet.find(name) for name in self.trained.sample] if self.trained else []
        if names := self.options.sample_column:
            choices = [[sheet.require(name, "which data.sample_column names") for name in names]]
        elif trained and trained[-1] is not None:
            choices = [[column for column in trained if column is not None]]
        elif self.plain and (column := find_role(sheet, "sample")) is not None:
            choices = [[column]]
        else:
            if layout == "series" or len(likely) > 1:  # one that never repeats counts the rows
                likely = [c for c in likely if self._ids([c]).max() + 1 < len(sheet.column(c))]
            choices = [likely, *([column] for column in likely)] if likely else []
        fewest = _FEWEST_POINTS if layout == "series" else 2
        for at, chosen in enumerate(choices):
            # Each person's recordings are often numbered from 1 again.
            ids = self._ids(chosen)
            apart = [c for c in people if not is_constant_in(self._ids([c]), ids)]
            choices[at] = chosen = [*apart, *chosen]
            ids = self._ids(chosen)
            stray = 0.0 if label is None else _stray_share(self._ids([label]), ids)
            if repeats(ids, fewest) and stray <= _MISTYPED:  # those are refused by their line
                return chosen
            if layout != "series" and set(free) <= set(chosen) and repeats(ids, _FEWEST_POINTS):
                return chosen  # with no other column, it cannot be a table of features
        if not self.required:
            return None
        if not choices and not self.request.trained:
            raise self._lacks("sample", layout)
        return choices[0] if choices else []

    def _stacked(self, free: list[int], sample: list[int], time: int | None) -> int | None:
        """The column that tells apart the rows of one time, by naming their sensors."""
        sheet, trained = self.sheet, self.trained.stacked if self.trained else None
        if name := self.options.channel_column:
            if time is None:
                raise self._lacks("time", "series")
            return sheet.require(name, "which data.channel_column names")
        if time is None:
            return None
        if trained is not None and (column := sheet.find(trained)) is not None:
            return column
        likely = self._likely("sensor", free)
        return likely[0] if likely and repeats(self._ids([*sample, time]), 1.01) else None

    def _check_one_recording(self, columns: list[int]) -> None:
        """Refuse a file that is read as one recording if a column tells several apart."""
        sheet = self.sheet
        if not self.whole_file and self.trained and not self.trained.sample:
            columns = self._likely("sample", columns)  # the training files had the others too
        for column in columns:
            if (sheet.is_text(column) or sheet.is_whole(column)) and repeats(self._ids([column])):
                fix = "set data.sample_column to the column that names them"
                raise InputError(
                    f"{sheet.path}: would be read as one recording, but column "
                    f"{quote(sheet.names[column])} seems to tell several apart; "
                    f"{'give each a file of its own' if self.whole_file else fix}, or list that "
                    "column in data.ignore"
                )

    def _label(self, layout: LongLayout, free: list[int], sample: list[int]) -> int | None:
        """Find a label that has no telling name: the column with one value a recording."""
        sheet = self.sheet
        if layout != "series" and len(free) < 2:
            return find_label(sheet, free, self.request)
        free = [column for column in free if not likeness(sheet.names[column], "group")]
        sheet.cells(free)
        owners = self._ids(sample) if sample else None
        ids = {column: self._ids([column]) for column in free}
        steady = [
            c for c in free if is_constant_in(ids[c], 0 * ids[c] if owners is None else owners)
        ]
        if self.request.trained:
            return find_label(sheet, steady, self.request)
        steady = [c for c in steady if ids[c].any() and not are_dates(sheet.glance(c))]
        steady = [column for column in steady if sheet.is_text(column)] or steady
        if len(steady) > 1 and (layout != "series" or steady[-1] != free[-1]):
            raise unclear_label(sheet, steady)
        return steady[-1] if steady else None

    def _is_sensor(self, column: int) -> bool:
        sheet, name = self.sheet, self.sheet.names[column]
        if column in map(sheet.find, self.options.keep):
            return True
        if any(likeness(name, role) for role in ("time", "sample", "group", "id")):
            return False
        return not sheet.is_text(column) and not are_dates(sheet.glance(column))
