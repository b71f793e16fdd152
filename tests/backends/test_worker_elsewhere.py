"""Workers in another interpreter, and behind a real sshd on loopback."""

import getpass
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support.stepping import assert_same
from support.workers import all_ended, eventually, halved, small_network

import snnhw
from snnhw.backends.registry import open_backend
from snnhw.errors import SnnhwWarning
from snnhw.verification.backends import verify
from snnhw.verification.probes import random_inputs

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["lava", "lava-batched"])
def test_a_python_310_worker_with_plain_lava(name):
    python = os.environ.get("SNNHW_TEST_PYTHON310")
    if not python:
        pytest.skip("needs $SNNHW_TEST_PYTHON310: a Python 3.10 set up as in docs/backends.md")
    subprocess.run([python, "-c", "import sys; assert sys.version_info[:2] == (3, 10)"], check=True)
    source = Path(snnhw.__file__).parents[1]
    command = ["env", f"PYTHONPATH={source}", python, "-m", "snnhw.backends.worker"]
    compiled = small_network("qif", "noisy20", recurrent=True, delays=True)
    assert verify(compiled, random_inputs(compiled, 3), name, command=command).passed


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def ssh(tmp_path):
    """The start of a command that logs in to an sshd with keys and settings of its own."""
    sshd = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
    if not sshd or not shutil.which("ssh") or sys.platform != "linux":
        pytest.skip("needs Linux with sshd and ssh (the Debian package openssh-server)")
    if os.geteuid() == 0:  # root's sshd needs this folder, which its service would have made
        Path("/run/sshd").mkdir(0o755, exist_ok=True)
    for key in ("host", "user"):
        subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", tmp_path / key], check=True)
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    (tmp_path / "known").write_text(f"[127.0.0.1]:{port} {(tmp_path / 'host.pub').read_text()}")
    (tmp_path / "config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host\nPidFile none\nUsePAM no\n"
        f"AuthorizedKeysFile {tmp_path}/user.pub\nAuthenticationMethods publickey\nStrictModes no\n"
    )
    options = ["BatchMode=yes", "IdentitiesOnly=yes", "IdentityAgent=none"]
    options.append(f"UserKnownHostsFile={tmp_path}/known")
    login = ["-i", f"{tmp_path}/user", "-p", str(port), f"{getpass.getuser()}@127.0.0.1"]
    with subprocess.Popen([sshd, "-De", "-f", tmp_path / "config"]) as server:
        try:
            assert eventually(lambda: listening(port))
            yield ["ssh", "-F", "none", *(f"-o{option}" for option in options), *login]
        finally:
            server.terminate()


def test_lava_behind_ssh_survives_a_dropped_connection(ssh, tmp_path):
    pid_file = tmp_path / "pid"
    remote = f"echo $$ > {pid_file}; exec {shlex.quote(sys.executable)} -m snnhw worker"
    compiled = small_network()
    inputs = random_inputs(compiled, 3)
    with open_backend(compiled, "lava-batched", command=[*ssh, remote]) as chip:
        chip.update(halved(compiled))
        first_worker = int(pid_file.read_text())
        os.kill(chip.pid, signal.SIGKILL)
        with pytest.warns(SnnhwWarning, match="restart 1"):
            found = chip.run(inputs, read_state=True)
    with open_backend(halved(compiled)) as emulator:
        assert_same(emulator.run(inputs, read_state=True), found)
    assert all_ended(first_worker)
    assert all_ended(int(pid_file.read_text()))
