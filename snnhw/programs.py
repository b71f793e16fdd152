"""Running other programs, such as compilers."""

import subprocess
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from snnhw.errors import BackendError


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
