"""One worker process, seen from the program that started it. No call waits without a deadline."""

import contextlib
import os
import selectors
import signal
import subprocess
import time
import weakref
from collections.abc import Sequence
from typing import IO, cast

from snnhw.backends.liveness import BackendLostError
from snnhw.backends.remote import wire

_KEPT_ERROR_BYTES = 4096


def _end(process: "subprocess.Popen[bytes]", owner: int, patience: float = 0.0) -> None:
    """Close the worker's input, which asks it to end; then kill what is left of its group."""
    if os.getpid() != owner:  # a forked copy of the program does not own the worker
        return
    try:
        cast(IO[bytes], process.stdin).close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(patience)
    finally:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        for pipe in (process.stdout, process.stderr):
            cast(IO[bytes], pipe).close()


class Connection:
    """A worker's pipes. Its `BackendLostError` and `WireError` texts continue "the worker"."""

    def __init__(self, command: Sequence[str], timeout: float) -> None:
        pipe = subprocess.PIPE
        # In a session of its own, Ctrl-C reaches only us, and one signal reaches all its children.
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0, start_new_session=True
        )
        self._finalizer = weakref.finalize(self, _end, self._process, os.getpid(), 1.0)
        self._input, self._output, self._errors = (
            cast(IO[bytes], stream).fileno()
            for stream in (self._process.stdin, self._process.stdout, self._process.stderr)
        )
        for descriptor in (self._input, self._output, self._errors):
            os.set_blocking(descriptor, False)
        self._timeout = timeout
        self._printed = b""

    @property
    def pid(self) -> int:
        return self._process.pid

    def send(self, frame: bytes) -> None:
        rest = memoryview(frame)
        while rest:
            self._wait_for(self._input, selectors.EVENT_WRITE, self._timeout)
            try:
                rest = rest[os.write(self._input, rest) :]
            except BrokenPipeError:
                raise self._ended() from None

    def receive(self) -> wire.Message:
        try:
            return wire.unpack(self._read)
        except EOFError:
            raise self._ended() from None

    def has_spoken(self) -> bool:
        """Whether something waits to be received."""
        with selectors.PollSelector() as selector:
            selector.register(self._output, selectors.EVENT_READ)
            return any(self._process.poll() is None for _ in selector.select(0))

    def close(self, patience: float = 0.0) -> None:
        if self._finalizer.detach():
            _end(self._process, os.getpid(), patience)

    def _read(self, count: int) -> bytes:
        self._wait_for(self._output, selectors.EVENT_READ, self._timeout)
        return os.read(self._output, count)

    def _wait_for(self, descriptor: int, event: int, seconds: float) -> None:
        """Wait for a pipe, and meanwhile drain the worker's stderr, or that would block it."""
        deadline = time.monotonic() + seconds
        with selectors.PollSelector() as selector:
            selector.register(descriptor, event)
            selector.register(self._errors, selectors.EVENT_READ)
            while (left := deadline - time.monotonic()) > 0:
                ready = [key.fd for key, _ in selector.select(min(left, 3600))]
                if self._errors in ready and not self._keep_printed():
                    selector.unregister(self._errors)
                if descriptor in ready:
                    return
        raise self._lost(f"hung: it was silent for the time-out of {seconds:g} s")

    def _keep_printed(self) -> bool:
        try:
            printed = os.read(self._errors, 2**16)
        except BlockingIOError:
            return False
        self._printed = (self._printed + printed)[-_KEPT_ERROR_BYTES:]
        return bool(printed)

    def _ended(self) -> BackendLostError:
        try:
            status = self._process.wait(2)
        except subprocess.TimeoutExpired:
            return self._lost("closed its end of the connection")
        if status < 0:
            return self._lost(f"was killed by signal {-status}")
        return self._lost(f"ended with status {status}")

    def _lost(self, how: str) -> BackendLostError:
        self._keep_printed()
        lines = self._printed.decode(errors="replace").strip().splitlines()
        return BackendLostError(
            how + (f"; it last printed: {one_line(lines[-1])}" if lines else "")
        )


def one_line(text: object) -> str:
    """Another program's words, bounded and without the characters that steer a terminal."""
    words = " ".join(str(text)[:2000].split())
    return "".join(letter if letter.isprintable() else "?" for letter in words)
