import os
import signal
import subprocess
import sys
import threading

import pytest
from support.workers import (
    all_ended,
    descriptors,
    eventually,
    halved,
    register,
    small_network,
    weight_sum,
)

from snnhw.backends.registry import create_backend, local_worker, open_backend
from snnhw.backends.remote import wire
from snnhw.errors import BackendError, InputError, SnnhwWarning
from snnhw.verification.backends import verify
from snnhw.verification.probes import random_inputs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc")


@pytest.fixture(scope="module")
def compiled():
    return small_network()


@pytest.fixture(scope="module")
def inputs(compiled):
    return random_inputs(compiled, 3)


@pytest.fixture
def faulty(compiled, tmp_path, monkeypatch):
    register(tmp_path, monkeypatch, faulty="support.workers:Faulty")
    return lambda fault, **options: open_backend(
        compiled, "faulty", fault=fault, **{"restarts": 0, **options}
    )


def script(code):
    return [sys.executable, "-S", "-c", f"import os, time; {code}"]


def test_the_worker_command_serves_the_emulator(compiled, inputs):
    assert verify(
        compiled, inputs, "emulator", command=[sys.executable, "-m", "snnhw", "worker"]
    ).passed


def test_prints_do_no_harm_warnings_arrive_and_jax_stays_out(faulty, inputs):
    before = descriptors()
    backend = faulty("chatter")
    pid = backend.pid
    with backend, pytest.warns(SnnhwWarning, match="core 3 is hot"):
        assert backend.run(inputs).saturations["jax"] == 0
    assert all_ended(pid)
    assert descriptors() == before


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("die", "was killed by signal 9"),
        ("hang", "hung: it was silent for the time-out of 1 s"),
        ("crash", r"failed: ZeroDivisionError: register 7 is on fire \(workers.py"),
    ],
)
def test_a_failure_is_named_and_leaves_nothing(faulty, inputs, fault, message):
    before = descriptors()
    backend = faulty(fault)
    pid = backend.pid
    if fault == "hang":
        backend._connection._timeout = 1  # only now, since a busy machine starts workers slowly
    with pytest.raises(BackendError, match=message):
        backend.run(inputs)
    assert all_ended(pid)
    assert descriptors() == before


@pytest.mark.slow
def test_progress_holds_off_the_time_out(faulty, inputs):
    with faulty("dawdle") as backend:
        backend._connection._timeout = 2
        assert len(backend.run(inputs).spikes) == 2


def test_a_malformed_measurement_is_refused(faulty, inputs):
    with faulty("forget_a_layer") as backend, pytest.raises(BackendError, match="the layers are"):
        backend.run(inputs)


def test_a_lost_worker_restarts_with_the_latest_weights(faulty, compiled, inputs, tmp_path):
    with faulty("die", once=str(tmp_path / "died"), restarts=1) as backend:
        backend.update(halved(compiled))
        with pytest.warns(SnnhwWarning, match="killed by signal 9; restart 1 of 1"):
            result = backend.run(inputs)
    assert result.saturations["weights"] == weight_sum(halved(compiled)) != weight_sum(compiled)


def test_restarts_are_bounded(faulty, inputs):
    with (
        faulty("lose_the_chip", restarts=1) as backend,
        pytest.warns(SnnhwWarning) as notices,
        pytest.raises(BackendError, match=r"the board does not answer \(after 1 restarts\)"),
    ):
        backend.run(inputs)
    assert len(notices) == 1


def test_ctrl_c_ends_the_worker(faulty, inputs, tmp_path):
    backend = faulty("hang", once=str(tmp_path / "running"))
    pid = backend.pid

    def interrupt():
        eventually((tmp_path / "running").exists)
        os.kill(os.getpid(), signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        backend.run(inputs)
    signal.signal(signal.SIGINT, handler)
    assert all_ended(pid)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (script("print('Welcome!', flush=True); time.sleep(60)"), "sent b'Welcome!"),
        (script("os.write(2, b'no route\\x1b[2J'); os._exit(255)"), r"255.*printed: no route\?"),
        (
            script(f"os.write(1, {wire.PREFIX.pack(wire.MAGIC, 9, 0, 0, 0)!r})"),
            "has protocol version 9, and this snnhw has version 1; install the same snnhw",
        ),
        (
            script(f"os.write(1, {wire.PREFIX.pack(wire.MAGIC, 1, 0, 2**60, 0)!r})"),
            "past the limit",
        ),
        (["/no/such/python"], "'/no/such/python' cannot be started"),
    ],
)
def test_a_command_that_is_no_worker_is_explained(compiled, command, message):
    with pytest.raises(BackendError, match=message):
        open_backend(compiled, command=command)


@pytest.mark.parametrize(
    "options", [{"command": "ssh lab"}, {"command": []}, {"timeout": 0}, {"restarts": -1}]
)
def test_wrong_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        create_backend(**options)


def test_the_worker_refuses_an_unknown_backend(compiled):
    with pytest.raises(InputError, match="nope: no such backend"):
        open_backend(compiled, "nope", command=local_worker())


def test_the_worker_answers_rubbish_and_ends():
    command = [sys.executable, "-m", "snnhw.backends.worker"]
    done = subprocess.run(command, input=b"hello?\n", capture_output=True, timeout=60)
    assert done.returncode == 2
    assert b"it received b'hello?" in done.stdout
