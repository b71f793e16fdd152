"""One worker process, seen from the program that started it. No call waits without a deadline.

Threads serve its pipes, because Windows can wait for a pipe in no other way.
"""

import contextlib
import os
import signal
import subprocess
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import IO

from snnhw.backends.liveness import BackendLostError
from snnhw.backends.remote import wire

_KEPT_ERROR_BYTES = 4096
_PIECE, _MOST_AHEAD = 2**16, 2**24  # bytes
_BETWEEN_LOOKS = 0.2  # seconds; on Windows, Ctrl-C ends no wait


class _Pipes:
    """Each thread closes its own pipe. `changed` is notified whenever any of them moves on."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self.changed = threading.Condition()
        self.unsent, self.received, self.printed = memoryview(b""), bytearray(), b""
        self.closing = False
        self.ended: set[str] = set()
        for name, serve in ("stdin", self._write), ("stdout", self._read), ("stderr", self._drain):
            given = name, serve, getattr(process, name)
            threading.Thread(target=self._serve, args=given, daemon=True).start()

    def _serve(self, name: str, serve: Callable[[IO[bytes]], bool], pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:
            while serve(pipe):
                pass
        with self.change():
            self.ended.add(name)

    @contextlib.contextmanager
    def change(self) -> Iterator[None]:
        with self.changed:
            yield
            self.changed.notify_all()

    def _write(self, pipe: IO[bytes]) -> bool:
        with self.changed:
            self.changed.wait_for(lambda: self.unsent or self.closing)
        if not self.closing:
            count = pipe.write(self.unsent[:_PIECE])
            with self.change():
                self.unsent = self.unsent[count:]
        return not self.closing

    def _read(self, pipe: IO[bytes]) -> bool:
        content = pipe.read(_PIECE)
        with self.change():
            self.changed.wait_for(lambda: len(self.received) < _MOST_AHEAD or self.closing)
            self.received += b"" if self.closing else content
        return bool(content)

    def _drain(self, pipe: IO[bytes]) -> bool:
        content = pipe.read(_PIECE)
        self.printed = (self.printed + content)[-_KEPT_ERROR_BYTES:]
        return bool(content)


def _end(process: "subprocess.Popen[bytes]", pipes: _Pipes, owner: int, patience: float) -> None:
    """Close the worker's input, which asks it to end; then kill what is left of its group."""
    if os.getpid() != owner:  # a forked copy of the program does not own the worker
        return
    try:
        with pipes.change():
            pipes.closing = True
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(patience)
    finally:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
        process.wait()
        with pipes.changed:
            pipes.changed.wait_for(lambda: len(pipes.ended) == 3, _BETWEEN_LOOKS)


class Connection:
    """A worker's pipes. Its `BackendLostError` and `WireError` texts continue "the worker"."""

    def __init__(self, command: Sequence[str], timeout: float) -> None:
        pipe = subprocess.PIPE
        # In a session of its own, Ctrl-C reaches only us, and one signal reaches all its children.
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0, start_new_session=True
        )
        self._pipes, self._timeout = _Pipes(self._process), timeout
        self._finalizer = weakref.finalize(self, _end, self._process, self._pipes, os.getpid(), 1.0)

    @property
    def pid(self) -> int:
        return self._process.pid

    def send(self, frame: bytes) -> None:
        pipes = self._pipes
        with pipes.change():
            pipes.unsent = memoryview(frame)
        while left := len(pipes.unsent):
            if "stdin" in pipes.ended:
                raise self._ended()
            self._wait_for(lambda: len(pipes.unsent) < left or "stdin" in pipes.ended)

    def receive(self) -> wire.Message:
        try:
            return wire.unpack(self._read)
        except EOFError:
            raise self._ended() from None

    def has_spoken(self) -> bool:
        """Whether something waits to be received."""
        return bool(self._pipes.received) and self._process.poll() is None

    def close(self, patience: float = 0.0) -> None:
        if self._finalizer.detach():
            _end(self._process, self._pipes, os.getpid(), patience)

    def _read(self, count: int) -> bytes:
        pipes = self._pipes
        self._wait_for(lambda: bool(pipes.received) or "stdout" in pipes.ended)
        with pipes.change():
            content = bytes(pipes.received[:count])
            del pipes.received[:count]
        return content

    def _wait_for(self, happened: Callable[[], bool]) -> None:
        deadline = time.monotonic() + self._timeout
        while (left := deadline - time.monotonic()) > 0:
            with self._pipes.changed:
                if self._pipes.changed.wait_for(happened, min(left, _BETWEEN_LOOKS)):
                    return
        raise self._lost(f"hung: it was silent for the time-out of {self._timeout:g} s")

    def _ended(self) -> BackendLostError:
        try:
            status = self._process.wait(2)
        except subprocess.TimeoutExpired:
            return self._lost("closed its end of the connection")
        if status < 0:
            return self._lost(f"was killed by signal {-status}")
        return self._lost(f"ended with status {status}")

    def _lost(self, how: str) -> BackendLostError:
        pipes = self._pipes
        with pipes.changed:
            pipes.changed.wait_for(lambda: "stderr" in pipes.ended, _BETWEEN_LOOKS)
        lines = pipes.printed.decode(errors="replace").strip().splitlines()
        return BackendLostError(
            how + (f"; it last printed: {one_line(lines[-1])}" if lines else "")
        )


def one_line(text: object) -> str:
    """Another program's words, bounded and without the characters that steer a terminal."""
    words = " ".join(str(text)[:2000].split())
    return "".join(letter if letter.isprintable() else "?" for letter in words)
