import numpy as np
import pytest
from support.data_files import load, read, write
from support.data_inputs import csv_text
from support.sound_files import tone, write_wav

from snnhw.errors import InputError, SnnhwWarning

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")


def sounds(folder, names=("1", "10", "2")):
    for name in names:
        write_wav(folder / "clips" / f"{name}.wav", tone(500, 8000), 8000)
    return folder / "clips"


def labels_of(path, text):
    return list(read(path, labels=write(path.parent / "y.csv", text).name).labels)


@pytest.mark.parametrize(
    "text",
    [
        "filename,label\na/2.wav,two\na/1.wav,one\na/10.wav,ten\n",
        "word,path\ntwo,.\\a\\2.wav\none,.\\a\\1.wav\nten,.\\a\\10.wav\n",
        ",fold,clip,label\n0,1,2.wav,two\n1,1,1.wav,one\n2,2,10.wav,ten\n",
        "id,word\n2,two\n1,one\n10,ten\n",
    ],
)
def test_files_are_matched_by_name_under_any_heading(tmp_path, text):
    assert labels_of(sounds(tmp_path, ("a/1", "a/10", "a/2")), text) == ["one", "ten", "two"]


def test_files_are_never_matched_by_order_in_silence(tmp_path):
    folder = sounds(tmp_path)
    with pytest.warns(SnnhwWarning, match=r"in the order '1.wav', '10.wav', '2.wav'"):
        assert labels_of(folder, "label\na\nb\nc\n") == ["a", "b", "c"]
    with pytest.raises(InputError, match=r"none of 'file' names the files.* such as '1.wav'"):
        labels_of(folder, "file,label\nx1,a\nx2,b\nx10,c\n")
    with pytest.raises(InputError, match=r"has no sample '3.wav'"):
        labels_of(folder, "file,label\n1.wav,a\n3.wav,b\n10.wav,c\n")


def test_one_table_for_all_splits_needs_whole_paths(tmp_path):
    folder = sounds(tmp_path, ("train/0", "train/1", "test/0"))
    rows = [("test/0.wav", "b"), ("train/1.wav", "b"), ("train/0.wav", "a")]
    write(tmp_path / "y.csv", csv_text("file,label", rows))
    assert load(folder, labels="y.csv", validation=0).test.labels.tolist() == [1]
    with pytest.raises(InputError, match=r"0 labels.*under the name 'train/0.wav'"):
        labels_of(folder, "sample,label\n0.wav,a\n1.wav,b\n")


def test_rows_are_matched_by_their_index_and_not_by_a_counter(tmp_path):
    path = write(tmp_path / "a.csv", "id,x\n1,0.5\n2,0.7\n3,0.1\n")
    with pytest.warns(SnnhwWarning, match="names the rows"):
        assert labels_of(path, "id,label\n3,c\n1,a\n2,b\n") == ["a", "b", "c"]
    with pytest.warns(SnnhwWarning, match="names the rows"):
        assert labels_of(path, ",label\n0,c\n1,a\n2,b\n") == ["c", "a", "b"]
    np.save(tmp_path / "a.npy", np.eye(3))
    assert labels_of(tmp_path / "a.npy", "id,label\n2,c\n0,a\n1,b\n") == ["c", "a", "b"]
