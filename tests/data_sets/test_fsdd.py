import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from support.data_files import write
from support.sound_files import tone, write_wav

import snnhw
from snnhw.data.builtin import fsdd
from snnhw.errors import InputError, SnnhwWarning

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")
NAMES = [f"{d}_{who}_{n}.wav" for d in (0, 7) for who in ("ann", "bo") for n in (4, 5, 9, 10)]


@pytest.fixture
def recordings(tmp_path, monkeypatch):
    """A small stand-in for the set, and an empty cache."""
    paths = [write_wav(tmp_path / "own" / "recordings" / name, tone(300)) for name in NAMES]
    monkeypatch.setattr(fsdd, "CHECKSUM", fsdd.checksum((p.name, p.read_bytes()) for p in paths))
    monkeypatch.delenv("SNNHW_DATA", raising=False)
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda _: str(tmp_path / "cache"))
    return paths


@pytest.fixture
def url(tmp_path, monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()
    thread.join()


def pack(path, recordings):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("set/README.md", "text")
        for own in recordings:
            archive.writestr(f"../set/recordings/{own.name}", own.read_bytes())
    return path


def fields(split, at):
    return {name.removesuffix(".wav").split("_")[at] for name in split.ids}


def test_the_splits(tmp_path, recordings):
    data = snnhw.load_data("fsdd", path=tmp_path / "own")
    assert [fields(x, 2) for x in (data.train, data.validation, data.test)] == [
        {"10"}, {"5", "9"}, {"4"}
    ]  # fmt: skip
    assert [int(name[0]) for name in data.validation.ids] == list(data.validation.labels)
    data = snnhw.load_data("fsdd", path=tmp_path / "own", held_out_speaker="Bo")
    assert (fields(data.test, 1), len(data.test)) == ({"bo"}, 8)
    assert fields(data.train, 1) == fields(data.validation, 1) == {"ann"}
    assert (fields(data.train, 2), fields(data.validation, 2)) == ({"4", "10"}, {"5", "9"})
    with pytest.raises(InputError, match="no 'cy'; give one of 'ann', 'bo'"):
        snnhw.load_data("fsdd", path=tmp_path / "own", held_out_speaker="cy")
    with pytest.raises(InputError, match="held_out_speaker needs"):
        snnhw.load_data("yinyang", held_out_speaker="bo")


def test_an_incomplete_copy_warns(tmp_path, recordings):
    recordings[0].unlink()
    with pytest.warns(SnnhwWarning, match="not the standard fsdd"):
        snnhw.load_data("fsdd", path=tmp_path / "own")


def test_a_download_is_cached_under_the_recordings_names(tmp_path, recordings, url):
    archive = pack(tmp_path / fsdd.ARCHIVE, recordings)
    assert len(snnhw.load_data("fsdd", url=url).test) == 4
    archive.unlink()
    assert len(snnhw.load_data("fsdd", url=url).test) == 4
    kept = {path for path in (tmp_path / "cache").rglob("*") if path.is_file()}
    assert kept == {tmp_path / "cache" / "fsdd" / "recordings" / name for name in NAMES}


@pytest.mark.parametrize(
    ("name", "cause"), [("less", "wrong checksum"), ("page", "no ZIP"), ("none", "HTTPError")]
)
def test_a_bad_download_is_not_kept(tmp_path, recordings, url, name, cause):
    pack(tmp_path / "less.zip", recordings[1:])
    write(tmp_path / "page.zip", "<html>")
    with pytest.raises(InputError, match=f"{cause}.*data.path"):
        snnhw.load_data("fsdd", url=f"{url}/{name}.zip")
    assert not list((tmp_path / "cache" / "fsdd").iterdir())


def test_the_real_set(data_folder):
    data = snnhw.load_data("fsdd", path=data_folder("fsdd"))
    assert [len(x) for x in (data.train, data.validation, data.test)] == [2400, 300, 300]
