import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data_files import load, write
from support.data_inputs import csv_text, splits
from support.sound_files import tone, write_wav

from snnhw.data.memory import make_dataset
from snnhw.errors import InputError, SnnhwWarning

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")
ROWS = [(f"p{n % 10}", n / 7, "ab"[n // 10 % 2]) for n in range(100)]


def group_counts(dataset):
    groups = [set(split.groups) for split in splits(dataset)]
    assert sum(map(len, groups)) == len(set.union(*groups))
    return [len(own) for own in groups]


@given(st.integers(0, 99), st.integers(6, 30), st.booleans())
def test_groups_stay_whole_and_every_class_is_trained(seed, count, one_class_each):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(count), rng.integers(1, 9, count))
    labels = groups % 3 if one_class_each else rng.permutation(len(groups)) % 3
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(test split lacks|only one sample)")
        dataset = make_dataset(rng.random((len(groups), 2)), labels, groups=groups, seed=seed)
    assert min(group_counts(dataset)) >= 1
    assert sum(map(len, splits(dataset))) == len(groups)
    assert set(dataset.train.labels) == {0, 1, 2}


def test_a_column_of_groups_is_no_feature(tmp_path):
    path = write(tmp_path / "a.csv", csv_text("site,x,label", ROWS))
    dataset = load(path, group="Site", validation=0.1)
    assert (dataset.feature_names, group_counts(dataset)) == (("x",), [7, 1, 2])
    assert len({min(load(path, group="site", seed=n).test.groups) for n in range(5)}) > 1
    with pytest.raises(InputError, match=r"no column 'town', which data\.group names"):
        load(path, group="town")


def test_a_likely_column_of_groups_is_named_even_if_ignored(tmp_path):
    path = write(tmp_path / "a.csv", csv_text("SpeakerID,x,label", ROWS))
    with pytest.warns(SnnhwWarning, match=r"'SpeakerID' seems to name 10 .*data\.group"):
        before = load(path, ignore=["SpeakerID"])
    assert list(load(path, ignore=["SpeakerID"], group="none").test.ids) == list(before.test.ids)


def test_groups_that_a_test_file_shares(tmp_path):
    write(tmp_path / "t.csv", csv_text("site,x,label", [("P3", 1, "a"), ("new", 2, "b")]))
    path = write(tmp_path / "a.csv", csv_text("site,x,label", ROWS))
    with pytest.warns(SnnhwWarning, match=r"shares groups with training \('p3'\)"):
        load(path, group="site", test="t.csv", validation=0)


def test_groups_that_cannot_be_split():
    samples, labels = np.zeros((12, 1)), np.arange(12) % 3
    with pytest.raises(InputError, match="only 2 of the 3 groups"):
        make_dataset(samples, labels, groups=np.arange(12) % 2)
    with pytest.warns(SnnhwWarning, match="training lacks 2 of the classes"):
        make_dataset(samples, labels, groups=labels)
    with pytest.raises(InputError, match="sample 11: the group is missing"):
        make_dataset(samples, labels, groups=[*range(11), None])
    with pytest.raises(InputError, match="groups: expected 12"):
        make_dataset(samples, labels, groups=[1, 2])


def test_groups_in_an_archive(tmp_path):
    x, y = np.zeros((20, 2)), np.arange(20) % 2
    np.savez(tmp_path / "a", x=x, y=y, who=np.arange(20) // 4)
    assert group_counts(load(tmp_path / "a.npz", group="who")) == [3, 1, 1]
    np.save(tmp_path / "x", x)
    np.save(tmp_path / "y", y)
    with pytest.raises(InputError, match="no place for the groups"):
        load(tmp_path / "x.npy", group="who")


def test_groups_from_paths(tmp_path):
    for word in ("no", "yes"):
        for who in ("ann", "bob", "cy"):
            write_wav(tmp_path / word / who / f"{who}_1.wav", tone(500))
    with pytest.warns(SnnhwWarning, match=r"share folders such as 'ann'.*data\.group to folder"):
        load(tmp_path)
    for group in ("folder", "([^/_]+)_[^/]*$"):
        assert group_counts(load(tmp_path, group=group)) == [1, 1, 1]
    for group, message in (
        ("speaker", "no part"),
        ("(x)", "ann_1.wav: does not"),
        ("(", "regular"),
    ):
        with pytest.raises(InputError, match=message):
            load(tmp_path, group=group)
