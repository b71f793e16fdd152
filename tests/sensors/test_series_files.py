"""The archives' files and MATLAB's give the series that were written."""

import h5py
import numpy as np
import pytest
import yaml
from scipy.io import savemat
from support.series import ts_text, waves

import snnhw

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")
SERIES, LABELS = waves(30)
RAGGED = [x[: 20 + n % 9] for n, x in enumerate(SERIES)]


def whole(path, **keys):
    """The file's samples and labels in its own order."""
    data = snnhw.load_data(path, validation=0, test=0, **keys)
    split = data.train.subset(np.argsort(data.train.ids))
    samples = split.first(len(split))
    rows = samples if isinstance(samples, np.ndarray) else [x.read() for x in samples]
    assert data.series
    return [x.ravel().tolist() for x in rows], split.labels.tolist()


def written(series):
    return [x.ravel().tolist() for x in series], LABELS.tolist()


def test_a_ts_file_has_series_of_any_lengths(tmp_path):
    (tmp_path / "a.ts").write_text(ts_text(RAGGED, LABELS))
    assert whole(tmp_path / "a.ts") == written(RAGGED)
    (tmp_path / "a.ts").write_text(ts_text(RAGGED, LABELS, "@targetLabel true"))
    assert snnhw.load_data(tmp_path / "a.ts").quantities


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (str(SERIES[1, 3, 0]), "?", "line 7: holds a value that is missing"),
        (str(SERIES[1, 3, 0]), "x", "line 7: 'x' is not a number"),
        (f"{SERIES[1, 3, 0]!s},", "", "line 7: expected sensors of one length"),
        ("Stamps false", "Stamps true", "has time stamps"),
        ("@data", "", "no series after a line @data"),
    ],
)
def test_a_faulty_ts_file_is_refused_by_its_line(tmp_path, old, new, message):
    (tmp_path / "a.ts").write_text(ts_text(SERIES, LABELS).replace(old, new))
    with pytest.raises(snnhw.InputError, match=message):
        snnhw.load_data(tmp_path / "a.ts")


def save_ucr(path, series):
    rows = [
        [label, *x[:, 0], *["NaN"] * (40 - len(x))] for x, label in zip(series, LABELS, strict=True)
    ]
    path.write_text("\n".join("\t".join(map(str, row)) for row in rows))


@pytest.mark.parametrize("series", [SERIES, RAGGED], ids=["even", "padded"])
def test_a_ucr_table_has_its_class_first(tmp_path, series):
    save_ucr(tmp_path / "a.tsv", series)
    assert whole(tmp_path / "a.tsv") == written([x[:, 0] for x in series])


def test_the_archives_test_file_is_found_and_init_chooses_as_python_does(cli, tmp_path):
    save_ucr(tmp_path / "A_TRAIN.tsv", SERIES)
    save_ucr(tmp_path / "A_TEST.tsv", waves(30, seed=1)[0])
    assert cli("init", tmp_path / "A_TRAIN.tsv", "--out", tmp_path / "a.yaml").status == 0
    keys = yaml.safe_load((tmp_path / "a.yaml").read_text())
    net = snnhw.new_network(data := snnhw.load_data(tmp_path / "A_TRAIN.tsv"))
    assert (len(data.test), keys["data"]["test"]) == (30, {"path": "A_TEST.tsv"})
    assert (net.steps, net.inputs) == (keys["network"]["steps"], keys["encoder"]["filters"])
    net = snnhw.train(net, data, epochs=0, progress=False).net
    np.savetxt(tmp_path / "bare.tsv", SERIES[:, :, 0])
    for samples in (tmp_path / "A_TRAIN.tsv", tmp_path / "bare.tsv", SERIES[:, :, :1]):
        assert snnhw.predict(net, samples).tolist() == LABELS.tolist()


def cells(values):
    array = np.empty(len(values), object)
    for n, value in enumerate(values):
        array[n] = value
    return array


@pytest.mark.parametrize(
    ("arrays", "series"),
    [
        ({"X": SERIES, "y": LABELS}, SERIES),
        ({"data": np.moveaxis(SERIES, 0, -1), "labels": LABELS[:, None]}, SERIES),
        ({"X": cells([x.T for x in RAGGED]), "Y": cells([f"c{n}" for n in LABELS])}, RAGGED),
    ],
    ids=["samples first", "samples last", "cells"],
)
def test_matlabs_arrays_and_cells(tmp_path, arrays, series):
    savemat(tmp_path / "a.mat", arrays)
    assert whole(tmp_path / "a.mat") == written(series)
    (tmp_path / "a.mat").write_bytes((tmp_path / "a.mat").read_bytes()[:999])
    with pytest.raises(snnhw.InputError, match="damaged MATLAB file"):
        snnhw.load_data(tmp_path / "a.mat")


def test_matlabs_newest_format_has_its_axes_in_reverse(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["X"], file["y"] = SERIES.T, LABELS[None]
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert whole(tmp_path / "a.mat") == written(SERIES)


def test_splits_are_taken_as_data_with_the_classes_of_training():
    others = waves(9, seed=1)[0]
    data = snnhw.make_dataset(
        SERIES, LABELS, test=(others, [2] * 9), validation=(others[:2], [1, 0])
    )
    assert (len(data.train), data.validation.labels.tolist()) == (30, [1, 0])
    assert np.array_equal(data.test.first(9).reshape(others.shape), others)
    for test, message in (
        ((others, [7] * 9), "not seen in training"),
        ((others[:, 1:], [0] * 9), "another shape"),
    ):
        with pytest.raises(snnhw.InputError, match=f"test: .*{message}"):
            snnhw.make_dataset(SERIES, LABELS, test=test)
