import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data_files import as_lists, everything, load, read, write
from support.data_inputs import INPUTS, csv_text, later, stored_encoder

from snnhw.data.memory import as_split, make_dataset
from snnhw.errors import InputError, SnnhwWarning
from snnhw.formats.version_1 import holds_encoder
from snnhw.signals.encoders import encode
from snnhw.signals.input_checks import check_split

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")
ROWS = [(("red", "blue", "none")[n % 3], n, "SL"[n // 6], "ab"[n % 2]) for n in range(12)]
NAMES = ("colour=blue", "colour=none", "colour=red", "x", "size=L", "size=S")
WHOLE = {"validation": 0, "test": 0}


class Frame(dict):
    """What is used of a pandas frame."""

    columns = property(list)

    def __len__(self):
        return len(next(iter(self.values())))


@pytest.fixture
def table(tmp_path):
    return lambda text, name="a.csv": write(tmp_path / name, text)


@pytest.fixture
def dataset(table):
    with pytest.warns(SnnhwWarning, match="each category: 'colour', 'size'$"):
        return load(table(csv_text("colour,x,size,label", ROWS)), **WHOLE)


def test_the_informative_column_is_encoded_unless_it_is_ignored():
    with pytest.warns(SnnhwWarning, match="'colour' alone gives the label"):
        contents = read(INPUTS / "categories.csv")
    assert contents.feature_names == ("x", "colour=blue", "colour=green", "colour=red")
    assert everything(contents.samples)[:3, 1:].tolist() == [[0, 0, 1], [0, 1, 0], [1, 0, 0]]
    assert contents.unused == ()
    ignored = load(INPUTS / "categories.csv", ignore=["colour"])
    assert (ignored.feature_names, holds_encoder(stored_encoder(ignored))) == (("x",), True)


def test_a_later_file_with_some_of_the_categories(table, dataset):
    encoder = stored_encoder(dataset)
    assert (dataset.feature_names, holds_encoder(encoder)) == (NAMES, False)
    split = later(table("Size,x,colour\nl,2, RED\n", "new.csv"), encoder)
    assert everything(split).tolist() == [[0, 0, 1, 2, 1, 0]]
    with pytest.warns(SnnhwWarning, match="no header"):
        split = later(table("blue,2,S,b\nred,3,S,b\n", "new.csv"), encoder, dataset.classes)
    assert (everything(split)[0].tolist(), split.labels[0]) == ([1, 0, 0, 2, 0, 1], 1)


@pytest.mark.parametrize(("cell", "note"), [("pink", "not have: 'pink'"), ("", "has no value")])
def test_an_unseen_or_missing_category_is_none_of_them(table, dataset, cell, note):
    path = table(f"colour,x,size\nred,1,S\n{cell},2,S\n", "new.csv")
    with pytest.warns(SnnhwWarning, match=f"line 3: column 'colour'.*{note}"):
        assert everything(later(path, stored_encoder(dataset)))[1].tolist() == [0, 0, 0, 2, 0, 1]


def test_a_data_set_with_other_categories_is_refused(table, dataset):
    text = csv_text("colour,x,size,label", ROWS).replace("blue", "white")
    other = load(table(text, "b.csv"), categories=["colour", "size"], **WHOLE)
    with pytest.raises(InputError, match=r"differs .* in its categories"):
        check_split(stored_encoder(dataset), other.train)


@pytest.mark.parametrize("extent", ["per_feature", "shared", (-5.0, 20.0)])
def test_a_population_spends_one_channel_on_a_category(dataset, extent):
    encoder = stored_encoder(dataset, "population", neurons=4, width=2.0, range=extent)
    assert (encoder.channels, check_split(encoder, dataset.train)) == (3 + 4 + 2, 0)
    (spikes,) = as_lists(encode(encoder, np.array([[0, 0, 1, 5, 1, 0]])))
    assert [spike for spike in spikes if not 3 <= spike[1] < 7] == [(0, 2), (0, 7)]


def test_one_column_of_decimal_commas_among_words(table):
    contents = read(table("x;colour;label\n0,35;red;a\n1,5;blue;b\n"), categories="colour")
    assert everything(contents.samples).tolist() == [[np.float32(0.35), 0, 1], [1.5, 1, 0]]


def test_numbers_are_categories_when_asked(table):
    path = table("doors,label\n2,a\n4,b\n5more,a\n4.0,b\n")
    with pytest.raises(InputError, match=r"line 4.*data\.categories"):
        read(path)
    assert read(path, categories="doors").feature_names == ("doors=2", "doors=4", "doors=5more")


def test_a_table_of_words_alone_has_a_header(table):
    rows = [(colour, size, "yn"[n % 2]) for colour, n, size, _ in ROWS]
    with pytest.warns(SnnhwWarning, match="'cap', 'stem'"):
        contents = read(table(csv_text("cap,stem,edible", rows)), label="edible")
    assert (len(contents.samples), len(contents.feature_names)) == (12, 5)


@pytest.mark.parametrize(
    ("name", "cell", "why"),
    [
        ("when", lambda n: f"2024-01-0{1 + n % 3}", "dates"),
        ("when", lambda n: f"{1 + n % 3}/1/24 10:00", "dates"),
        ("when", lambda n: f"2024010{1 + n % 3}", "dates"),
        ("when", lambda n: f"202401011200{n:02}", "dates"),
        ("note", lambda n: f"seen {n} times", "free text"),
        ("store_id", lambda n: f"S{n % 3}", "ids"),
        ("mass", lambda n: f"{n}.5 kg", "numbers with units"),
        ("site", lambda n: "Rome", "the same text"),
    ],
)
def test_what_is_no_category_is_left_out_aloud(table, name, cell, why):
    path = table(csv_text(f"x,{name},label", [(n / 2, cell(n), n % 2) for n in range(12)]))
    with pytest.warns(SnnhwWarning, match=f"since they hold {why}.*'{name}'"):
        contents = read(path)
    assert (contents.feature_names, contents.unused) == (("x",), (name,))


def test_compact_dates_are_features_only_when_kept(table):
    with pytest.warns(SnnhwWarning, match="hold dates: 'date'"):
        dated = read(INPUTS / "compact-dates.csv")
    assert np.array_equal(
        everything(dated.samples), everything(read(INPUTS / "flowers.csv").samples)
    )
    assert read(INPUTS / "compact-dates.csv", keep="date").feature_names[0] == "date"
    assert read(table("n,label\n20240101,a\n20241301,b\n")).feature_names == ("n",)


@given(st.lists(st.tuples(st.sampled_from("pqr"), st.sampled_from("uv")), min_size=1, max_size=6))
def test_each_row_is_in_exactly_its_own_categories(table, rows):
    path = table(csv_text("a,x,b,label", [(a, 0.5, b, "k") for a, b in rows]))
    contents = read(path, categories=["a", "b"])
    names = np.array(contents.feature_names)
    found = [names[row == 1].tolist() for row in everything(contents.samples)]
    assert found == [[f"a={a}", f"b={b}"] for a, b in rows]


def test_a_frames_groups_are_no_feature():
    frame = Frame(x=np.arange(20) / 2, patient=np.arange(20) // 2)
    with pytest.warns(SnnhwWarning, match="'patient' seems to name 10 .*groups="):
        make_dataset(frame, [0, 1] * 10)
    assert make_dataset(frame, [0, 1] * 10, groups=frame["patient"]).feature_names == ("x",)


def test_a_frame_is_read_as_its_table(dataset):
    colour, x, size, labels = map(list, zip(*ROWS, strict=True))
    days = np.arange(12).astype("datetime64[D]")
    with pytest.warns(SnnhwWarning) as notes:
        made = make_dataset(Frame(colour=colour, x=x, day=days, size=size), labels, **WHOLE)
    assert "'day' is not used" in str(notes[0].message)
    assert (made.feature_names, made.reading) == (NAMES, dataset.reading)
    assert np.array_equal(everything(made.train), everything(dataset.train))
    encoder = stored_encoder(made)
    split = as_split(Frame(size=["L"], more=[1], x=[2], colour=["red"]), encoder, "samples")
    assert everything(split).tolist() == [[0, 0, 1, 2, 1, 0]]
    with pytest.raises(InputError, match="no column 'size'"):
        as_split(Frame(x=[2], colour=["red"]), encoder, "samples")


def test_a_category_of_one_row_is_named(table):
    text = (INPUTS / "categories.csv").read_text() + "0.5,gren,b\n"
    with pytest.warns(SnnhwWarning, match="only one row has 'colour=gren'"):
        read(table(text))


def test_words_that_start_like_a_month_are_no_dates(table):
    contents = read(table(csv_text("x,kind", [(n / 7, f"marker 1{n % 2}") for n in range(8)])))
    assert list(contents.labels[:2]) == ["marker 10", "marker 11"]


def test_a_remark_in_every_row_is_not_the_label(table):
    with pytest.warns(SnnhwWarning) as notes:
        contents = read(table(csv_text("x,y,note", [(n / 7, n % 2, "ok") for n in range(8)])))
    assert (contents.label_name, contents.unused, len(notes)) == ("y", ("note",), 2)


def test_an_id_among_the_features_and_an_empty_column(table):
    path = table(csv_text("x,CustomerID,b,label", [(n / 7, 7 * n, "", n % 2) for n in range(8)]))
    with pytest.raises(InputError, match=r"column 'b' is empty; list it in data\.ignore"):
        read(path, keep="CustomerID")
    with pytest.warns(SnnhwWarning, match="name the rows: 'CustomerID'"):
        assert load(path, ignore=["b"]).counters == (1,)


def test_labels_that_were_left_in_a_frame():
    with pytest.warns(SnnhwWarning, match="column 'y' equals the labels"):
        make_dataset(Frame(x=np.arange(10) / 7, y=np.arange(10) % 2), [0, 1] * 5)


def test_labels_for_a_frame_that_are_a_name_or_in_another_order():
    class Indexed(Frame):
        index = range(10)

    class Series(list):
        index = range(9, -1, -1)

    frame = Indexed(x=np.arange(10) / 7)
    with pytest.raises(InputError, match=r"frame\['y'\]"):
        make_dataset(frame, "y")
    with pytest.warns(SnnhwWarning, match="index is in another order"):
        make_dataset(frame, Series([0, 1] * 5))
