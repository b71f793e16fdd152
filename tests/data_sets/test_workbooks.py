import datetime
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from support.data_files import everything, load, read, write
from support.data_inputs import INPUTS, series

from snnhw.errors import InputError, SnnhwWarning
from snnhw.signals import limits

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")
TABLE = [["x", "net\nweight", "label"], [1.5, 20, "a, b"], [-2, True, 7], [0.25, "3", "a, b"]]
VALUES = [[1.5, 20], [-2, 1], [0.25, 3]]


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


def edited(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    name = "xl/worksheets/sheet1.xml"
    parts[name], count = re.subn(pattern, replacement, parts[name])
    assert count
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def test_a_workbook_is_read_as_its_csv():
    book, table = read(INPUTS / "workbook.xlsx"), read(INPUTS / "flowers.csv")
    assert np.array_equal(everything(book.samples), everything(table.samples)[:30])
    assert (book.feature_names, list(book.labels)) == (table.feature_names, list(table.labels[:30]))


def test_titles_margins_and_a_wrongly_stated_size(tmp_path):
    path = workbook(tmp_path, Data=[["Harvest 2024"], [], *([None, *row] for row in TABLE)])
    contents = read(edited(path, '<dimension ref="[^"]*"', '<dimension ref="A1:B2"'))
    assert (contents.feature_names, list(contents.labels)) == (
        ("x", "net weight"),
        ["a, b", "7", "a, b"],
    )
    assert everything(contents.samples).tolist() == VALUES
    assert contents.samples.place(0).endswith("line 4")


def test_one_of_several_sheets(tmp_path):
    other = [["x", "label"], [9.5, 0.5], [8, 1.5]]
    path = workbook(tmp_path, Notes=[["by", "Ann"]], Data=TABLE, Old=other, Empty=[])
    with pytest.warns(SnnhwWarning, match="sheet 'Data' is read, and not 'Notes', 'Old'; data"):
        assert everything(read(path).samples).tolist() == VALUES
    assert sorted(
        load(path, sheet="old", task="regression", test=0, validation=0).train.values
    ) == [
        0.5,
        1.5,
    ]
    with pytest.raises(InputError, match=r"no sheet 'New'.*'Notes', 'Data'"):
        read(path, sheet="New")


def test_formulas_need_their_results(tmp_path):
    path = workbook(tmp_path, Data=[["x", "y", "label"], [1, "=A2*2", "a"], [2, 4, "b"]])
    with pytest.raises(InputError, match="cell B2: the formula has no stored result"):
        read(path)
    with pytest.raises(InputError, match="no stored result"):  # as XlsxWriter leaves them
        read(edited(path, "<v ?/>|<v></v>", "<v>0</v>"))
    assert everything(read(edited(path, "<v>0</v>", "<v>2</v>")).samples)[0].tolist() == [1, 2]


def test_dates_are_times_or_left_out(tmp_path):
    start, step = datetime.datetime(2024, 1, 31, 23, 59, 59), datetime.timedelta(seconds=0.5)
    rows = [[n // 4, start + n * step, n, n // 4] for n in range(8)]
    path = workbook(tmp_path, Data=[["recording", "time", "a", "label"], *rows])
    with pytest.warns(SnnhwWarning, match="at 2 a second"):
        assert series(read(path).samples)[1] == [[4], [5], [6], [7]]
    with pytest.warns(SnnhwWarning, match="hold dates: 'time'"):
        assert read(path, layout="features", ignore=["recording"]).feature_names == ("a",)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda path: write(path, path.read_bytes()[:-200]), "damaged or cut-short workbook"),
        (lambda path: edited(path, "</sheetData>", ""), "damaged"),
        (lambda path: edited(path, "^", '<!DOCTYPE a [<!ENTITY b "c">]>'), "XML entities"),
        (lambda path: edited(path, 'r="C4"', 'r="XFD4"'), "limit of 1,000 cells"),
        (lambda path: edited(path, 'row r="4"', 'row r="999999999"'), "limit of 1,000 cells"),
        (lambda path: edited(path, "<sheetData>", " " * 10**5 + "<sheetData>"), "unpacks to over"),
        (lambda path: write(path, b"\xd0\xcf\x11\xe0" + bytes(99)), r"old \(\.xls\)"),
    ],
)
def test_refusals(tmp_path, monkeypatch, change, message):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_CELLS", 1000)
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 10**5)
    with pytest.raises(InputError, match=f"a.xlsx: .*{message}"):
        read(change(workbook(tmp_path, Data=TABLE)))


def test_without_openpyxl_the_command_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"save it as CSV.* -m pip install openpyxl$"):
        read(INPUTS / "workbook.xlsx")


def test_a_decimal_comma_for_text_leaves_true_numbers_alone(tmp_path):
    path = workbook(tmp_path, data=[["x", "label"], [1.125, "a"], ["2,5", "b"]])
    assert everything(read(path, decimal=",").samples).tolist() == [[1.125], [2.5]]
