import nir
import numpy as np
import pytest
from support.data_files import as_lists, everything, load, read, write, write_heidelberg

from snnhw.data.encoder_fit import fit_encoder
from snnhw.data.load import load_samples
from snnhw.data.memory import make_dataset
from snnhw.data.tonic import events_from_tonic
from snnhw.errors import InputError, SnnhwWarning
from snnhw.signals.config import EncoderConfig
from snnhw.signals.encoders import encode

SPIKES = [[(0.25, 2), (1.0, 0)], [], [(0.5, 1)]]
TABLE = "sample,time_s,channel,label\n10,0.5,1,a\n1,1.0,0,a\n2,,,b\n1,0.25,2,a\n"
TONIC = np.dtype([("x", "i2"), ("y", "i2"), ("t", "i8"), ("p", "?")])


def write_nir(path, indices=((0, 2), (-1, -1), (1, -1)), names=("input",)):
    times = np.array([[1.0, 0.25], [np.inf, np.inf], [0.5, np.inf]])
    node = nir.NIRNodeData({"spikes": nir.EventData(np.array(indices), times, 5, 2.0)})
    nir.write_data(path, nir.NIRGraphData(dict.fromkeys(names, node)))
    return path


@pytest.mark.parametrize("form", ["table", "german", "heidelberg", "nir"])
def test_every_format_gives_the_same_sorted_events(tmp_path, form):
    path, keys = tmp_path / "events", {}
    if form == "heidelberg":
        write_heidelberg(path, [[1, 0.25], [], [0.5]], [[0, 2], [], [1]], [b"a", b"b", b"a"])
    elif form == "nir":
        write_nir(path)
        keys = {"labels": write(tmp_path / "l.csv", "sample,label\n2,a\n0,a\n1,b\n").name}
    else:
        german = "Session 4\n" + TABLE.replace(",", ";").replace(".", ",").replace(
            "sample", "Trial"
        )
        write(path, TABLE if form == "table" else german)
    contents = read(path, **keys)
    assert as_lists(everything(contents.samples)) == SPIKES
    assert as_lists(contents.samples.take(np.array([2, 0, 2]))) == [SPIKES[n] for n in (2, 0, 2)]
    assert list(contents.labels.astype(str)) == ["a", "b", "a"]
    assert contents.time_unit == "s"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,-0.5,0,a", "line 6: the time -0.5 is outside the trial"),
        ("1,0.5,3,a", "line 6: unknown channel 3"),
        ("1,0.5,1.5,a", "line 6: unknown channel 1.5"),
        ("1,0.5,,a", "line 6, column 'channel': the value is missing"),
        (",0.5,1,a", "line 6, column 'sample': the value is missing"),
        ("1,0.5,1,b", "line 6, column 'label': is 'b', but line 3"),
    ],
)
def test_a_bad_event_is_refused_by_row(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "e.csv", TABLE + row), channels=3)


def test_nir_recordings_are_chosen_by_name_and_their_padding_is_checked(tmp_path):
    path = write_nir(tmp_path / "e.nir", names=("input", "hidden"))
    with pytest.raises(InputError, match=r"data\.array to one of 'hidden/spikes', 'input/spikes'"):
        read(path)
    assert read(path, array="input").channels == 5
    path = write_nir(tmp_path / "f.nir", indices=((0, 2), (-1, -1), (-1, -1)))
    with pytest.raises(InputError, match="sample 2: unknown channel -1"):
        everything(read(path).samples)


class TestForAModel:
    @pytest.fixture
    def spikes(self, tmp_path):
        dataset = load(write(tmp_path / "e.csv", TABLE), validation=0, test=0)

        def encoded(text, **keys):
            config = EncoderConfig(kind="events", start=0.5, span=0.5, bias_times=[0.1], **keys)
            encoder = fit_encoder(config, dataset, 2.0)
            split = load_samples(write(tmp_path / "new.csv", text), encoder, dataset.classes)
            return as_lists(encode(encoder, everything(split)))

        return encoded

    def test_times_are_converted_to_the_unit_of_training(self, spikes):
        assert spikes("sample,time (ms),channel\n0,500,1\n") == [[(0.75, 1), (0.1, 3)]]

    def test_an_unknown_channel_is_refused(self, spikes):
        with pytest.raises(InputError, match="line 2: unknown channel 3"):
            spikes("sample,time,channel\n0,0.5,3\n")

    def test_a_late_event_is_refused_or_counted(self, spikes):
        text = "sample,time,channel\nx,1,0\ny,3,1\n"
        with pytest.raises(InputError, match=r"sample 'y' \(from line 3\): the event at time 3 "):
            spikes(text)
        with pytest.warns(SnnhwWarning, match="dropped: 1 "):
            assert spikes(text, outside="drop") == [[(1.0, 0), (0.1, 3)], [(0.1, 3)]]


def test_tonic_recordings():
    recordings = [np.array([(3, 1, 900, 1), (2, 0, 40, 0)], TONIC), np.array([], TONIC)]
    assert as_lists(events_from_tonic(recordings, (4, 2, 2))) == [[(40, 2), (900, 15)], []]
    dataset = make_dataset(recordings, ["a", "b"], sensor_size=(4, 2, 2), validation=0, test=0)
    assert (dataset.channels, dataset.time_unit) == (16, "us")
    with pytest.raises(InputError, match="sample 0, event 0: x is 3"):
        events_from_tonic(recordings, (3, 2, 2))
    with pytest.raises(InputError, match="sensor_size"):
        make_dataset(recordings, ["a", "b"])


def test_target_trains_from_a_table_and_from_an_array(tmp_path):
    inf = np.inf
    expected = [[[0.5, 1.5], [inf, inf]], [[inf, inf], [inf, inf]], [[inf, inf], [0.75, inf]]]
    inputs = write(tmp_path / "e.csv", TABLE)
    write(tmp_path / "t.csv", "sample,time,neuron\n10,0.75,1\n1,1.5,0\n1,0.5,0\n")
    np.save(tmp_path / "t.npy", np.array(expected)[..., ::-1])
    for name in ("t.csv", "t.npy"):
        assert read(inputs, targets=name).samples.target_times.tolist() == expected
    dataset = load(inputs, targets="t.csv", validation=0)
    assert dataset.classes == ()
    assert dataset.train.target_times.shape == (2, 2, 2)
    write(tmp_path / "t.csv", "sample,time,neuron\n3,0.75,1\n")
    with pytest.raises(InputError, match="no sample '3'"):
        read(inputs, targets="t.csv")
