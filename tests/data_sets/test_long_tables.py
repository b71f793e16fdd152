import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data_files import as_lists, everything, load, read, write
from support.data_inputs import INPUTS, csv_text, later, series, splits, stored_encoder

from snnhw.errors import InputError, SnnhwWarning
from snnhw.formats.version_1 import holds_encoder
from snnhw.signals import limits
from snnhw.signals.encoders import Encoder
from snnhw.signals.input_checks import check_split

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")
STATED = {"layout": "series", "sample_column": "rec", "time_column": "t"}
WHOLE = {"validation": 0, "test": 0}


@pytest.fixture
def table(tmp_path):
    return lambda header, rows, name="a.csv": write(tmp_path / name, csv_text(header, rows))


def first_recording(name):
    with (INPUTS / name).open() as file:
        return [list(map(float, row[1:-1])) for row in csv.reader(file) if row[0] == "0"]


def ramps(times=(0, 0.1, 0.2, 0.3, 0.4), ids="ab"):
    return [(name, t, n, -2 * n, name.upper()) for name in ids for n, t in enumerate(times)]


RAMP = [[n, -2 * n] for n in range(5)]


@pytest.mark.parametrize(
    "name", ["spikes-other-names.csv", "camera-events.csv", "time-series-long.csv"]
)
def test_each_recording_is_one_sample_and_what_was_guessed_can_be_stated(name):
    with pytest.warns(SnnhwWarning, match="read as .*: 30 recordings") as notes:
        contents = read(INPUTS / name)
    dataset = load(INPUTS / name, **contents.found)
    assert sorted(int(x) for split in splits(dataset) for x in split.ids) == list(range(30))
    assert (len(notes), len(dataset.classes), dataset.series) == (1, 2, "series" in name)
    assert dataset.reading == contents.reading


def test_the_values_of_the_three_kinds():
    def first(name):
        with pytest.warns(SnnhwWarning, match="read as"):
            return read(INPUTS / name).samples.take(np.arange(1))

    spikes = sorted((t, n) for t, n in first_recording("spikes-other-names.csv"))
    assert as_lists(first("spikes-other-names.csv")) == [spikes]
    pixels = sorted((t, (p * 8 + y) * 8 + x) for t, x, y, p in first_recording("camera-events.csv"))
    assert as_lists(first("camera-events.csv")) == [pixels]
    (signal,) = first("time-series-long.csv")
    assert signal.rate == 100
    assert np.array_equal(signal.read(), np.float32(first_recording("time-series-long.csv"))[:, 1:])


def test_keys_name_the_columns_and_the_model_remembers_them(table):
    path = table("k,when,who,label", [(n % 4, n / 10, n % 3, "ab"[n % 2]) for n in range(12)])
    keys = {"sample_column": "k", "time_column": "when", "channel_column": "who"}
    encoder = stored_encoder(load(path, layout="events", **keys, **WHOLE), "events")
    new = table("who,k,when", [(2, "x", 0.5), (1, "y", 0.25)], "new.csv")
    assert as_lists(everything(later(new, encoder))) == [[(0.5, 2)], [(0.25, 1)]]
    assert not holds_encoder(encoder)
    with pytest.raises(InputError, match="column 'take_x' seems to tell several apart"):
        later(table("who,take_x,when", [(1, n % 2, n / 10) for n in range(6)], "new.csv"), encoder)


def test_plain_names_leave_no_trace_in_the_model(table):
    dataset = load(table("sample,time,channel,label", [(0, 1, 1, "a"), (1, 1, 0, "b")]), **WHOLE)
    encoder = stored_encoder(dataset, "events")
    assert holds_encoder(encoder)
    assert "reading" not in encoder.model_dump()


class TestCamera:
    @pytest.fixture
    def dataset(self, table):
        rows = [(0, 10, 3, 1, 1, "a"), (0, 20, 0, 0, -1, "a"), (1, 40, 1, 0, 1, "b")]
        with pytest.warns(SnnhwWarning, match="2 high and 4 wide"):
            return load(table("Recording,timestamp_us,X,Y,polarity,label", rows), **WHOLE)

    def test_a_later_file_has_the_geometry_of_training(self, table, dataset):
        assert (dataset.image_shape, dataset.channels, dataset.time_unit) == ((2, 4), 16, "us")
        encoder = stored_encoder(dataset, "events")
        one = table("t_ms,x,y,p", [(0.03, 1, 1, "true"), (0.01, 0, 1, "false")], "new.csv")
        assert as_lists(everything(later(one, encoder))) == [[(10, 4), (30, 13)]]
        with pytest.raises(InputError, match=r"line 2: x is 4.*data\.image_shape"):
            later(table("t,x,y,p", [(1, 4, 0, 0)], "new.csv"), encoder)
        with pytest.raises(InputError, match="no column 'polarity'"):
            later(table("t,x,y", [(1, 1, 0)], "new.csv"), encoder)

    def test_a_data_set_of_another_geometry_is_refused(self, table, dataset):
        path = table("sample,t,x,y,p,label", [(0, 1, 1, 1, 1, "a"), (1, 1, 0, 0, 0, "b")], "b.csv")
        with pytest.warns(SnnhwWarning, match="4 high and 2 wide"):
            other = load(path, image_shape=(4, 2), **WHOLE)
        with pytest.raises(InputError, match="camera's size"):
            check_split(stored_encoder(dataset, "events"), other.train)

    def test_a_network_that_knows_no_camera_asks_for_its_size(self, table):
        path, encoder = (
            table("t,x,y,p", [(1, 1, 2, 1)]),
            Encoder(kind="events", features=24, span=1),
        )
        with pytest.raises(InputError, match=r"data\.image_shape"):
            later(path, encoder)
        assert everything(later(path, encoder, image_shape=(3, 4))).channels.tolist() == [21]

    def test_a_sensor_past_the_limit(self, table):
        with pytest.raises(InputError, match="over the limit"):
            read(table("sample,t,x,y,p,label", [(0, 1, 1279, 719, 1, "a")]))

    def test_a_clock_is_counted_from_each_recording(self, table):
        rows = [(n // 5, 17 * 10**14 + 7 * n, 0, 0, n % 2, n // 5) for n in range(10)]
        with pytest.warns(SnnhwWarning) as notes:
            contents = read(table("sample,t,x,y,p,label", rows))
        assert "a clock's" in str(notes[0].message)
        assert everything(contents.samples).times.tolist() == [0, 7, 14, 21, 28] * 2

    def test_a_pen_is_no_camera(self, table):
        rows = [(n // 5, n % 5, n, 2 * n, n / 10, n // 5) for n in range(10)]
        with pytest.warns(SnnhwWarning, match="time series.*sensors 'x', 'y', 'p'"):
            assert read(table("sample,t,x,y,p,label", rows)).series


class TestSeries:
    @pytest.mark.parametrize(
        ("form", "step"),
        [
            ("2024-02-29T23:59:59.{}Z", 0.1),
            ("2024-01-01 10:00:0{}+01:00", 1),
            ("03/04/2024 1:0{}:00 PM", 60),
            ("1{}.02.2024", 86400),
            ("2024011{}", 86400),
            ("12:00:00.00{}", 0.001),
            ("{} days 00:00:00", 86400),
            ("1700000000.0{}", 0.01),
        ],
    )
    def test_dates_and_clocks(self, table, form, step):
        path = table("rec,t,a,b,label", ramps([form.format(n) for n in range(5)]))
        samples = read(path, **STATED).samples
        assert series(samples) == [RAMP, RAMP]
        assert everything(samples).rates == pytest.approx(1 / step, rel=1e-5)

    def test_midnight_and_the_end_of_a_month(self, table):
        times = [f"2024-{day}" for day in ("01-31 23:58", "01-31 23:59", "02-01", "02-01 00:01")]
        assert series(read(table("rec,t,a,b,label", ramps(times)), **STATED).samples)[0] == RAMP[:4]

    @given(st.lists(st.integers(2, 9), min_size=1, max_size=4), st.randoms(use_true_random=False))
    def test_any_order_of_rows_and_any_lengths(self, table, lengths, random):
        rows = [(k, 5 * k + n / 4, n * k + n, "x") for k, m in enumerate(lengths) for n in range(m)]
        random.shuffle(rows)
        samples = read(table("rec,t,a,label", rows), **STATED).samples
        assert series(samples) == [[[n * k + n] for n in range(m)] for k, m in enumerate(lengths)]
        assert set(everything(samples).rates) == {4}

    def test_irregular_times_are_interpolated_aloud(self, table):
        rows = [*ramps(), *((("c", t, 10 * t, 0, "A")) for t in (0, 0.07, 0.4))]
        with pytest.warns(SnnhwWarning, match="'c'.*3 rows.*to 5 points.*1 of 3"):
            samples = read(table("rec,t,a,b,label", rows), **STATED).samples
        assert np.array(series(samples)[2])[:, 0] == pytest.approx(range(5), abs=0.15)

    def test_without_a_time_column(self, table):
        path = table("rec,t,a,b,label", ramps([0] * 5))
        keys = {"layout": "series", "sample_column": "rec"}
        with pytest.raises(InputError, match=r"line 3: has the same time as line 2.*data\.rate"):
            read(path, **keys)
        samples = read(path, ignore=["t"], rate=50, **keys).samples
        assert (series(samples)[1], everything(samples).rates[1]) == (RAMP, 50)

    @pytest.mark.parametrize(
        ("times", "message"),
        [
            ([0, 1, 2, 3, 1000], "5 rows would make 1,001 points"),
            ([0, 1, "", 3, 4], "line 4, column 't': the value is missing"),
            ([f"0{n}/01/2024" for n in range(1, 6)], "the day or the month may come first"),
        ],
    )
    def test_refusals(self, table, times, message):
        with pytest.raises(InputError, match=message):
            read(table("rec,t,a,b,label", ramps(times)), **STATED)

    def test_the_limit(self, table, monkeypatch):
        monkeypatch.setattr(limits, "MAX_SERIES_VALUES", 19)
        with pytest.raises(InputError, match="limit of 19 values"):
            read(table("rec,t,a,b,label", ramps()), **STATED)

    def test_the_label_is_what_stays_and_constants_are_no_sensors(self, table):
        rows = [(row[4], 30 + (row[0] == "a"), *row[:4]) for row in ramps()]
        with pytest.warns(SnnhwWarning) as notes:
            contents = read(table("activity,age,Trial ID,Time (ms),a,b", rows))
        assert "never change within a recording: 'age'" in str(notes[0].message)
        assert (contents.label_name, contents.unused) == ("activity", ("age",))
        assert (series(contents.samples)[0], everything(contents.samples).rates[0]) == (RAMP, 1e4)

    def test_each_persons_recordings_may_be_numbered_anew(self, table):
        rows = [(who, *row) for who in "pqr" for row in ramps()]
        with pytest.warns(SnnhwWarning, match="6 recordings named by 'subject', 'rec'"):
            dataset = load(table("subject,rec,t,a,b,label", rows), group="subject")
        assert [len({x[0] for x in split.ids}) for split in splits(dataset)] == [1, 1, 1]

    def test_later_files_are_matched_by_name_and_rate(self, table):
        dataset = load(table("rec,t,a,b,label", ramps()), time_unit="ms", **STATED, **WHOLE)
        encoder = stored_encoder(dataset, "delta")
        swapped = table("B,other,t,A", [(-2 * n, n / 3, n / 10, n) for n in range(5)], "new.csv")
        assert series(later(swapped, encoder)) == [RAMP]
        faster = table("t_us,a,b", [(50 * n, n / 2, -n) for n in range(9)], "new.csv")
        with pytest.warns(SnnhwWarning, match="rate of training"):
            assert np.allclose(series(later(faster, encoder)), [RAMP])
        with pytest.raises(InputError, match="no column 'b', which training had"):
            later(table("t,a", [(0, 1), (0.1, 2)], "new.csv"), encoder)

    def test_sensors_one_below_the_other(self, table):
        rows = [(*x[:2], name, x[2 + at], x[4]) for at, name in enumerate("ab") for x in ramps()]
        with pytest.warns(SnnhwWarning, match="2 recordings.*sensors 'a', 'b'"):
            dataset = load(table("rec,t,sensor,value,label", rows), **WHOLE)
        assert series(dataset.train) == [RAMP, RAMP]
        encoder, header = stored_encoder(dataset, "delta"), "rec,t,sensor,value,label"
        with pytest.warns(SnnhwWarning, match="1 of 20 values are interpolated"):
            assert series(later(table(header, rows[:2] + rows[3:]), encoder)) == [RAMP, RAMP]
        assert series(later(table("rec,t,a,b,label", ramps()), encoder)) == [RAMP, RAMP]
        with pytest.raises(InputError, match="has no rows of 'b'"):
            later(table(header, rows[:10]), encoder)
        with pytest.raises(InputError, match="line 22: 'a' has two values"):
            later(table(header, rows + rows[:1]), encoder)

    def test_a_test_file_of_its_own(self, table):
        rows = [(name, b, t, a, label) for name, t, a, b, label in ramps(ids="b")]
        test = table("rec,b,t,a,label", rows, "test.csv").name
        dataset = load(table("rec,t,a,b,label", ramps()), test=test, validation=0, **STATED)
        assert (series(dataset.test), dataset.test.labels.tolist()) == ([RAMP], [1])

    def test_spikes_under_an_unknown_name_are_asked_about(self, table):
        rng = np.random.default_rng(0)
        rows = [(n % 2, rng.random(), rng.integers(8), n % 2) for n in range(40)]
        with pytest.raises(InputError, match=r"'who' may hold the channels.*data\.channel_column"):
            read(table("trial,time,who,label", rows))


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("take_x,a,label", lambda n: (n // 5, n / 7, n // 5 % 2), "'take_x' seems to name 20"),
        ("name,a,label", lambda n: (f"k{n % 20}", n / 7, n % 2), "'name' seems to name 20"),
        ("id,a,label", lambda n: (n % 62, n / 7, n % 2), "'id' seems to name 62"),
        ("trial,t,a,label", lambda n: (n % 50 // 10, n % 10, n / 7, n // 50), "'trial' seems"),
        ("time,a,label", lambda n: (n / 10, n / 7, n // 50), "moments of a few recordings"),
    ],
)
def test_no_recording_is_split_in_silence(table, header, row, message):
    path = table(header, map(row, range(100)))
    with pytest.warns(SnnhwWarning) as notes:
        contents = read(path)
    assert message in str(notes[-1].message)
    assert "data.sample_column" in str(notes[-1].message)
    assert len(read(path, layout="features", ignore=contents.unused).samples) == 100


@pytest.mark.parametrize(
    ("row", "message"),
    [("0,2,0,0,wlak", "is 'wlak', but line 2"), ("n/a,2,0,0,walk", "the value is missing")],
)
def test_a_slip_in_one_row_is_refused_by_its_line(tmp_path, row, message):
    path = write(tmp_path / "a.csv", (INPUTS / "time-series-long.csv").read_text() + row)
    with pytest.raises(InputError, match=f"line 3002, column .*: {message}"):
        read(path)


def test_features_that_are_only_named_like_a_recordings_columns(table):
    rows = [(f"s{n}", n * 7 % 11, n % 3, n % 2) for n in range(40)]
    assert read(table("sample,time,cell,label", rows), ignore=["sample"]).feature_names == (
        "time",
        "cell",
    )


class TestFolders:
    def fill(self, folder, header, rows):
        for name in ("up/1.csv", "up/2.csv", "down/1.csv"):
            (folder / name).parent.mkdir(exist_ok=True)
            write(folder / name, csv_text(header, rows).lstrip())

    @pytest.mark.parametrize("header", ["time,a,b", ""])
    def test_series(self, tmp_path, header):
        self.fill(tmp_path, header, [row[1:4] for row in ramps(ids="a")])
        with pytest.warns(SnnhwWarning, match="time series: 3 recordings, one in each file"):
            dataset = load(tmp_path, **WHOLE)
        assert (dataset.classes, dataset.series) == (("down", "up"), True)
        assert series(dataset.train) == [RAMP] * 3
        encoder = stored_encoder(dataset, "delta")
        assert series(later(tmp_path / "up" / "1.csv", encoder)) == [RAMP]
        assert later(tmp_path, encoder, dataset.classes).labels.tolist() == [0, 1, 1]

    def test_spikes(self, tmp_path):
        self.fill(tmp_path, "time_ms,neuron", [(5, 1), (2, 0)])
        write(tmp_path / "up" / "2.csv", "neuron;time (s)\n1;0,25\n")
        with pytest.warns(SnnhwWarning, match="spike events"):
            contents = read(tmp_path)
        assert as_lists(everything(contents.samples))[1:] == [[(2, 0), (5, 1)], [(250, 1)]]

    @pytest.mark.parametrize(
        ("content", "message"),
        [
            ("time,a\n0,1\n1,2\n", "2.csv: has no column 'b'"),
            ("a,b\n0,1\n1,2\n", "2.csv: has no time column"),
            (csv_text("rec,time,a,b,label", ramps()), "2.csv: would be read as one recording"),
        ],
    )
    def test_a_file_that_differs(self, tmp_path, content, message):
        self.fill(tmp_path, "time,a,b", [row[1:4] for row in ramps(ids="a")])
        write(tmp_path / "up" / "2.csv", content)
        with pytest.raises(InputError, match=message):
            read(tmp_path)


def test_readings_of_numbered_channels_are_no_spikes(table):
    rows = [(*x[:2], at, x[2 + at], x[4]) for at in (0, 1) for x in ramps()]
    path = table("trial,time,channel,value,label", rows)
    with pytest.raises(InputError, match=r"every 'channel' has a row at every time.*'value'"):
        read(path)
    keys = {"sample_column": "trial", "time_column": "time", "channel_column": "channel"}
    assert series(read(path, layout="series", **keys).samples) == [RAMP, RAMP]
    assert len(everything(read(path, ignore=["value"]).samples).times) == 20


def test_spikes_whose_trials_are_numbered_anew_for_each_class(table):
    path = table("run,spike_time,cell,label", [(n % 2, n, n % 3, n // 8) for n in range(16)])
    with pytest.raises(InputError, match=r"line 10, column 'label'.*data\.sample_column to a list"):
        read(path)
    with pytest.warns(SnnhwWarning, match="4 recordings"):
        assert list(read(path, sample_column=["label", "run"]).labels) == ["0", "0", "1", "1"]


def test_a_mistyped_name_is_no_recording_in_silence(table):
    rows = [(n // 12, n % 12, n % 5, n // 12) for n in range(36)]
    with pytest.warns(SnnhwWarning, match=r"sample 'O' \(from line 38\): has only one row"):
        read(table("sample,time,channel,label", [*rows, ("O", 1, 1, 0)]))
    assert len(read(table("sample,time,channel,label", [*rows, (3, 1, 1, 0)])).samples) == 4


def test_a_group_does_not_turn_recordings_into_rows_in_silence():
    path, keys = INPUTS / "time-series-long.csv", {"group": "recording"}
    with pytest.warns(SnnhwWarning, match=r"moments of a few recordings\. Set data\.sample_column"):
        assert len(read(path, **keys).samples) == 3000
    with pytest.warns(SnnhwWarning, match="30 recordings"):
        assert len(read(path, sample_column="recording", **keys).samples) == 30


def test_a_recording_without_a_label_and_a_key_without_effect(table):
    rows = [(n, 1, 1, "ab"[n % 2]) for n in range(4)]
    with pytest.raises(InputError, match=r"line 6, column 'label'.*remove that recording"):
        read(table("sample,time_ms,channel,label", [*rows, (4, 1, 1, "")]), missing="drop")
    with pytest.warns(SnnhwWarning, match="data.rate: is only for tables of time series"):
        dataset = load(table("sample,time_ms,channel,label", rows), rate=5, **WHOLE)
    assert "; spike events; 2 classes" in repr(dataset)
