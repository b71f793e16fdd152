"""Which lines of a text table are comments. A header or a row may start with `#` as well."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from statistics import mode

from snnhw.data.tables.cells import is_number
from snnhw.data.tables.column_names import has_a_role

_GLANCED = 60


@dataclass(frozen=True)
class Comments:
    delimiter: str
    width: int = 0  # of the lines without `#`; 0 if there are none
    numeric: bool = False  # whether those start with a number
    header: str | None = None  # the comment that names the columns, as NumPy's savetxt writes it

    def uncommented(self, line: str) -> str:
        """The line as the table has it. A comment is blank, so that lines keep their numbers."""
        if not (self.width and _is_marked(line)):
            return line
        if line == self.header:
            return line.lstrip("# ") if self.delimiter == " " else line
        fields = len(_fields(line, self.delimiter))
        spaced, misfit = line.lstrip().startswith(("# ", "#!")), fields != self.width
        # One sign is too little: `#ff0000`, `# 7` and `#N/A` are cells, and a row may be cut short.
        return "\n" if spaced + misfit + self.numeric >= 2 or (misfit and fields == 1) else line


def find_comments(lines: Iterable[str], delimiter: str) -> Comments:
    lines, above, rows = filter(str.strip, lines), [], []
    for line in lines:
        if not _is_marked(line):
            plain = (x for x in lines if not _is_marked(x))
            rows = [_fields(x, delimiter) for x in (line, *islice(plain, _GLANCED))]
            break
        above.append(line)
    if not rows:
        return Comments(delimiter)
    numbers = [is_number(cells[0]) for cells in rows]
    comments = Comments(delimiter, mode(map(len, reversed(rows))), 2 * sum(numbers) > len(rows))
    headers = [line for line in above if _names_columns(line, comments)]
    headless = numbers[0] or 2 * sum(map(is_number, rows[0])) > len(rows[0])
    return replace(comments, header=headers[-1]) if headers and headless else comments


def _names_columns(line: str, comments: Comments) -> bool:
    spaced = comments.delimiter == " "
    names = _fields(line.lstrip("# ") if spaced else line, comments.delimiter)
    fits = len(names) == comments.width and 2 * sum(map(bool, names)) > len(names)
    return fits and (not spaced or any(map(has_a_role, names)))  # any sentence has spaces


def _is_marked(line: str) -> bool:
    return line.lstrip(" ").startswith("#")


def _fields(line: str, delimiter: str) -> list[str]:
    text = line.strip() if delimiter == " " else line
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) or [""]
    except csv.Error:  # the reader proper reports it, with its line
        return [text]
