"""Whatever a file holds, reading it ends in data or in one line of InputError."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.data_files import everything, idx_bytes, load, write, write_heidelberg

from snnhw.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")
SAMPLES = np.arange(8, dtype=np.float32).reshape(4, 2)


def saved(save, *arrays):
    file = io.BytesIO()
    save(file, *arrays)
    return file.getvalue()


SOUND = {
    "table": b"a;b;label\n1,5;2;x\n3;4,5;y\n5;6;x\n7;8;y\n",
    "events": b"sample,time,channel,label\n0,0.5,1,a\n0,1,0,a\n1,,,b\n",
    "npy": saved(np.save, SAMPLES),
    "npz": saved(np.savez, SAMPLES, np.array(list("abab"))),
    "idx": idx_bytes(SAMPLES),
}
PIECES = st.binary(max_size=2) | st.sampled_from([b",", b";", b'"', b"\n", b"-", b"e99", b"9" * 30])


@pytest.mark.parametrize("kind", SOUND)
@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 3), PIECES), max_size=3))
def test_a_damaged_file_is_read_or_refused(tmp_path, kind, edits):
    content = bytearray(SOUND[kind])
    for at, length, piece in edits:
        start = at % len(content)
        content[start : start + length] = piece
    np.save(tmp_path / "y", [0, 1, 0, 1])
    refusal = ""
    try:
        train = load(write(tmp_path / "x.npy", bytes(content)), validation=0, test=0).train
        assert len(everything(train)) == len(train.labels)
    except InputError as error:
        refusal = str(error)
    assert "\n" not in refusal
    assert edits or not refusal


@pytest.mark.parametrize("letter", [0x110000, 0xFFFFFFFF, 0xD800])
def test_labels_with_letters_beyond_unicode(tmp_path, letter):
    np.save(tmp_path / "x", SAMPLES)
    np.save(tmp_path / "y", np.array([48, 49, 48, letter], np.uint32).view("U1"))
    with pytest.raises(InputError, match="text"):
        load(tmp_path / "x.npy")


@pytest.mark.slow
def test_a_damaged_heap_on_which_hdf5_loops_is_refused(tmp_path):
    path = write_heidelberg(tmp_path / "a.h5", [[0.1, 0.2]] * 4, [[1, 2]] * 4, [0, 1, 0, 1])
    content = bytearray(path.read_bytes())
    first_object = content.index(b"GCOL") + 16
    content[first_object : first_object + 16] = bytes(16)  # free space of no length
    with pytest.raises(InputError, match="damaged"):
        load(write(path, bytes(content)))
