import warnings

import numpy as np
import pytest
from support.data_files import everything, read, write
from support.data_inputs import INPUTS, csv_text

from snnhw.data.config import DataConfig
from snnhw.data.own_files import load_files
from snnhw.data.stated import stated_config
from snnhw.errors import SnnhwWarning

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")


def guessed_and_stated(path):
    config = DataConfig(path=str(path))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dataset = load_files(config, path.parent, contents := read(path))
    return dataset, stated_config(config, contents, dataset)


def tables(folder, text):
    for n in range(10):
        (folder / str(3 + n % 2)).mkdir(exist_ok=True)
        write(folder / str(3 + n % 2) / f"{n}.csv", text(n))
    return folder


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("prices", {"label": "price", "task": "regression"}),
        ("categories", {"categories": ("colour",)}),
        ("compact-dates", {"ignore": ("date",)}),
        ("windows-1252", {"encoding": "cp1252"}),
        ("camera-events", {"layout": "camera", "image_shape": (8, 8)}),
        ("spikes-other-names", {"channel_column": "neuron_id"}),
        ("time-series-long", {"layout": "series", "sample_column": ("recording",)}),
    ],
)
def test_the_same_data_is_read_without_a_note(name, keys):
    guessed, config = guessed_and_stated(INPUTS / f"{name}.csv")
    assert {key: getattr(config, key) for key in keys} == keys
    stated = load_files(config, INPUTS)
    assert (repr(stated), stated.reading) == (repr(guessed), guessed.reading)
    assert np.array_equal(stated.test.targets, guessed.test.targets)
    assert repr(everything(stated.test)) == repr(everything(guessed.test))


def test_an_unused_column_takes_no_class_of_its_name_with_it(tmp_path):
    tables(tmp_path, lambda _: csv_text("0,5,50", [(t, t % 3, 50) for t in range(1, 9)]))
    assert guessed_and_stated(tmp_path)[1].ignore == ()
    (tmp_path / "5").mkdir()
    write(tmp_path / "5" / "0.csv", (tmp_path / "3" / "0.csv").read_text())
    with pytest.warns(SnnhwWarning) as notes:
        read(tmp_path, ignore=["3"])
    assert "leaves out the folders '3'" in str(notes[-1].message)


def test_a_column_that_the_files_name_differently_is_not_stated(tmp_path):
    rows = [(t, t % 3) for t in range(9)]
    tables(tmp_path, lambda n: csv_text("time_ms,a" if n else "t (ms),a", rows))
    assert guessed_and_stated(tmp_path)[1].time_column is None
