"""A text table or a workbook's sheet: its header, and its rows with their line numbers."""

import copy
import csv
import io
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE, BOM_UTF32_BE
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.data.config import ReadOptions
from snnhw.data.formats.idx import unpack
from snnhw.data.tables.cells import (
    MISSING,
    find_decimal,
    fold,
    is_number,
    parse_number,
    parse_plain_numbers,
    shown_mark,
    tidy,
)
from snnhw.data.tables.column_names import LABEL_NAMES
from snnhw.data.tables.comments import Comments, find_comments
from snnhw.data.tables.workbooks import is_workbook, workbook_text
from snnhw.errors import InputError
from snnhw.files import decode_text, find_encoding
from snnhw.messages import listing, quote, warn
from snnhw.signals.limits import MAX_FEATURES, MAX_TABLE_BYTES

Row = tuple[int, list[str]]
_HEAD_ROWS = 60  # from which the layout is found
_HEAD_COLUMNS = 40


@dataclass(frozen=True)
class Columns:
    """Chosen columns of all rows."""

    lines: Ints
    numbers: Floats  # rows × columns; NaN where a value is missing
    texts: list[list[str]]  # by column


class Sheet:
    def __init__(self, path: Path, options: ReadOptions, content: bytes | None = None) -> None:
        """`content` is the start of a text that is still coming, in place of the file's."""
        self.path, self.options, self._top = path, options, 1  # the number of the first line
        self.found: dict[str, str] = {}  # keys that would state what was guessed
        self._cells: dict[int, list[str]] = {}
        self._comments: dict[str, Comments] = {}  # by delimiter
        workbook = content is None and is_workbook(path)
        text = self._workbook_text() if workbook else self._decoded(content)
        if text[:4096].count("\0") > 64:
            raise self._no_table()
        text = text.replace("\0", "").rstrip("\x1a")  # padding, and the end mark of DOS
        stated = re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text)
        self._content = (text[stated.end() :] if stated else text).encode()
        given = "," if workbook else options.delimiter
        self.delimiter = given or (stated[1] if stated else self._find_delimiter())
        head = list(islice(self._parse(self.delimiter), _HEAD_ROWS))
        if not head:
            raise InputError(f"{path}: is empty; export it again")
        header, self._first_line = self._find_header(head)
        self.head = [cells for line, cells in head if line >= self._first_line]
        if not self.head:
            raise InputError(f"{path}: has no rows of data; export it again")
        width = _usual_width(self.head)
        if width > MAX_FEATURES:
            raise InputError(f"{path}: has {width:,} columns; the limit is {MAX_FEATURES:,}")
        self.has_header = header is not None
        if header is None:
            header = [str(column + 1) for column in range(width)]
        elif len(header) == width - 1 and all(cells[-1].strip() for cells in self.head):
            firsts = [cells[0] for cells in self.head]
            if len(set(firsts)) == len(firsts):
                header = ["", *header]  # R names no column for its row names
        header[0] = re.sub(r"^#\s+(?=\S)", "", header[0])  # NumPy's savetxt
        self.names = [tidy(name) for name in header]
        while len(self.names) > 1 and self._is_padding(len(self.names) - 1):
            self.names.pop()
        self._columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            self._columns.setdefault(_name_key(name), []).append(column)

    def following(self, content: bytes, line: int) -> "Sheet":
        """Later lines of the same table, from the one of that number."""
        return self._with(decode_text(content, self.path, self._encoding).encode(), line)

    def until_a_fault(self, numbers: Sequence[int]) -> Iterator["Sheet"]:
        """Itself or, before the error of a row that cannot be read, the rows above that."""
        try:
            self.read(numbers, [])
        except InputError as error:
            found = re.match(rf"{re.escape(str(self.path))}: line (\d+)", str(error))
            lines = self._content.splitlines(True)[: int(found[1]) - self._top if found else 0]
            if any((above := self._with(b"".join(lines), self._top))._rows()):
                yield above
            raise
        yield self

    def _with(self, content: bytes, line: int) -> "Sheet":
        other = copy.copy(self)
        other._content, other._top, other._cells = content, line, {}
        return other

    def find(self, name: str) -> int | None:
        """The column of that name. Letter case and spacing count only if they must."""
        found = self._columns.get(_name_key(name), [])
        if len(found) > 1:
            found = [column for column in found if self.names[column] == name] or found
        if len(found) > 1:
            raise InputError(f"{self.path}: two columns are named {quote(name)}; rename one")
        return found[0] if found else None

    def require(self, name: str, why: str) -> int:
        column = self.find(name)
        if column is None:
            raise InputError(
                f"{self.path}: has no column {quote(name)}, {why}; it has {listing(self.names)}"
            )
        return column

    def is_margin(self, column: int) -> bool:
        """Whether a column has neither name nor values, as beside a table in a spreadsheet."""
        return self._is_padding(column) and not any(map(str.strip, self.column(column)))

    def glance(self, column: int) -> list[str]:
        """A column's first cells."""
        return [tidy(cells[column]) if column < len(cells) else "" for cells in self.head]

    def cells(self, columns: Sequence[int]) -> list[list[str]]:
        """All cells of those columns. They are kept, as each reading goes through the file."""
        if new := [column for column in dict.fromkeys(columns) if column not in self._cells]:
            self._cells |= zip(new, self.read([], new).texts, strict=True)
        return [self._cells[column] for column in columns]

    def column(self, column: int) -> list[str]:
        return self.cells([column])[0]

    def is_text(self, column: int) -> bool:
        """Whether most of a column's first values are no numbers."""
        if parse_plain_numbers(self.glance(column), ".") is not None:
            return False
        cells = self._filled_cells(column)
        numbers = sum(map(is_number, cells))
        words = sum(parse_number(cell) is None and not is_number(cell) for cell in cells)
        return words > numbers  # "none" and "-" may be either

    def is_whole(self, column: int) -> bool:
        """Whether a column's first values are whole numbers, from 0."""
        return all(re.fullmatch(r"\d+([.,]0*)?", cell) for cell in self._filled_cells(column))

    def _filled_cells(self, column: int) -> list[str]:
        cells = [cell for cell in self.glance(column) if fold(cell) not in MISSING]
        later = (tidy(x) for x in ([] if cells else self.column(column)) if fold(x) not in MISSING)
        return cells or list(islice(later, _HEAD_ROWS))

    def shown_decimal(self) -> str | None:
        """The decimal mark of the first rows, if they show one."""
        cells = (cell for row in self.head for cell in row[:_HEAD_COLUMNS])
        return next(filter(None, map(shown_mark, cells)), None)

    def place(self, line: int, column: int | None = None) -> str:
        at = "" if column is None else f", column {quote(self.names[column])}"
        return f"{self.path}: line {line}{at}"

    def read(self, numbers: Sequence[int], texts: Sequence[int]) -> Columns:
        """Read in blocks, so that a large table is never held as single cells."""
        decimal = self.options.decimal or self._find_decimal(numbers)
        lines: list[int] = []
        blocks = []
        words: list[list[str]] = [[] for _ in texts]
        rows = self._rows()
        while block := list(islice(rows, 1 + 50_000 // len(self.names))):
            lines += [line for line, _ in block]
            for column, into in zip(texts, words, strict=True):
                into += [cells[column] for _, cells in block]
            values = parse_plain_numbers([row[c] for _, row in block for c in numbers], decimal)
            if values is None:
                values = np.array([self._number(row, c, decimal) for row in block for c in numbers])
            blocks.append(values.reshape(len(block), len(numbers)))
        return Columns(np.array(lines), np.concatenate(blocks), words)

    def _workbook_text(self) -> str:
        text, chosen = workbook_text(self.path, self.options.sheet, self.options.decimal or ".")
        self.found |= {} if chosen is None else {"sheet": chosen}
        return text

    def _decoded(self, given: bytes | None) -> str:
        content = unpack(self.path, MAX_TABLE_BYTES) if given is None else given
        if b"\0\0" in content[:64] and not content.startswith(
            (BOM_UTF16_LE, BOM_UTF16_BE, BOM_UTF32_BE)
        ):
            raise self._no_table()
        fix = "set data.encoding to its code page (cp1251 or cp932, say), or save it as UTF-8"
        self._encoding = find_encoding(content, self.path, self.options.encoding, fix)
        if self._encoding == "cp1252":
            self.found["encoding"] = self._encoding
        return decode_text(content, self.path, self._encoding, fix)

    def _no_table(self) -> InputError:
        return InputError(
            f"{self.path}: is not a table or another format that snnhw reads; save a table as CSV, "
            "sound as WAV, an image as PNG or an array as .npy"
        )

    def _number(self, row: Row, column: int, decimal: str) -> float:
        line, cell = row[0], row[1][column]
        value = parse_number(cell, decimal)
        if value is not None:
            return value
        fix = "correct it, or list the column in data.ignore or data.categories"
        if is_number(cell):
            fix = f"the file's decimal mark is {decimal!r}, so use that throughout"
        elif self.is_text(column):
            fix = "write plain numbers, or list the column in data.ignore, or make it data.label"
        elif line == self._first_line or cell == self.names[column]:
            fix += "; or remove a row of units or a second header, or set data.header_line"
        raise InputError(f"{self.place(line, column)}: {quote(cell)} is not a number; {fix}")

    def _rows(self) -> Iterator[Row]:
        width = len(self.names)
        for line, cells in self._parse(self.delimiter):
            if line < self._first_line:
                continue
            if len(cells) < width or "".join(cells[width:]).strip():
                raise InputError(
                    f"{self.place(line)}: has {len(cells)} fields where the table has {width}; "
                    f"correct or remove the row, and quote text that holds {self.delimiter!r}"
                )
            yield line, cells

    def _parse(self, delimiter: str) -> Iterator[Row]:
        """The rows that are not empty, each with the line on which it starts."""
        text = self._lines(delimiter)
        lines = map(str.strip, text) if delimiter == " " else text
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line, before = self._top, self._top - 1
        try:
            for cells in reader:
                if before + reader.line_num > line and _swallows_rows(cells, delimiter):
                    raise csv.Error("a quoted field runs over the rows after it")
                if any(map(str.strip, cells)) and not cells[0].startswith("```"):
                    yield line, cells
                line = before + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.place(line)}: {error}; look for an open quote") from None

    def _lines(self, delimiter: str) -> Iterator[str]:
        def lines() -> Iterator[str]:
            return io.TextIOWrapper(io.BytesIO(self._content), "utf-8")

        if delimiter not in self._comments:  # once, since later lines of a live table may be few
            comments = find_comments(lines(), delimiter)
            if stated := self.options.header_line:
                comments = replace(comments, header=next(islice(lines(), stated - 1, None), None))
            self._comments[delimiter] = comments
        uncommented = self._comments[delimiter].uncommented
        return map(uncommented, lines()) if b"#" in self._content else lines()

    def _is_padding(self, column: int) -> bool:
        """Whether a column has no name and starts empty. `_rows` refuses a row that fills it."""
        return not (self.has_header and self.names[column]) and not any(self.glance(column))

    def _find_delimiter(self) -> str:
        """The delimiter that gives most rows the same width, and most cells a number."""
        scores, shapes = {}, {}
        for delimiter in "\t;,| ":
            try:
                rows = [cells for _, cells in islice(self._parse(delimiter), _HEAD_ROWS)]
            except InputError:
                continue
            if rows and (width := _usual_width(rows)) > 1:
                even = [cells[:_HEAD_COLUMNS] for cells in rows if len(cells) == width]
                numeric = float(np.mean([is_number(cell) for cells in even for cell in cells]))
                if delimiter != " " or numeric >= 0.4:
                    scores[delimiter] = len(even) / len(rows) * (numeric + 0.01)
                    shapes[delimiter] = (len(even) / len(rows), width) if numeric else (0, 0)
        # Cutting at decimal commas gives many numbers too, but fewer even rows or columns.
        if "," in scores and any(
            shapes.get(other, (0, 0)) > shapes[","] > (0, 0) for other in ";\t"
        ):
            del scores[","]
        return max(scores, key=scores.__getitem__, default=",")

    def _find_header(self, head: list[Row]) -> tuple[list[str] | None, int]:
        """The header, if there is one, and the line from which every row must be data."""
        if (stated := self.options.header_line) is not None:
            if stated and stated not in dict(head):
                raise InputError(f"{self.place(stated)}: is no header; correct data.header_line")
            return dict(head).get(stated), stated + 1
        body = [cells for _, cells in head[len(head) // 2 :]]
        filled = max(map(_filled, body))
        numeric = [
            column
            for column in range(min(_usual_width(body), _HEAD_COLUMNS))
            if 2 * sum(column < len(row) and is_number(row[column]) for row in body) >= len(body)
        ]

        def is_data(cells: list[str]) -> bool:
            numbers = [column for column in numeric if is_number("".join(cells[column:][:1]))]
            whole = len(cells) >= filled and 2 * _filled(cells) > filled
            return bool(numbers) and (whole or numbers[0] == 0)

        start = next((at for at, (_, cells) in enumerate(head) if is_data(cells)), 0)
        line, first = head[start]
        known = {*LABEL_NAMES, fold(self.options.label or "label")}
        if any(fold(cell) in known and not is_number(cell) for cell in first) and not any(
            set(first) & set(cells) & known for _, cells in head[start + 1 :]
        ):
            return first, line + 1
        # Of the rows above the data, the fullest is the header, and those before it are titles.
        above = max(head[:start], key=lambda row: _filled(row[1]), default=None)
        unnamed_index = above and len(first) == len(above[1]) == 2 and not above[1][0].strip()
        if above and (2 * _filled(above[1]) > filled or unnamed_index):
            return above[1], above[0] + 1
        counted = [cell.strip() for cell in first if is_number(cell)]
        if len(counted) >= 3 and counted == [str(column) for column in range(len(counted))]:
            warn(f"{self.place(line)}: taken as a header; if it is data, set data.header_line: 0")
            return first, line + 1
        if not numeric and len(first) > 1 and (len(head) == 1 or _heads_text(head[start:])):
            return first, line + 1
        return None, line

    def _find_decimal(self, columns: Sequence[int]) -> str:
        quoted_or_split = self.delimiter != "," or b'"' in self._content
        if self.delimiter != ";" and not (quoted_or_split and b"," in self._content):
            return "."
        cells = ((line, cells[column]) for line, cells in self._rows() for column in columns)
        found = find_decimal(cells, ".," if self.delimiter == ";" else ",")
        if isinstance(found, str):
            return found
        raise InputError(
            f"{self.place(found[0])}: the mark in {quote(found[1])} may be a decimal mark or group "
            "thousands; set data.decimal to '.' or ','"
        )


def _name_key(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", fold(name))


def _heads_text(rows: list[Row]) -> bool:
    """Whether, in a table of words alone, the first row has none of those that recur below it."""
    first, *others = (cells for _, cells in rows)
    columns = [[fold(row[at]) for row in others if at < len(row)] for at in range(len(first))]
    recurs = any(2 * len(set(cells)) <= len(cells) for cells in columns)
    return recurs and not any(fold(x) in cells for x, cells in zip(first, columns, strict=True))


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= len(cells) - 1 for line in later_lines)


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _usual_width(rows: list[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))
