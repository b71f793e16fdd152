"""A sheet of an Excel workbook, as the CSV text that it would be saved as."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from snnhw.data.formats.extras import import_extra
from snnhw.data.tables.cells import fold
from snnhw.errors import InputError, refusing
from snnhw.messages import listing, quote, warn
from snnhw.signals import limits

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_GLANCED_ROWS = 200


def is_workbook(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            if file.read(2) != b"PK":
                return False
            with zipfile.ZipFile(file) as archive:
                return "xl/workbook.xml" in archive.namelist()
    except Exception:  # a damaged archive is known by its name alone
        return path.is_file() and path.suffix.lower() in (".xlsx", ".xlsm")


def workbook_text(path: Path, name: str | None, decimal: str) -> tuple[str, str | None]:
    """The text, with a line for each row; and the sheet's name, if it was one of several."""
    openpyxl = import_extra("openpyxl", f"{path}: is an Excel workbook", "save it as CSV")
    damaged = f"{path}: is a damaged or cut-short workbook; save it again, as .xlsx or CSV"
    # openpyxl has no error of its own for damage.
    with refusing(damaged, Exception), path.open("rb") as file:
        has_formulas = _inspect(path)
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheet, others = _choose(book, name, path)
            rows = list(_rows(sheet, path, decimal))
            if has_formulas:
                with closing(openpyxl.load_workbook(file, read_only=True)) as formulas:
                    _check_formulas(sheet, formulas[sheet.title], path)
    if others:
        warn(
            f"{path}: the sheet {quote(sheet.title)} is read, and not {listing(others)}; "
            "data.sheet chooses another"
        )
    width, text = max(map(len, rows), default=0), io.StringIO()
    if width * len(rows) > limits.MAX_WORKBOOK_CELLS:
        raise _too_many_cells(path)
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue(), sheet.title if others else None


def _inspect(path: Path) -> bool:
    """Refuse what would unpack or expand beyond the limit. Say whether it may have formulas."""
    with zipfile.ZipFile(path) as archive:
        parts = [x for x in archive.infolist() if not x.filename.startswith("xl/media/")]
        if sum(part.file_size for part in parts) > limits.MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{path}: unpacks to over the limit of {limits.MAX_WORKBOOK_BYTES:,} bytes for a "
                "workbook; save the sheet as CSV"
            )
        formulas = False
        for part in parts:
            content = archive.read(part)
            if part.filename.endswith((".xml", ".rels")) and b"<!ENTITY" in content:
                raise InputError(f"{path}: defines XML entities, as no workbook does; save as CSV")
            formulas = formulas or bool(_FORMULA.search(content))
    return formulas


def _choose(book: Any, name: str | None, path: Path) -> tuple[Any, list[str]]:
    """The sheet of that name, or the visible one with the most numbers; and others with content."""
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size, and the rest would be lost
    if name is not None:
        for sheet in book.worksheets:
            if fold(sheet.title) == fold(name):
                return sheet, []
        raise InputError(
            f"{path}: has no sheet {quote(name)}, which data.sheet names; it has "
            f"{listing(sheet.title for sheet in book.worksheets)}"
        )
    sizes = {}
    for sheet in book.worksheets:
        rows = islice(sheet.iter_rows(values_only=True), _GLANCED_ROWS)
        if values := [value for row in rows for value in row if value is not None]:
            numbers = sum(not isinstance(value, str) for value in values)
            sizes[sheet] = (sheet.sheet_state == "visible", numbers + len(values) / 2)
    best = max(sizes, key=sizes.__getitem__, default=book.worksheets[0])
    return best, [sheet.title for sheet in sizes if sheet is not best]


def _rows(sheet: Any, path: Path, decimal: str) -> Iterator[list[str]]:
    cells = 0
    for values in sheet.iter_rows(values_only=True):
        if (cells := cells + max(len(values), 1)) > limits.MAX_WORKBOOK_CELLS:
            raise _too_many_cells(path)
        row = [_text(value, decimal) for value in values]
        while row and not row[-1]:
            row.pop()
        yield row


def _text(value: object, decimal: str) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return f"{value:.15g}".replace(".", decimal)  # the digits that Excel keeps
    return "" if value is None else " ".join(str(value).split())


def _check_formulas(results: Any, formulas: Any, path: Path) -> None:
    """Refuse formulas without results: programs that do not calculate store none, or all 0."""
    formulas.reset_dimensions()
    cells = [
        result
        for stored, written in zip(results.iter_rows(), formulas.iter_rows(), strict=True)
        for result, cell in zip(stored, written, strict=True)
        if cell.data_type == "f"
    ]
    unknown = [cell for cell in cells if cell.value is None and cell.data_type == "n"]
    stale = getattr(results.parent.calculation, "fullCalcOnLoad", False)
    if stale and all(cell.value == 0 for cell in cells):
        unknown = cells
    if unknown:
        raise InputError(
            f"{path}: sheet {quote(results.title)}, cell {unknown[0].coordinate}: the formula has "
            "no stored result; recalculate and save the workbook in Excel or LibreOffice, or write "
            "values in place of formulas"
        )


def _too_many_cells(path: Path) -> InputError:
    return InputError(
        f"{path}: the sheet spans over the limit of {limits.MAX_WORKBOOK_CELLS:,} cells; delete "
        "stray cells far from the table, or save it as CSV"
    )
