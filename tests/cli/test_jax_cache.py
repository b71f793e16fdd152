import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from snnhw.cli.jax_cache import keeping_compiled_code, prune


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / name)
    with mock.patch.dict(os.environ, JAX_ENABLE_COMPILATION_CACHE="true", SNNHW_JAX_CACHE_MB="1"):
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
        yield tmp_path / "snnhw/jax"


def entry(folder, name, written, read=0):
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / name).write_bytes(bytes(400_000))
    os.utime(path, (read, written))
    return path


def names(root):
    return {path.name for path in root.glob("*/*")}


def test_the_least_recently_used_go_first_over_all_processors(root):
    entry(root / "0000000a", "read-cache", written=1, read=9)
    entry(root / "0000000a", "old-cache", written=2)
    entry(root / "0000000b", "older-cache", written=1, read=1)
    entry(root / "0000000b", "notes.txt", written=1)
    entry(root / "mine", "chosen-cache", written=1)
    with keeping_compiled_code():
        entry(Path(os.environ["JAX_COMPILATION_CACHE_DIR"]), "new-cache", written=5)
    assert names(root) == {"read-cache", "new-cache", "notes.txt", "chosen-cache"}


def test_a_read_stays_known_and_lets_the_system_note_the_next(root):
    path = entry(root / "0000000a", "a-cache", written=1, read=9)
    prune(root, 10**6)
    assert (path.stat().st_atime, path.stat().st_mtime) == (9, 9)


def test_a_folder_that_the_user_chose_is_never_pruned(root):
    os.environ.update(JAX_COMPILATION_CACHE_DIR=str(root / "0000000a"), SNNHW_JAX_CACHE_MB="0")
    with keeping_compiled_code():
        entry(root / "0000000a", "a-cache", written=1)
    assert names(root) == {"a-cache"}


@pytest.mark.parametrize("moment", ["stat", "unlink"])
def test_another_run_may_prune_at_the_same_time(root, monkeypatch, moment):
    paths = [entry(root / "0000000a", f"{n}-cache", written=n) for n in range(3)]
    original = getattr(Path, moment)

    def too_late(path, **options):
        if path == paths[1]:
            os.unlink(path)
        return original(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, moment, too_late)
        prune(root, 0)
    assert not names(root)


PROGRAM = """
import errno, os, pathlib
from unittest import mock
from snnhw.cli.jax_cache import keeping_compiled_code

def full(path, data):
    path.touch()
    raise OSError(errno.ENOSPC, "No space left on device")

def run():
    jax.clear_caches()
    assert int(jax.jit(lambda x: x + 1)(5)) == 6
    return list(pathlib.Path(os.environ["JAX_COMPILATION_CACHE_DIR"]).iterdir())

with keeping_compiled_code():
    import jax

    with mock.patch("pathlib.Path.write_bytes", full):
        assert not run()
    (path,) = run()
    whole = path.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], whole[::-1]):
        path.write_bytes(damaged)
        assert run() == [path]
        assert path.read_bytes() != damaged
"""


def test_a_damaged_entry_is_replaced_and_a_full_disk_is_no_error(root, tmp_path):
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path))
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, env=os.environ | home, capture_output=True, text=True)
    assert (done.returncode, "cache" in done.stderr) == (0, False), done.stderr


def test_a_bad_limit_is_refused(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("SNNHW_JAX_CACHE_MB", "1G")
    done = cli("train", "yinyang", "--out", tmp_path / "out")
    assert (done.status, "SNNHW_JAX_CACHE_MB: expected" in done.err) == (2, True)
    assert not (tmp_path / "out").exists()
