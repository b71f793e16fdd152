import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data_files import everything, load, read, write
from support.data_inputs import INPUTS

from snnhw.data.encoder_fit import fit_encoder
from snnhw.data.load import load_samples
from snnhw.errors import InputError, SnnhwWarning, quietly
from snnhw.files import decode_text
from snnhw.signals.config import EncoderConfig

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")

ROWS = [[1.5, 20.0], [2.25, 1300.5], [-3.0, 7.0], [4.75, 0.125]]
LABELS = ["rosé", "red", "rosé", "red"]
CLEAN = "size,net weight,label\n1.5,20,rosé\n2.25,1300.5,red\n-3,7,rosé\n4.75,0.125,red\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "grouped german": GERMAN.replace("1300", "1.300"),
    "grouped english": CLEAN.replace("1300.5", '"1,300.5"'),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "title": "Harvest, 2024\n\n" + CLEAN,
    "padded title": "Harvest,,\n,,\n" + CLEAN,
    "group names": "Measured,,\n" + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n-3", "\n\n  \n,,\n-3") + ",,\n\n",
    "empty last column": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "typographic minus": CLEAN.replace("-", "−"),
    "split accent": CLEAN.replace("é", "e\u0301", 1),
    "savetxt": "# " + CLEAN,
}


@pytest.fixture
def table(tmp_path):
    return lambda content, name="table.csv": write(tmp_path / name, content)


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_saved_table_reads_like_the_clean_one(table, form):
    path = table(SAVED_AS[form])
    contents = read(path)
    assert contents.feature_names == ("size", "net weight")
    assert everything(contents.samples).tolist() == ROWS
    assert load(path, validation=0, test=0).classes == ("red", "rosé")


@pytest.mark.parametrize("header", [",", "Unnamed: 0,", "ID,", "patient_id,", ""])
def test_an_index_column_is_no_feature(table, header):
    first, *rows = CLEAN.splitlines()
    path = table("\n".join([header + first, *(f"{n},{row}" for n, row in enumerate(rows, 7))]))
    with pytest.warns(SnnhwWarning, match="names the rows"):
        samples = read(path).samples
    assert everything(samples).tolist() == ROWS
    assert list(samples.ids) == ["7", "8", "9", "10"]


def test_a_table_without_a_header_loses_no_row(table):
    contents = read(table(CLEAN.partition("\n")[2]))
    assert everything(contents.samples).tolist() == ROWS
    assert list(contents.labels) == LABELS
    assert contents.feature_names == ()


def test_columns_named_by_numbers_are_a_header(table):
    assert read(table("400,410,label\n1,2,0\n3,4,1\n")).feature_names == ("400", "410")
    path = table("0,1,2\n5,6,0\n7,8,1\n")
    with pytest.warns(SnnhwWarning, match="taken as a header"):
        assert len(read(path, label=2).samples) == 2
    assert len(read(path, label=3, header_line=0).samples) == 3


@pytest.mark.parametrize("word", ["rosé", "grün", "Größe", "niño", "côté"])
def test_the_code_page_of_windows_is_guessed_aloud(table, word):
    path = table(CLEAN.replace("rosé", word).encode("cp1252"))
    with pytest.warns(SnnhwWarning, match=f"code page cp1252, which gives '{word}'"):
        assert list(read(path).labels) == [word, "red"] * 2


@pytest.mark.parametrize(
    ("word", "page"),
    [("красный", "cp1251"), ("赤ワイン", "cp932"), ("rosé", "mac_roman"), ("grün", "cp850")],
)
def test_another_code_page_is_asked_for(table, word, page):
    path = table(CLEAN.replace("rosé", word).encode(page))
    with pytest.raises((InputError, SnnhwWarning), match=r"(?i)is not utf-8.*data\.encoding"):
        read(path)
    assert read(path, encoding=page).labels[0] == word
    with pytest.raises(InputError, match="encoding 'rot13'"):
        read(path, encoding="rot13")


def test_two_encodings_in_one_file_show_in_the_warning(table):
    with pytest.warns(SnnhwWarning, match="which gives 'rosÃ©'"):
        read(table(CLEAN.encode() + "1,2,rosé\n".encode("cp1252")))


@given(
    st.lists(st.tuples(st.floats(-99, 99), st.sampled_from(["a", "µm", "grün", "€5"])), min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
)
def test_any_table_is_decoded_as_it_was_encoded(rows, encoding):
    text = "x;label\n" + "\n".join(f"{value:.3f};{word}" for value, word in rows)
    with quietly():
        assert decode_text(text.encode(encoding), "a.csv") == text


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_a_mark_that_may_group_thousands_is_asked_for(table, mark, other):
    path = table(f"a;label\n1{mark}234;x\n5{mark}678;y\n")
    with pytest.raises(InputError, match=r"line 2.*data\.decimal"):
        read(path)
    assert everything(read(path, decimal=mark).samples)[0, 0] == np.float32(1.234)
    assert everything(read(path, decimal=other).samples)[0, 0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.25", ""), "line 3, column 'size': the value is missing"),
        (CLEAN.replace("2.25", "#DIV/0!"), "line 3, column 'size': the value is missing"),
        (CLEAN.replace("2.25", "2 kg"), "line 3, column 'size': '2 kg' is not a number"),
        (CLEAN.replace("2.25", "2_5"), "line 3, column 'size': '2_5' is not a number"),
        (CLEAN.replace("2.25", "2,25"), "line 3: has 4 fields"),
        (CLEAN.replace(",1300.5", ""), "line 3: has 2 fields"),
        (CLEAN.replace("5,red", "5,NA"), "line 3: the label is missing"),
        (CLEAN.replace("label\n", "label\ncm,kg,\n"), "line 2.*units"),
        (CLEAN.replace("net weight", "size"), "two columns are named 'size'"),
        (CLEAN.replace("5,red", '5,"red', 1), "line 3: a quoted field runs over"),
        (CLEAN + CLEAN, "line 6.*second header"),
        (GERMAN.replace("4,75", "4.75"), "line 5.*decimal mark is ','"),
        ("1.5\n2,3,a\n4,5,b\n6,7,a\n", "line 1: has 1 fields"),
        ("a,sex,alive\n1,m,0\n2,m,1\n3,f,1\n", "any of 'sex', 'alive' may be the label"),
        ("a,label\n1,x\n2,x\n", "1 classes"),
        ("a,label\n" + "".join(f"0.5,k{n}\n" for n in range(30)), "30 classes"),
        ("size,weight,label\n", "no rows"),
        ("", "is empty"),
        (b"PAR1....", "Parquet"),
        (b"\x80\x04K\x01.", "pickle"),
    ],
)
def test_refusals_name_the_row_and_the_cause(table, content, message):
    with pytest.raises(InputError, match=message):
        load(table(content))


def test_dropped_rows_are_counted(table):
    path = table(CLEAN.replace("2.25", "n/a") + "1,2,\n")
    with pytest.warns(SnnhwWarning, match=r"missing value: 2 \(line 3, 6\)"):
        samples = read(path, missing="drop").samples
    assert everything(samples).tolist() == [ROWS[0], *ROWS[2:]]
    assert list(samples.ids) == [0, 2, 3]


def test_spellings_of_a_label_are_merged_aloud_or_kept_apart(table):
    path = table("x,label\n5,Red\n2,red\n3,red\n4,blue\n")
    with pytest.warns(SnnhwWarning, match="line 2: the label 'Red' is taken as 'red'"):
        assert load(path, validation=0, test=0).classes == ("blue", "red")
    assert load(path, validation=0, test=0, exact_labels=True).classes == ("blue", "Red", "red")


def test_numbers_as_labels_are_in_order_of_value(table):
    path = table("x,label\n5,10\n2,2.0\n3,-1\n4,2\n")
    assert load(path, validation=0, test=0).classes == ("-1", "2", "10")


def test_a_guessed_label_is_announced(table):
    with pytest.warns(SnnhwWarning, match="column 'c' is taken as the label"):
        read(table("a,b,c\n1,2,0\n3,4,1\n"))


def test_a_table_past_the_limit_is_refused_while_unpacking(table, monkeypatch):
    monkeypatch.setattr("snnhw.data.tables.sheet.MAX_TABLE_BYTES", 1000)
    with pytest.raises(InputError, match="over 1,000 bytes"):
        read(table(gzip.compress(b"1,2\n" * 1000)))


@given(
    st.lists(
        st.lists(st.floats(-1e6, 1e6, width=32), min_size=3, max_size=3), min_size=2, max_size=8
    ),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " ."]),
)
def test_numbers_come_back_exactly(table, rows, marks):
    delimiter, decimal = marks
    lines = [[f"{value:.9e}".replace(".", decimal) for value in row] + ["k"] for row in rows]
    text = "\n".join(delimiter.join(line) for line in [["a", "b", "c", "label"], *lines])
    assert everything(read(table(text)).samples).tolist() == rows


class TestForAModel:
    @pytest.fixture
    def samples(self, table):
        dataset = load(table(CLEAN), validation=0, test=0)
        encoder = fit_encoder(EncoderConfig(), dataset, 2.0)
        return lambda text, **more: load_samples(
            table(text, "new.csv"), encoder, dataset.classes, **more
        )

    def test_columns_are_matched_by_name(self, samples):
        split = samples("colour,note,NET_WEIGHT,Size\nRED,a,20,1.5\nrosé,b,7,2\n")
        assert everything(split).tolist() == [[1.5, 20], [2, 7]]
        assert split.labels.tolist() == [0, 1]

    def test_one_row_without_a_label(self, samples):
        split = samples("size,net weight\n1.5,20\n")
        assert everything(split).tolist() == [[1.5, 20]]
        assert split.labels is None

    def test_a_missing_column_is_named(self, samples):
        with pytest.raises(InputError, match="no column 'net weight'"):
            samples("size,height\n1,2\n")

    def test_an_unseen_label_matters_only_where_labels_are_read(self, samples):
        text = CLEAN.replace("5,red", "5,white")
        with pytest.raises(InputError, match="line 3: the label 'white' was not seen"):
            samples(text)
        assert len(samples(text, labelled=False)) == 4

    def test_clipped_values_are_counted(self, samples):
        with pytest.warns(SnnhwWarning, match=r"clipped to it: 2 \(first at .*line 3"):
            samples("size,net weight\n1,5\n9,-1\n")

    @pytest.mark.parametrize("value", ["inf", "1e39"])
    def test_infinity_is_refused_by_row(self, samples, value):
        with pytest.raises(InputError, match=r"line 3: .*infinite"):
            samples(f"size,net weight\n1,5\n{value},5\n")


def test_a_file_that_was_saved_again_as_utf8_is_not_read_in_its_old_code_page(tmp_path):
    path = write(tmp_path / "a.csv", "x,label\n1.5,grün\n2.5,rot\n")
    with pytest.warns(SnnhwWarning, match="is UTF-8, so it is not read as cp1252"):
        assert read(path, encoding="cp1252").labels[0] == "grün"


def test_an_unknown_format_is_not_blamed_on_its_encoding(tmp_path):
    with pytest.raises(InputError, match="is not a table or another format"):
        read(write(tmp_path / "a.au", b".snd\0\0\0\x2c" + bytes(range(256))))


def test_a_german_export_has_the_values_of_the_clean_file():
    with pytest.warns(SnnhwWarning, match="cp1252, which gives 'Länge'"):
        german = read(INPUTS / "windows-1252.csv")
    assert np.array_equal(
        everything(german.samples), everything(read(INPUTS / "flowers.csv").samples)
    )
    assert list(german.labels[:2]) == ["grün", "versicolor"]


def test_a_row_of_totals_is_no_sample_in_silence(tmp_path):
    rows = "".join(f"{n + 0.5},{n % 3},{10 * n}\n" for n in range(10))
    with pytest.warns(SnnhwWarning, match="line 12: is the sum of the rows above"):
        read(write(tmp_path / "a.csv", f"x,y,target\n{rows}50,9,450\n"))
