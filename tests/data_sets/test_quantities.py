import numpy as np
import pytest
from support.data_files import load, write
from support.data_inputs import INPUTS, csv_text, splits, stored_encoder

from snnhw.data.load import load_samples
from snnhw.data.memory import make_dataset
from snnhw.errors import InputError, SnnhwWarning

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")
WHOLE = {"validation": 0, "test": 0}


def in_file_order(dataset):
    ids = np.concatenate([split.ids for split in splits(dataset)]).astype(int)
    return np.concatenate([split.values for split in splits(dataset)])[np.argsort(ids)]


@pytest.mark.parametrize(("name", "first"), [("age", [18, 47]), ("price", [17.145, 48.499])])
def test_many_numbers_are_a_quantity(name, first):
    with pytest.warns(SnnhwWarning, match=f"'{name}' has .* by regression"):
        dataset = load(INPUTS / f"{name}s.csv", label=name)
    assert (dataset.quantities, dataset.classes, dataset.train.labels) == ((name,), (), None)
    assert in_file_order(dataset)[:2, 0].tolist() == first
    encoder = stored_encoder(dataset, range=(-1.0, 20.0))
    later = load_samples(INPUTS / f"{name}s.csv", encoder, quantities=dataset.quantities)
    assert np.array_equal(later.values, in_file_order(dataset))


def test_decimal_commas_and_a_missing_value(tmp_path):
    text = "x;label\n" + "".join(f"0,{n};{n},25\n" for n in range(30))
    path = write(tmp_path / "a.csv", text)
    assert in_file_order(load(path, task="regression"))[:2, 0].tolist() == [0.25, 1.25]
    write(path, text.replace(";1,25", ";n/a"))
    with pytest.raises(InputError, match="line 3: the label 'n/a' is not a finite number"):
        load(path, task="regression")
    with pytest.warns(SnnhwWarning, match=r"dropped .*\(line 3\)"):
        assert in_file_order(load(path, task="regression", missing="drop"))[1, 0] == 2.25


def test_numbered_classes_stay_classes():
    dataset = make_dataset(np.zeros((500, 1)), np.arange(500) % 100)
    assert (len(dataset.classes), dataset.quantities) == (100, ())


def test_folders_name_classes_however_many_numbers_they_are(tmp_path):
    for n in range(12):
        (tmp_path / f"{n}.5").mkdir()
        write(tmp_path / f"{n}.5" / "a.bin", bytes(5))
    assert load(tmp_path, **WHOLE).classes[:2] == ("0.5", "1.5")
    with pytest.raises(InputError, match=r"data\.labels"):
        load(tmp_path, task="regression")


def test_several_quantities_from_arrays(tmp_path):
    x, y = np.random.default_rng(0).random((2, 20, 2))
    np.savez(tmp_path / "a", x=x, y=y)
    made = make_dataset(x, y, task="regression", groups=np.arange(20) // 2)
    for dataset in (made, load(tmp_path / "a.npz", task="regression")):
        assert dataset.quantities == ("value0", "value1")
        assert np.array_equal(in_file_order(dataset), y)


def test_a_quantity_for_each_series(tmp_path):
    rows = [(k, n, n * k + n, k + 0.5) for k in range(30) for n in range(4)]
    with pytest.warns(SnnhwWarning, match="time series|by regression"):
        dataset = load(write(tmp_path / "a.csv", csv_text("recording,t,a,speed", rows)))
    assert (dataset.quantities, dataset.series) == (("speed",), True)
    assert in_file_order(dataset)[:, 0].tolist() == [k + 0.5 for k in range(30)]


def test_a_label_keeps_its_sign():
    dataset = load(INPUTS / "signed-labels.csv")
    assert dataset.classes == ("-1", "+1")
    encoder = stored_encoder(dataset, range=(-9.0, 9.0))
    assert load_samples(INPUTS / "signed-labels.csv", encoder, ("-1", "1")).labels[1] == 1


@pytest.mark.parametrize(("mark", "first"), [(",", 10.125), (".", 10125)])
def test_a_label_that_does_not_show_its_decimal_mark_has_the_tables(tmp_path, mark, first):
    text = "x;label\n" + "".join(f"{n},5;{10 + n}{mark}125\n" for n in range(30))
    dataset = load(write(tmp_path / "a.csv", text), task="regression")
    assert in_file_order(dataset)[0].tolist() == [first]


def test_labels_with_a_unit_are_no_classes_in_silence(tmp_path):
    path = write(
        tmp_path / "a.csv", csv_text("x,label", [(n / 7, f"{n % 25} years") for n in range(50)])
    )
    with pytest.warns(SnnhwWarning, match="'0 years'.* taken as classes"):
        load(path)
    assert len(load(path, task="classification").classes) == 25
