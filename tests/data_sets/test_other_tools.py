"""Data as other tools save it."""

import shutil
import sys
import zipfile
from itertools import permutations

import h5py
import numpy as np
import pytest
from support.data_files import as_lists, everything, load, read, write
from support.data_inputs import INPUTS, csv_text, later, splits, stored_encoder

import snnhw
from snnhw.data.config import ReadOptions
from snnhw.data.tables.sheet import Sheet
from snnhw.errors import InputError, SnnhwWarning

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")
SENSOR = (16, 12, 2)
EVENTS = {
    "t": [3, 4, 40, 47, 300, 302],
    "x": [5, 0, 2, 7, 1, 3],
    "y": [2, 3, 0, 1, 3, 2],
    "p": [1, 0, 0, 1, 1, 0],
}
ON_CHANNELS = [(t, (p * 4 + y) * 8 + x) for t, x, y, p in zip(*EVENTS.values(), strict=True)]


def folder_of(root, text):
    for name in "ab":
        (root / name).mkdir(parents=True)
        write(root / name / "0.csv", text)
    return root


def rows_of(columns, order):
    return csv_text("", zip(*(columns[name] for name in order), strict=True)).lstrip()


@pytest.mark.parametrize("name", ["label-first.tsv", "series.ts"])
def test_the_archives_series_have_their_classes(name):
    contents = read(INPUTS / name)
    assert [signal.read().shape for signal in everything(contents.samples)] == [(24, 1)] * 40
    assert contents.labels.tolist() == ["1", "2"] * 20


def test_each_speaker_of_a_heidelberg_file_is_in_one_split():
    parts = splits(load(INPUTS / "speakers.h5", group="extra/speaker"))
    speakers = [speaker for part in parts for speaker in set(part.groups)]
    assert (sum(map(len, parts)), len(speakers), len(set(speakers))) == (120, 6, 6)


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("camera-faery", 60, (366, 2 * 16 + 14)),
        ("camera-no-header", 60, (366, 2 * 16 + 14)),
        ("camera-comments", 40, (0.000222, (12 + 10) * 16 + 15)),
    ],
)
def test_a_cameras_tables_are_known_and_the_guess_can_be_stated(name, count, first):
    with pytest.warns(SnnhwWarning, match="a camera's events: 10 recordings.* 12 high and 16 wide"):
        contents = read(INPUTS / name)
    events = as_lists(everything(contents.samples))
    assert (contents.channels, len(events[0]), events[0][0]) == (384, count, first)
    assert as_lists(everything(read(INPUTS / name, **contents.found).samples)) == events


def test_the_size_in_faerys_header_counts_though_no_event_reaches_it(tmp_path):
    folder = folder_of(tmp_path / "wide", "t,x@20,y@10,on\n" + rows_of(EVENTS, "txyp"))
    assert read(folder).image_shape == (10, 20)
    encoder = stored_encoder(load(INPUTS / "camera-faery"), "events")
    with pytest.warns(SnnhwWarning, match="10 high and 20 wide, and training's was 12 high"):
        later(folder, encoder)


@pytest.mark.parametrize("order", [x for x in permutations("txyp") if x.index("x") < x.index("y")])
def test_a_cameras_columns_are_found_in_any_order(tmp_path, order):
    contents = read(folder_of(tmp_path, rows_of(EVENTS, order)))
    assert as_lists(everything(contents.samples))[0] == ON_CHANNELS


@pytest.mark.parametrize("header", ["", "t x y p"])
def test_a_cameras_table_as_savetxt_writes_it(tmp_path, header):
    np.savetxt(tmp_path / "a.txt", np.transpose(list(EVENTS.values())), header=header)
    assert as_lists(everything(read(tmp_path).samples)) == [ON_CHANNELS]


def test_a_pen_that_is_read_by_a_clock_is_no_camera_unless_that_is_stated(tmp_path):
    folder = folder_of(tmp_path, rows_of(EVENTS | {"t": range(0, 60, 10)}, "txyp"))
    assert read(folder).series
    assert read(folder, layout="camera").image_shape == (4, 8)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("# made by me, today\na,b\n1,2\n# a pause, of a minute\n3,4\n#end\n", "ab"),
        ('# a 5" screen; "open\n' * 70 + "a;b\n1;2\n3;4\n", "ab"),
        ("# a note\n# a,b\n1,2\n# 7,8\n3,4\n", "ab"),
        ("#!data\n# x y\n1 2\n3 4\n", "xy"),
        ("# some words\n1 2\n3 4\n", "12"),
        ("#,b\n1,2\n3,4\n", "#b"),
    ],
)
def test_comments_are_skipped(tmp_path, text, names):
    sheet = Sheet(write(tmp_path / "a.txt", text), ReadOptions())
    table = sheet.read([0, 1], [])
    assert (sheet.names, table.numbers.tolist()) == (list(names), [[1, 2], [3, 4]])
    assert text.splitlines()[table.lines[1] - 1].startswith("3")


def test_a_row_that_starts_like_a_comment_is_never_lost(tmp_path):
    def sheet(text):
        return Sheet(write(tmp_path / "a.csv", text), ReadOptions())

    assert sheet("colour,x\nred,1\n#ff0000,2\n# 7,3\n").column(0) == ["red", "#ff0000", "# 7"]
    with pytest.raises(InputError, match="line 3, column 'a': '####' is not a number"):
        sheet("a,b\n1,2\n####,3\n4,5\n").read([0, 1], [])
    with pytest.raises(InputError, match="line 4: has 2 fields"):
        sheet("colour,x,y\nred,1,2\nblue,1,2\n#ff0000,2\n").column(0)


@pytest.mark.parametrize(
    ("name", "start", "said"),
    [
        ("a.dat", (INPUTS / "prophesee.dat").read_bytes(), "a Prophesee DAT file.*expelliarmus"),
        ("a.raw", b"% date 2024\n% evt 3.0\n% end\n\0\x80", "a Prophesee RAW file.*faery"),
        ("a.aedat4", b"#!AER-DAT4.0\r\n\x90\3\0\0", "an AEDAT 4 file.*faery"),
        ("a.edf", b"0".ljust(168) + b"04.01.2717.49.02768", "an EDF file.*mne"),
        ("a.bdf", b"\xffBIOSEMI".ljust(168), "a BDF file.*mne"),
        ("a.pt", b"\x80\x02\x8a\nl\xfc\x9cF", "a PyTorch file.*weights_only=True"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_its_conversion(tmp_path, name, start, said):
    (tmp_path / "a").mkdir()
    path = write(tmp_path / "a" / name, start)
    for source in (path, path.parent, tmp_path):
        with pytest.raises(InputError, match=f"{name}: is {said}.* .*{name}"):
            load(source)


def test_pytorchs_archive_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.pt", "w") as archive:
        archive.writestr("a/data.pkl", "")
    with pytest.raises(InputError, match="is a PyTorch file"):
        load(tmp_path / "a.pt")


def test_converted_recordings_are_read_beside_their_originals(tmp_path):
    folder = folder_of(tmp_path, "t_us,x,y,p\n" + rows_of(EVENTS, "txyp"))
    for name in "ab":
        shutil.copy(INPUTS / "prophesee.dat", folder / name / "0.dat")
    with pytest.warns(SnnhwWarning, match=r"left out, .*'a/0\.dat'"):
        assert as_lists(everything(read(folder).samples)) == [ON_CHANNELS] * 2


@pytest.mark.slow
def test_a_missing_hdf5_filter_is_named_with_its_package(monkeypatch):
    monkeypatch.setattr(h5py.h5z, "filter_avail", lambda number: False)
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.raises(InputError, match=r"'x' is packed .* 'blosc'.* pip install hdf5plugin"):
        read(INPUTS / "blosc.h5")


@pytest.mark.slow
def test_hdf5plugin_is_imported_for_a_filter_that_it_registers(monkeypatch, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=np.eye(3), compression="gzip")
    imported = []
    monkeypatch.setattr(h5py.h5z, "filter_avail", lambda number: bool(imported))
    monkeypatch.setattr("snnhw.data.formats.hdf5.import_extra", lambda x, *_: imported.append(x))
    assert everything(read(tmp_path / "a.h5").samples).sum() == 3
    assert imported == ["hdf5plugin"]


@pytest.fixture(scope="module")
def recordings():
    with np.load(INPUTS / "tonic.npz") as file:
        return [file[name] for name in sorted(file)]


@pytest.mark.slow
def test_tonics_recordings_are_taken_by_the_network_that_was_made_for_them(recordings, tmp_path):
    labels = ["left", "right"] * 12
    whole = snnhw.make_dataset(recordings, labels, sensor_size=SENSOR, validation=0, test=0)
    snnhw.save(snnhw.new_network(whole, hidden=[4]), tmp_path / "model.onnx")
    net = snnhw.load(tmp_path / "model.onnx")
    given, trained = (as_lists(snnhw.encode(net, x)) for x in (recordings, whole.train))
    assert sorted(given) == sorted(trained)
    predictions = snnhw.predict(net, recordings)
    assert len(predictions) == snnhw.evaluate(net, recordings, labels).samples == 24
    with pytest.raises(InputError, match=r"is \(12, 16, 2\), and the network takes \(16, 12, 2\)"):
        snnhw.encode(net, recordings, sensor_size=(12, 16, 2))
    with pytest.raises(InputError, match="put a single recording in a list"):
        snnhw.encode(net, recordings[0])


def test_a_network_that_does_not_know_its_sensor_asks_for_it(recordings):
    layer = snnhw.Layer(np.ones((384, 384)), v_init=np.zeros(384))
    net, first = snnhw.Network((layer,), snnhw.LIF(), duration=1e7), recordings[0]
    with pytest.raises(InputError, match="sensor_size="):
        snnhw.encode(net, recordings)
    channels = snnhw.encode(net, [first], sensor_size=SENSOR).channels
    assert sorted(channels) == sorted((first["p"] * 12 + first["y"]) * 16 + first["x"])
