"""A running Lava graph, watched from outside: Lava itself hangs when one of its processes fails."""

import logging
import mmap
import threading
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, TypeVar
from unittest import mock

from snnhw.arrays import Array
from snnhw.backends.lava.api import ProcessServer, RunSteps, VarServer, infrastructure
from snnhw.backends.liveness import BackendLostError, report_progress
from snnhw.errors import BackendError

R = TypeVar("R")
_CHANNEL_SLOTS = 4  # Lava's 64 would multiply the memory of a batch's messages


class _NamelessMemory:
    """A stand-in for Lava's allocator, whose named segments outlive a process that is killed."""

    def start(self) -> None:
        pass

    def shutdown(self) -> None:
        pass

    def create_shared_memory(self, size: int) -> SimpleNamespace:
        return SimpleNamespace(buf=memoryview(mmap.mmap(-1, size)))


class Session:
    """Starts the graph that `root` belongs to. The host can then use the ports in `pipes`."""

    def __init__(self, root: Any, run_config: Any, pipes: Sequence[Any]) -> None:
        self._root = root
        self._pipes = pipes
        self._messages = 0
        for port in pipes:
            port.flag_external_pipe(_CHANNEL_SLOTS)
        with mock.patch.object(infrastructure, "SharedMemoryManager", _NamelessMemory):
            root.create_runtime(run_config, compile_config={"pypy_channel_size": _CHANNEL_SLOTS})
        self._actors = root.runtime._messaging_infrastructure.actors
        self.watch(lambda: root.run(RunSteps(0)))  # Vars can be set only after a first run

    def start(self, steps: int) -> None:
        self._root.run(RunSteps(steps, blocking=False))

    def finish(self) -> None:
        self._root.wait()

    def send(self, port: Any, values: Array) -> None:
        port.external_pipe_csp_send_port.send(values)
        self._messages += 1

    def receive(self, port: Any) -> Array:
        values: Array = port.external_pipe_csp_recv_port.recv()
        self._messages += 1
        return values

    def watch(self, work: Callable[[], R]) -> R:
        """Do `work`, which may block on Lava for ever, and raise if a process fails meanwhile."""
        results: list[R] = []
        errors: list[BaseException] = []

        def attempt() -> None:
            try:
                results.append(work())
            except BaseException as error:
                errors.append(error)

        thread = threading.Thread(target=attempt, daemon=True)
        thread.start()
        try:
            while thread.is_alive():
                before = self._messages
                thread.join(0.1)
                if self._messages > before:
                    report_progress()
                else:
                    self._raise_failure()
            if errors:
                self._raise_failure()
                raise errors[0]
        except BaseException:
            self._kill()
            raise
        return results[0]

    def close(self) -> None:
        if self._actors:
            self._actors = []
            self._root.stop()
        for port in self._pipes:
            for end in ("external_pipe_csp_send_port", "external_pipe_csp_recv_port"):
                if channel := getattr(port, end, None):
                    channel.join()
        # Lava keeps every Process and Var for ever, and adds a log handler for each Process.
        ProcessServer().reset_server()
        VarServer().reset_server()
        logging.getLogger().handlers.clear()

    def _raise_failure(self) -> None:
        signals = []
        for actor in self._actors:
            if actor.exception:
                error = actor.exception[0]
                raise BackendError(f"a Lava process raised {type(error).__name__}: {error}")
            try:
                signals += [-actor.exitcode] if (actor.exitcode or 0) < 0 else []
            except ValueError:  # Lava has collected it
                continue
        if signals:
            raise BackendLostError(f"a Lava process was killed by signal {signals[0]}")

    def _kill(self) -> None:
        self._root.runtime._is_started = False  # or stopping would wait for the dead to answer
        for actor in self._actors:
            if not actor._is_done:
                actor.kill()
        self._actors = []
