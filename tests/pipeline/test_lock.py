import errno
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from support.blobs import blob_experiment

import snnhw
from snnhw.pipeline import lock
from snnhw.pipeline.lock import LOCK, locked
from snnhw.pipeline.stages import Stages

fcntl = pytest.importorskip("fcntl")

# Its forked worker outlives it, until the test closes their input.
HOLDER = """
import os, sys
from snnhw.pipeline.lock import locked
with locked(sys.argv[1]):
    if os.fork() == 0:
        print("held", flush=True)
    sys.stdin.read()
"""


@contextmanager
def another_run(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, folder], **pipes) as holder:
        assert holder.stdout.readline() == b"held\n"
        yield holder


def state(folder):
    return {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}


@pytest.fixture
def experiment(tmp_path):
    return blob_experiment(tmp_path)


@pytest.mark.parametrize(
    "words",
    [
        "run EXPERIMENT --out",
        "run EXPERIMENT --resume --out",
        "train EXPERIMENT --out",
        "train EXPERIMENT --resume --out",
        "train EXPERIMENT --processes 2 --coordinator never-joined --out",
        "finetune EXPERIMENT --model MODEL --out",
        "finetune EXPERIMENT --model MODEL --resume --out",
        "sweep EXPERIMENT --out",
        "report",
    ],
)
def test_a_folder_in_use_is_refused_and_left_alone(cli, experiment, tmp_path, words):
    out = tmp_path / "out"
    known = {"EXPERIMENT": experiment, "MODEL": out / "model.onnx"}
    with another_run(out):
        (out / "report.html").write_text("the first run's")
        before = state(out)
        done = cli(*(known.get(word, word) for word in words.split()), out)
        assert state(out) == before
    assert done.status == 2
    assert done.err.startswith(f"error: {out}: is in use by another snnhw run; wait")
    assert done.err.count("\n") == 1


def test_a_run_holds_its_folder_against_its_own_process_too(experiment, tmp_path, monkeypatch):
    out, link = tmp_path / "out", tmp_path / "link"
    link.symlink_to(out)
    monkeypatch.setattr(Stages, "new_network", lambda *_, **__: snnhw.run(experiment, link))
    with pytest.raises(snnhw.InputError, match="link: is in use"):
        snnhw.run(experiment, out)


def test_only_process_0_takes_the_lock(cli, experiment, tmp_path):
    with another_run(tmp_path / "out"):
        done = cli("train", experiment, "--out", tmp_path / "out", "--process-id", 1)
    assert "need --coordinator" in done.err


def test_a_killed_run_is_no_obstacle_while_its_worker_lives(tmp_path):
    with another_run(tmp_path) as holder:
        holder.send_signal(signal.SIGKILL)
        holder.wait()
        assert (tmp_path / LOCK).exists()
        with locked(tmp_path):
            pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["run", "train"])
@pytest.mark.parametrize("setting", ["train.epoch=1", "data.path=missing.csv"])
def test_bad_settings_leave_no_folder(cli, experiment, tmp_path, command, setting):
    done = cli(command, experiment, "--out", tmp_path / "runs/a/b", "--set", setting)
    assert (done.status, (tmp_path / "runs").exists()) == (2, False)


def test_a_file_is_no_folder(cli, experiment):
    done = cli("train", experiment, "--out", experiment)
    assert (done.status, "cannot be used as a folder" in done.err) == (2, True)


def test_a_lock_on_the_file_of_a_run_that_just_ended_does_not_count(tmp_path, monkeypatch):
    def late(descriptor):
        monkeypatch.undo()
        (tmp_path / LOCK).unlink()
        lock._lock(descriptor)

    monkeypatch.setattr(lock, "_lock", late)
    with locked(tmp_path), pytest.raises(snnhw.InputError, match="in use"), locked(tmp_path):
        pass


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.warns(snnhw.SnnhwWarning, match="has no locks"), locked(tmp_path):
        pass


def test_what_a_killed_write_left_is_removed(tmp_path):
    for name in (".model.onnx.0a1b2c3d.partial", "notes.partial"):
        (tmp_path / name).touch()
    with locked(tmp_path):
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["notes.partial"]
