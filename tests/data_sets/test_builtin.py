import gzip
import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pytest
from support.data_files import everything, idx_bytes, write

from snnhw.data.builtin import catalogue as builtin
from snnhw.data.builtin import yinyang
from snnhw.data.config import DataConfig
from snnhw.data.load import load_dataset
from snnhw.errors import InputError, SnnhwWarning

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")
IMAGES = np.random.default_rng(0).integers(0, 256, (24, 28, 28), np.uint8)
CONTENTS = [idx_bytes(IMAGES), idx_bytes((np.arange(24) % 10).astype(np.uint8))] * 2


def load(name, **keys):
    return load_dataset(DataConfig(name=name, **keys))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("SNNHW_DATA", raising=False)
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda _: str(tmp_path / "cache"))
    return tmp_path / "cache" / "mnist"


@pytest.fixture
def mirror(tmp_path, monkeypatch, cache):
    """A small stand-in for MNIST on a loopback server; gives the folder that it serves."""
    folder = tmp_path / "served"
    folder.mkdir()
    for name, content in zip(builtin.FILES, CONTENTS, strict=True):
        write(folder / f"{name}.gz", gzip.compress(content))
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    checksums = tuple(hashlib.sha256(content).hexdigest() for content in CONTENTS)
    url = f"http://127.0.0.1:{server.server_port}"
    monkeypatch.setitem(builtin.IMAGE_SETS, "mnist", builtin.ImageSet(url, checksums))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield folder
    server.shutdown()
    server.server_close()
    thread.join()


def test_a_download_is_cached(mirror):
    assert np.array_equal(everything(load("mnist").train), IMAGES[:22].reshape(22, -1))
    for path in mirror.iterdir():
        path.unlink()
    assert np.array_equal(everything(load("mnist").validation), IMAGES[22:].reshape(2, -1))


def test_a_download_with_other_content_is_not_kept(mirror, cache):
    write(mirror / f"{builtin.FILES[0]}.gz", gzip.compress(idx_bytes(IMAGES[::-1])))
    with pytest.raises(InputError, match="wrong checksum"):
        load("mnist")
    assert not list(cache.iterdir())


def test_a_failed_download_says_which_files_to_put_where(mirror, tmp_path, monkeypatch):
    monkeypatch.setenv("SNNHW_DATA", str(tmp_path / "sets"))
    with pytest.raises(InputError) as failure:
        load("mnist", url=builtin.IMAGE_SETS["mnist"].url + "/gone")
    assert all(f"{name}.gz" in str(failure.value) for name in builtin.FILES)
    assert str(tmp_path / "sets" / "mnist") in str(failure.value)


def test_a_given_folder_is_used_or_refused_but_never_replaced(mirror, tmp_path):
    with pytest.raises(InputError, match="lacks train-images"):
        load("mnist", path=str(tmp_path))
    for name, content in zip(builtin.FILES, CONTENTS, strict=True):
        write(tmp_path / name, content)
    assert len(load("mnist", path=str(tmp_path), test_limit=5).test) == 5
    write(tmp_path / builtin.FILES[2], idx_bytes(IMAGES[::-1]))
    with pytest.warns(SnnhwWarning, match="not the standard mnist.*t10k-images"):
        load("mnist", path=str(tmp_path))


@pytest.mark.parametrize(
    ("name", "first_labels"), [("mnist", [7, 2, 1, 0, 4]), ("fashion-mnist", [9, 2, 1, 1, 6])]
)
def test_the_real_images(data_folder, name, first_labels):
    system = builtin.IMAGE_SETS[name].system_folder
    folder = system if system and Path(system).is_dir() else data_folder(name)
    dataset = load(name, path=str(folder))
    assert [len(dataset.train), len(dataset.validation), len(dataset.test)] == [55000, 5000, 10000]
    assert dataset.test.labels[:5].tolist() == first_labels
    assert dataset.train.take(np.arange(2)).dtype == np.uint8


def test_generated_yinyang_depends_only_on_its_seed(monkeypatch):
    dataset = load("yinyang")
    points = everything(dataset.train)
    assert np.bincount(dataset.train.labels).tolist() == [1667, 1667, 1666]
    assert np.hypot(*(points[:, :2] - 0.5).T).max() <= 0.5
    assert np.array_equal(points[:, 2:], 1 - points[:, :2])
    assert not np.isin(everything(dataset.test), points).any()
    monkeypatch.delenv("SNNHW_DATA", raising=False)
    assert np.array_equal(everything(load("yinyang").train), points)
    assert not np.array_equal(everything(load("yinyang", seed=1).train), points)


def test_the_generator_labels_the_published_points_as_published(data_folder):
    train = load("yinyang-published", path=str(data_folder("yinyang"))).train
    assert np.array_equal(yinyang.classify(*everything(train).T[:2]), train.labels)


def test_the_published_split_is_never_replaced_by_generated_data(cache):
    with pytest.raises(InputError, match="lacks the published Yin-Yang split"):
        load("yinyang-published")
