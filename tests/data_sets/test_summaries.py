import numpy as np
import pytest
from support.data_files import everything, load, write
from support.data_inputs import INPUTS, stored_encoder

from snnhw.data.memory import make_dataset
from snnhw.errors import InputError
from snnhw.settings import read_yaml


def test_data_prints_as_one_line():
    dataset = load(INPUTS / "flowers.csv")
    assert repr(dataset) == (
        "<Dataset: 195 + 45 + 60 samples to train, validate and test; 4 features (sepal length, "
        "sepal width, petal length, petal width); 3 classes (setosa, versicolor, virginica)>"
    )
    assert repr(dataset.test) == "<Split: 60 samples with labels>"
    assert str(stored_encoder(dataset)) == "<Encoder: latency, from 4 features on 4 channels>"
    sensors = make_dataset(np.zeros((10, 20, 2)), [0, 1] * 5, rate=50)
    assert (repr(everything(sensors.test)), sensors.series) == (
        "<Signals: 2 recordings at 50 Hz>",
        True,
    )


def test_a_comment_in_json_is_named(tmp_path):
    with pytest.raises(InputError, match="line 1: has a // comment"):
        read_yaml(INPUTS / "commented.json")
    with pytest.raises(InputError, match=r"line 2: has a /\* comment"):
        read_yaml(write(tmp_path / "a.json", '{"url": "a //b",\n"b": [1] /* c */}'))
    with pytest.raises(InputError, match="line 3: not valid YAML"):
        read_yaml(write(tmp_path / "a.yaml", "path: //server/a\nurl: http://b\nc: ]\n"))
