"""A split keeps apart what memory alone could answer, or says that it cannot."""

import h5py
import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn import datasets
from support.blobs import blob_points
from support.series import waves

import snnhw
from snnhw.data.copies import share_trained_on

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def drift(*shape, seed=0):
    return lfilter([1], [1, -0.97], noise(*shape, seed=seed), axis=0)


@pytest.mark.parametrize(
    "samples",
    [
        noise(80, 4).repeat(5, axis=0),
        noise(80, 4).repeat(5, axis=0) + 0.02 * noise(400, 4, seed=1),
        noise(80, 30).repeat(5, axis=0) + 0.1 * noise(400, 30, seed=1),
        snnhw.Events.from_padded(np.abs(noise(80, 3)).repeat(5, axis=0), [0, 1, 2]),
    ],
    ids=["rows", "jittered", "wide", "events"],
)
def test_copies_stay_in_one_split(samples):
    order = np.random.default_rng(0).permutation(400)
    samples = samples[order] if isinstance(samples, np.ndarray) else samples.take(order)
    data = snnhw.make_dataset(samples, order // 5 % 2)
    assert not set(order[data.train.ids] // 5) & set(order[data.test.ids] // 5)
    assert share_trained_on(data.train, data.test) == 0
    at_random = snnhw.make_dataset(samples, order // 5 % 2, groups="none")
    assert share_trained_on(at_random.train, at_random.test) > 0.9


def ordinary():
    bits, plane = noise(400, 3) > 0, np.sort(noise(400, 1), axis=0) + [0, 1] * noise(400, 2, seed=1)
    yield from (
        getattr(datasets, f"load_{x}")(return_X_y=True)
        for x in ("iris", "wine", "diabetes", "digits")
    )
    yield bits * 1.0, bits[:, 0] ^ bits[:, 1]  # few values, which repeat by nature
    yield plane, plane[:, 0] > 0  # sorted by a measurement
    yield waves(90)


@pytest.mark.parametrize(("samples", "labels"), list(ordinary()))
def test_ordinary_data_is_split_as_ever(samples, labels):
    data, plain = (snnhw.make_dataset(samples, labels, groups=x) for x in (None, "none"))
    assert (data.doubt, data.test.ids.tolist()) == (None, plain.test.ids.tolist())
    assert share_trained_on(data.train, data.test) < 0.05


@pytest.mark.parametrize(
    "labels", [drift(600, seed=1), np.arange(600) // 20 % 3], ids=["values", "classes"]
)
def test_a_log_is_split_by_time(labels):
    data = snnhw.make_dataset(drift(600, 3), labels)
    assert data.train.ids.max() < data.validation.ids.min() < data.test.ids.min() == 480
    assert all(np.ptp(fold.test.ids) == len(fold.test) - 1 for fold in data.folds(3))


def test_a_log_with_one_stretch_a_class_and_an_unnamed_counter_are_doubted():
    labels = np.arange(300) // 100
    assert "drift alone" in snnhw.make_dataset(drift(300, 3), labels).doubt[0]
    assert "feature 3 counts" in snnhw.make_dataset(np.c_[noise(300, 3), :300], labels).doubt[0]


@pytest.mark.parametrize("name", ["Time (s)", "SerialID"])
def test_time_and_ids_reach_no_network_unless_they_are_kept(tmp_path, name):
    rows = np.c_[noise(200, 2), 1000 + np.arange(200), np.arange(200) // 100]
    np.savetxt(tmp_path / "a.csv", rows, "%g", ",", header=f"a,b,{name},label", comments="")
    for keep, features in (([], {0, 1}), ([name], {0, 1, 2})):
        net = snnhw.new_network(snnhw.load_data(tmp_path / "a.csv", keep=keep))
        assert set(net.encoder.feature) == features


def test_every_sample_is_tested_once_and_no_group_is_in_two_splits_of_a_fold():
    data = snnhw.make_dataset(*blob_points(120), groups=np.arange(120) // 10)
    folds = data.folds(4)
    assert sorted(np.concatenate([fold.test.ids for fold in folds])) == list(range(120))
    for fold in folds:
        assert sum(len(set(x.groups)) for x in (fold.train, fold.validation, fold.test)) == 12
        assert np.allclose(fold.test.first(99), blob_points(120)[0][fold.test.ids])
    with pytest.raises(snnhw.InputError, match="only 12 groups"):
        data.folds(13)


def test_groups_come_from_heidelbergs_speakers_or_from_a_file_of_their_own(tmp_path):
    speakers = np.arange(60) // 10
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["spikes/times"], file["spikes/units"] = np.abs(noise(60, 3)), np.zeros((60, 3), int)
        file["labels"], file["extra/speaker"] = np.arange(60) % 2, speakers
    np.savetxt(tmp_path / "who.txt", speakers, "p%d")
    for group in ("extra/speaker", tmp_path / "who.txt"):
        data = snnhw.load_data(tmp_path / "a.h5", group=group)
        assert not set(speakers[data.train.ids]) & set(speakers[data.test.ids])


def test_resuming_on_data_that_changed_anywhere_is_refused(tmp_path):
    (points, labels), keys = blob_points(), {"checkpoint": tmp_path / "a.npz", "progress": False}
    net = snnhw.new_network(data := snnhw.make_dataset(points, labels), hidden=[4])
    snnhw.train(net, data, epochs=1, **keys)
    points[data.train.ids[-1], 0] += 0.01
    with pytest.raises(snnhw.InputError, match="was written with other data"):
        snnhw.train(net, snnhw.make_dataset(points, labels), epochs=1, **keys)


def test_overlapping_windows_stay_together_or_are_split_by_time():
    logs, order = drift(400, 36).T.reshape(12, 3, 400), np.random.default_rng(0).permutation(180)
    windows = np.array([x[:, n : n + 100].T for x in logs for n in range(0, 300, 20)])
    data = snnhw.make_dataset(
        (windows - windows.mean(axis=1, keepdims=True))[order], order // 15 % 2
    )
    assert not set(order[data.train.ids] // 15) & set(order[data.test.ids] // 15)
    windows = np.array([noise(3000, 2)[n : n + 60] for n in range(0, 2900, 20)])
    assert snnhw.make_dataset(windows, np.arange(145) // 3 % 2).test.ids.min() == 116


def test_a_run_from_before_the_guards_resumes_on_the_splits_that_it_had(tmp_path, monkeypatch):
    task, keys = (drift(300, 3), np.arange(300) // 20 % 2), {"progress": False, "epochs": 1}
    at_random, keys["checkpoint"] = snnhw.make_dataset(*task, groups="none"), tmp_path / "a.npz"
    net = snnhw.new_network(at_random, hidden=[4])
    with monkeypatch.context() as earlier:
        earlier.setattr("snnhw.training.checkpoint._checks_all_data", lambda stored: False)
        begun = snnhw.train(net, at_random, **keys)
    assert (guarded := snnhw.make_dataset(*task)).in_order
    for epochs in (2, 3):
        assert snnhw.train(net, guarded, **keys | {"epochs": epochs}).history[:2] == begun.history
