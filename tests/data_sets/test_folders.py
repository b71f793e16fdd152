import numpy as np
import pytest
from support.data_files import as_lists, everything, load, read, write
from support.sound_files import tone, write_wav, write_words

from snnhw.data.load import load_samples
from snnhw.errors import InputError, SnnhwWarning
from snnhw.signals import limits
from snnhw.signals.encoders import Encoder

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")
TWO_EVENTS = bytes([3, 5, 0x00, 0x01, 0x02, 33, 33, 0x84, 0x00, 0x01])


def test_a_folder_for_each_class_among_clutter(tmp_path):
    write_words(tmp_path)
    write_wav(tmp_path / "up" / "anna" / "LOUD.WAV", tone(500, 16000), 16000)
    (tmp_path / "__MACOSX").mkdir()
    for name in ("README.md", ".DS_Store", "up/Thumbs.db", "up/._0.wav", "__MACOSX/a.wav"):
        write(tmp_path / name, "clutter")
    dataset = load(tmp_path, validation=0, test=0)
    train = dataset.train
    assert (dataset.classes, len(train), dataset.time_unit) == (("down", "up"), 13, "s")
    assert [name.split("/")[0] for name in train.ids] == [dataset.classes[n] for n in train.labels]
    assert list(train.ids[everything(train).rates == 16000]) == ["up/anna/LOUD.WAV"]


def test_nothing_is_left_out_silently(tmp_path):
    write_words(tmp_path)
    write(tmp_path / "up" / "notes.txt", "take 3 was bad")
    write_wav(tmp_path / "stray.wav", tone(500))
    (tmp_path / "left").mkdir()
    with pytest.warns(SnnhwWarning) as caught:
        assert len(read(tmp_path).samples) == 12
    for name, warning in zip(("up/notes.txt", "stray.wav", "left"), caught, strict=True):
        assert repr(name) in str(warning.message)
    assert len(read(tmp_path, ignore=("notes.txt", "stray.wav", "left")).samples) == 12


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [("x.wav", "text", "x.wav: does not start"), ("x.bin", TWO_EVENTS, "mixes files")],
)
def test_a_bad_file_among_good_ones(tmp_path, name, content, message):
    write(write_words(tmp_path) / "up" / name, content)
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_folders_that_give_no_classes(tmp_path):
    with pytest.raises(InputError, match="no images, sounds, tables or N-MNIST files"):
        load(tmp_path)
    write_words(tmp_path / "words")
    with pytest.raises(InputError, match="only the class 'words'"):
        load(tmp_path)
    with pytest.raises(InputError, match="a folder for each class"):
        load(tmp_path / "words" / "up")
    (tmp_path / "words" / "up" / "loop").symlink_to(tmp_path / "words" / "up")
    with pytest.raises(InputError, match="folders deep"):
        load(tmp_path / "words")


def test_a_flat_folder_with_a_table_of_labels(tmp_path):
    folder = write_words(tmp_path, each=3) / "up"
    labels = write(tmp_path / "y.csv", "sample,label\n2.wav,b\n0.wav,a\n1.wav,c\n")
    assert list(read(folder, labels=str(labels)).labels) == ["a", "c", "b"]


def test_folders_of_splits(tmp_path):
    for name, each in (("Train", 5), ("TEST", 2)):
        write_words(tmp_path / name, each)
    dataset = load(tmp_path, validation=0.2)
    assert [len(x) for x in (dataset.train, dataset.validation, dataset.test)] == [8, 2, 4]
    assert (dataset.test.ids[0], list(dataset.test.labels)) == ("TEST/down/0.wav", [0, 0, 1, 1])
    write_words(tmp_path / "val", 3)
    assert (len(load(tmp_path).train), len(load(tmp_path).validation)) == (10, 6)


def test_a_train_may_be_a_class(tmp_path):
    (write_words(tmp_path) / "up").rename(tmp_path / "train")
    assert load(tmp_path).classes == ("down", "train")


@pytest.mark.parametrize("held", [0, 10**6], ids=["streamed", "in memory"])
def test_nmnist_by_hand(tmp_path, monkeypatch, held):
    monkeypatch.setattr(limits, "STREAM_FROM_BYTES", held)
    write(tmp_path / "a.bin", TWO_EVENTS)
    write(tmp_path / "b.bin", TWO_EVENTS[:5])
    expected = [(258, 5 * 34 + 3), (4 * 2**16 + 1, 2311)]
    contents = read(tmp_path)
    assert (contents.channels, contents.time_unit, contents.labels) == (2312, "us", None)
    assert as_lists(contents.samples.take(np.array([1, 0]))) == [expected[:1], expected]
    in_ms = Encoder(kind="events", features=2312, span=1, time_unit="ms")
    assert everything(load_samples(tmp_path / "b.bin", in_ms)).times.tolist() == [0.258]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "0 bytes"),
        (TWO_EVENTS[:-1], "9 bytes"),
        (bytes([99, 1, 0, 0, 0]), "event 0 is at x 99"),
    ],
)
def test_a_bad_nmnist_file(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "a.bin", content))


def test_nmnist_as_published(data_folder):
    dataset = load(data_folder("nmnist"))
    assert dataset.classes == tuple("0123456789")
    assert 290_000 < everything(dataset.test).times.max() < 350_000


def test_a_class_or_a_word_may_be_called_license(tmp_path):
    for name in ("license/0.wav", "other/readme.wav"):
        write_wav(tmp_path / name, tone(500, 8000), 8000)
    write(tmp_path / "LICENSE", "text")
    assert list(read(tmp_path).labels) == ["license", "other"]


def test_a_test_folder_without_classes_can_be_left_out(tmp_path):
    write_words(tmp_path / "train")
    write_wav(tmp_path / "test" / "0.wav", tone(500, 8000), 8000)
    with pytest.raises(InputError, match=r"its test folder has no labels.*data\.ignore"):
        load(tmp_path)
    assert load(tmp_path, ignore=["test"]).classes == ("down", "up")
