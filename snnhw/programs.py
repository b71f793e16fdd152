"""Running other programs, such as compilers."""

import os
import shlex
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from snnhw.errors import BackendError


def command_line(*words: object) -> str:
    """As this system's shell takes it."""
    texts = list(map(str, words))
    return subprocess.list2cmdline(texts) if sys.platform == "win32" else shlex.join(texts)


def pip_install(*arguments: str) -> str:
    return command_line(sys.executable, "-m", "pip", "install", *arguments)


def python_command(program: str) -> list[str]:
    """It imports just what this process does: a user's packages, and no file of its folder."""
    paths = ascii([os.path.abspath(path) for path in sys.path])
    return [sys.executable, "-c", f"import sys; sys.path[:] = {paths}; {program}"]


def require(problem: str | None) -> None:
    if problem:
        raise BackendError(problem)


def run_tool(
    name: str,
    command: Sequence[object],
    folder: Path,
    on_line: Callable[[str], object] = len,
    environment: Mapping[str, str] | None = None,
) -> None:
    last: deque[str] = deque(maxlen=200)
    with subprocess.Popen(
        [str(part) for part in command],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        assert process.stdout
        try:
            for line in process.stdout:
                last.append(line.strip())
                on_line(line)
        except BaseException:
            process.kill()
            raise
    if process.returncode:
        cause = next((line for line in last if "error" in line.lower()), last[-1] if last else "")
        raise BackendError(f"{name} failed with status {process.returncode}: {cause:.400}")
