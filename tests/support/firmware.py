"""Building exported C as its users do, and strictly."""

import shutil
import subprocess

import pytest

from snnhw.firmware.toolchains import CORTEX_M4

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
SANITIZED = [
    *STRICT,
    "-O1",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]
WITH_GCC = [
    pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc"),
    pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning"),
]
with_arm = pytest.mark.skipif(bool(CORTEX_M4.problem()), reason="needs Arm's gcc and QEMU")


@pytest.fixture(autouse=True)
def sanitized(monkeypatch):
    """The backend `c` then ends at any warning, and at any undefined behaviour."""
    monkeypatch.setenv("CC", "gcc")
    monkeypatch.setenv("CFLAGS", " ".join(SANITIZED))
    monkeypatch.setenv("ASAN_OPTIONS", "detect_leaks=0")  # which a container may forbid


def tool(folder, *command, given=b""):
    done = subprocess.run(list(map(str, command)), cwd=folder, input=given, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


def program(folder, main, *sources, given=b""):
    """What a `main.c` prints."""
    (folder / "main.c").write_text(main)
    tool(folder, "gcc", "-std=c99", *SANITIZED, "main.c", *sources, "-o", "main")
    return tool(folder, folder / "main", given=given)
