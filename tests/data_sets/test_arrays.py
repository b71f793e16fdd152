import gzip
import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data_files import everything, idx_bytes, load, read, write

from snnhw.data.encoder_fit import fit_encoder
from snnhw.data.memory import make_dataset
from snnhw.errors import InputError
from snnhw.signals.config import EncoderConfig
from snnhw.signals.input_checks import check_split

IMAGES = np.random.default_rng(0).integers(0, 256, (20, 3, 4), np.uint8)
LABELS = (np.arange(20) % 2).astype(np.uint8)


def save(form, folder, samples=IMAGES, labels=LABELS):
    if form in ("npy", "fortran"):
        np.save(folder / "y.npy", labels)
        np.save(folder / "X.npy", np.asfortranarray(samples) if form == "fortran" else samples)
        return folder / "X.npy"
    if form == "npz":
        np.savez_compressed(folder / "a.npz", samples, labels)
        return folder / "a.npz"
    if form == "hdf5":
        with h5py.File(folder / "a.h5", "w") as file:
            file["features"], file["labels"] = samples, labels
        return folder / "a.h5"
    pack = gzip.compress if form == "idx.gz" else bytes
    write(folder / "a-labels-idx1-ubyte", pack(idx_bytes(labels)))
    return write(folder / "a-images-idx3-ubyte", pack(idx_bytes(samples)))


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize("form", ["npy", "fortran", "npz", "hdf5", "idx", "idx.gz"])
def test_every_format_gives_the_same_samples(tmp_path, monkeypatch, form, dtype, streamed):
    if streamed:
        monkeypatch.setattr("snnhw.signals.limits.STREAM_FROM_BYTES", 0)
    contents = read(save(form, tmp_path, IMAGES.astype(dtype)))
    chosen = np.array([7, 3, 4, 19, 3, 0])
    taken = contents.samples.take(chosen)
    assert taken.dtype == dtype
    assert np.array_equal(taken, IMAGES[chosen].reshape(6, 12))
    assert np.array_equal(contents.labels, LABELS)
    assert contents.image_shape == (3, 4)


@pytest.mark.parametrize("form", ["npy", "hdf5"])
def test_a_large_file_is_never_held_whole(tmp_path, monkeypatch, form):
    monkeypatch.setattr("snnhw.signals.limits.STREAM_FROM_BYTES", 2**20)
    samples = np.ones((20_000, 500), np.uint8)
    path = save(form, tmp_path, samples, np.arange(20_000) % 2)
    tracemalloc.start()
    try:
        dataset = load(path, train_limit=1000)
        check_split(fit_encoder(EncoderConfig(), dataset, 2.0), dataset.train)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < samples.nbytes


def test_an_archive_keeps_its_own_test_split(tmp_path):
    path = tmp_path / "keras.npz"
    np.savez(path, x_train=IMAGES[:14], y_train=LABELS[:14], x_test=IMAGES[14:], y_test=LABELS[14:])
    dataset = load(path)
    assert np.array_equal(everything(dataset.test), IMAGES[14:].reshape(6, 12))
    assert (len(dataset.train), len(dataset.validation)) == (12, 2)


@pytest.mark.parametrize(
    "labels",
    [np.eye(2)[LABELS], LABELS[:, None], LABELS.astype(float), LABELS.astype("S1")],
    ids=["one-hot", "column", "float", "bytes"],
)
def test_forms_of_labels(tmp_path, labels):
    dataset = load(save("npz", tmp_path, labels=labels))
    assert dataset.classes == ("0", "1")
    assert np.array_equal(dataset.test.labels, make_dataset(IMAGES, LABELS).test.labels)


@pytest.mark.parametrize("header", ["", "kind\n", "label\n"])
def test_labels_from_a_text_file(tmp_path, header):
    write(tmp_path / "names.txt", header + "big cat\nsmall dog\n" * 10)
    labels = read(save("npy", tmp_path), labels="names.txt").labels
    assert list(labels) == ["big cat", "small dog"] * 10


def test_a_separate_test_file_is_held_to_the_training_file(tmp_path):
    path = save("npz", tmp_path)
    np.savez(tmp_path / "t.npz", x=IMAGES[:2], y=[1, 1])
    assert load(path, test="t.npz").test.labels.tolist() == [1, 1]
    np.savez(tmp_path / "t.npz", x=IMAGES[:2], y=[1, 5])
    with pytest.raises(InputError, match="row 1: the label '5' was not seen"):
        load(path, test="t.npz")
    np.savez(tmp_path / "t.npz", x=IMAGES[:2, :2], y=[1, 1])
    with pytest.raises(InputError, match="has 8 features, but training had 12"):
        load(path, test="t.npz")


@pytest.mark.parametrize("form", ["npy", "npz", "hdf5", "idx", "idx.gz"])
def test_damaged_and_mismatched_files_are_refused(tmp_path, form):
    path = save(form, tmp_path, labels=LABELS[:-1])
    with pytest.raises(InputError, match="19 labels or targets for 20 samples"):
        load(path)
    write(path, path.read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged"):
        load(path)


def test_a_missing_value_is_refused_by_row(tmp_path):
    samples = IMAGES.astype(float)
    samples[13, 1, 1] = np.nan
    with pytest.raises(InputError, match=r"row 13: .*missing"):
        everything(read(save("npy", tmp_path, samples)).samples)


@pytest.mark.parametrize("form", ["npy", "npz"])
def test_nothing_is_unpickled(tmp_path, form):
    with pytest.raises(InputError, match="pickled"):
        load(save(form, tmp_path, labels=LABELS.astype(object)))


def test_a_declared_size_is_refused_before_it_is_allocated(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**12, 4), "f4", chunks=(1, 4))
    with pytest.raises(InputError, match="limit of 100,000,000"):
        load(tmp_path / "a.h5")


@given(st.lists(st.integers(8, 60), min_size=2, max_size=5), st.integers(0, 99))
def test_splits_are_disjoint_stratified_and_seeded(sizes, seed):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    rows = np.arange(len(labels))[:, None]
    dataset = make_dataset(rows, labels, seed=seed)
    splits = dataset.train, dataset.validation, dataset.test
    taken = [everything(split).ravel().astype(int) for split in splits]
    assert sorted(np.concatenate(taken)) == list(range(len(labels)))
    for split, own in zip(splits, taken, strict=True):
        assert np.array_equal(split.labels, labels[own])
    counts = np.bincount(dataset.test.labels, minlength=len(sizes))
    assert np.abs(counts - 0.2 * np.array(sizes)).max() < 2
    for other, same in ((seed, True), (seed + 1, False)):
        again = everything(make_dataset(rows, labels, seed=other).train).ravel()
        assert np.array_equal(again, taken[0]) == same
