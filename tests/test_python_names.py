"""Under a Python call, messages name its arguments and not an experiment's keys."""

import inspect

import numpy as np
import pytest

import snnhw
from snnhw.data.config import DataConfig
from snnhw.messages import warn
from snnhw.python_names import ARGUMENTS, ENCODER_KEYS, called_from_python
from snnhw.signals.config import EncoderConfig


def said(message):
    with pytest.warns(snnhw.SnnhwWarning) as notes:
        warn(message)
    return str(notes[0].message)


@pytest.mark.parametrize(
    ("called", "key", "argument"),
    [
        ("train", "train.epochs", "train's epochs"),
        ("finetune", "train.loss.kind", 'finetune\'s loss["kind"]'),
        ("train", "network.hidden.0.kernel", 'new_network\'s hidden[0]["kernel"]'),
        ("train", "encoder.kind", 'new_network\'s encoder["kind"]'),
        ("train", "data.group", "make_dataset's groups or load_data's group"),
        ("make_dataset", "data.group", "make_dataset's groups"),
        ("finetune", "compile.steps", "compile's steps"),
        ("compile", "compile.aware.epochs", "an experiment's compile.aware.epochs"),
        ("train", "train.csv", "train.csv"),
        ("train", "runs/data.test", "runs/data.test"),
    ],
)
def test_a_key_becomes_an_argument_for_as_long_as_the_call_lasts(called, key, argument):
    with called_from_python(called):
        assert said(f"Set {key}.") == f"Set {argument}."
    assert said(key) == key


def test_a_warning_still_points_at_the_callers_line():
    with pytest.warns(snnhw.SnnhwWarning) as notes:
        called_from_python("train")(lambda: warn("a note"))()
    assert notes[0].filename == __file__


@pytest.mark.slow
def test_the_arguments_exist():
    for function, names in ARGUMENTS.items():
        parameters = inspect.signature(getattr(snnhw, function)).parameters
        taken = DataConfig.model_fields if function == "load_data" else parameters
        assert set(names.split()) <= set(taken)
    assert set(ENCODER_KEYS.split()) == set(EncoderConfig.model_fields)


@pytest.mark.slow
def test_warnings_and_errors_of_the_public_functions():
    points = np.random.default_rng(0).normal(size=(60, 2))
    with pytest.warns(snnhw.SnnhwWarning, match="set make_dataset's task"):
        data = snnhw.make_dataset(points, points[:, 0])
    with pytest.raises(snnhw.InputError, match=r'^new_network\'s encoder\["kind"\]: events'):
        snnhw.new_network(data, {"kind": "events"})
