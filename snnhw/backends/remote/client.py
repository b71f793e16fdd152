"""A backend that runs in a worker: another process, interpreter or machine."""

import math
import os
import time
from collections.abc import Mapping, Sequence
from typing import Any

from snnhw.arrays import Ints
from snnhw.backends.base import Backend
from snnhw.backends.liveness import BackendLostError
from snnhw.backends.measurements import chunk_fault, measurement_fault
from snnhw.backends.remote import wire
from snnhw.backends.remote.connection import Connection, one_line
from snnhw.errors import BackendError, InputError
from snnhw.formats.plain import to_plain
from snnhw.graph.chunks import State
from snnhw.graph.compiled import Compiled
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.messages import warn

TIMEOUT = 120.0
RESTARTS = 3
_SECONDS_TO_CLOSE = 10.0
_LONGEST_PAUSE = 60.0


class RemoteBackend(Backend):
    """Starts `command`, and has that worker serve the backend `name`.

    A worker that is lost is started again with the latest network, and the call is repeated, at
    most `restarts` times in a row. An error that the backend itself raises is not retried.
    """

    takes_values = True  # the worker asks its own backend

    def __init__(
        self,
        command: Sequence[str],
        name: str,
        *,
        chip_seed: int = 0,
        timeout: float = TIMEOUT,
        restarts: int = RESTARTS,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(chip_seed=chip_seed)
        if isinstance(command, str) or not command:
            raise InputError('command: expected a list such as ["ssh", "lab", "snnhw", "worker"]')
        if not 0 < timeout < math.inf:
            raise InputError(f"timeout: expected seconds above 0, got {timeout!r}")
        if restarts < 0:
            raise InputError(f"restarts: expected a whole number from 0, got {restarts!r}")
        self._command = [os.fspath(argument) for argument in command]
        self._name, self._timeout, self._restarts = name, timeout, restarts
        self._opening = wire.pack(
            {
                "kind": "open",
                "backend": name,
                "chip_seed": chip_seed,
                "options": {**(options or {})},
            }
        )
        self._connection: Connection | None = None
        self._compiled: Compiled | None = None
        self._has_worked = self._runs_chunks = False

    def __repr__(self) -> str:
        return f"RemoteBackend({self._name} in a worker, chip_seed={self._chip_seed})"

    @property
    def pid(self) -> int | None:
        """The process that `command` started, while there is one."""
        return self._connection.pid if self._connection else None

    def load(self, compiled: Compiled) -> None:
        self._compiled = None
        self._call({"kind": "load", "compiled": to_plain(compiled)})
        self._compiled = compiled

    def update(self, compiled: Compiled) -> None:
        self._loaded()
        self._call({"kind": "update", "compiled": to_plain(compiled)})
        self._compiled = compiled

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        compiled = self._loaded()
        request = {"inputs": to_plain(inputs), "first_trial": first_trial, "read_state": read_state}
        reply = self._call({"kind": "run", **request})
        try:
            measurement = wire.decode(Measurement, reply.get("measurement"))
        except wire.WireError as error:
            raise BackendError(f"the {self._name} worker sent {error}") from None
        if fault := measurement_fault(measurement, compiled, len(inputs), read_state):
            raise BackendError(f"the {self._name} worker sent a measurement in which {fault}")
        return measurement

    @property
    def runs_chunks(self) -> bool:
        return self._runs_chunks

    def run_chunk(
        self, inputs: Spikes, steps: int, state: State | None = None, trial: int = 0
    ) -> tuple[Measurement, State]:
        compiled, chunk = self._loaded(), wire.Chunk(inputs, steps, state, trial)
        reply = self._call({"kind": "chunk", "chunk": to_plain(chunk)})
        try:
            measurement = wire.decode(Measurement, reply.get("measurement"))
            after = wire.decode(dict[str, Ints], reply.get("state"))
        except wire.WireError as error:
            raise BackendError(f"the {self._name} worker sent {error}") from None
        if fault := chunk_fault(measurement, compiled, steps):
            raise BackendError(f"the {self._name} worker sent a measurement in which {fault}")
        return measurement, after

    def close(self) -> None:
        self._compiled = None
        self._disconnect(_SECONDS_TO_CLOSE)

    def _loaded(self) -> Compiled:
        if self._compiled is None:
            raise BackendError(f"the backend {self._name} has no network; call load first")
        return self._compiled

    def _disconnect(self, patience: float = 0.0) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close(patience)

    def _call(self, request: wire.Message) -> wire.Message:
        frame = wire.pack(request)
        restarts = 0
        while True:
            try:
                return self._attempt(frame)
            except wire.VersionError as error:
                raise BackendError(
                    f"the {self._name} worker has {error}; install the same snnhw on both sides"
                ) from None
            except wire.WireError as error:
                problem = f"sent {error}; only the worker may print to its standard output"
            except BackendLostError as error:
                problem = str(error)
            # A command that has never answered is wrong rather than unlucky.
            if restarts == self._restarts or not self._has_worked:
                tried = f" (after {restarts} restarts)" if restarts else ""
                raise BackendError(f"the {self._name} worker {problem}{tried}")
            restarts += 1
            notice = f"the {self._name} worker {problem}; restart {restarts} of {self._restarts}"
            warn(notice, stacklevel=3)
            time.sleep(min(2 ** (restarts - 1) - 1, _LONGEST_PAUSE))

    def _attempt(self, frame: bytes) -> wire.Message:
        try:
            return self._exchange(self._connection or self._connect(), frame)
        except InputError:
            raise  # a refusal leaves the worker as it was
        except BaseException:  # Ctrl-C included: a reply may still be on its way
            self._disconnect()
            raise

    def _connect(self) -> Connection:
        try:
            connection = Connection(self._command, self._timeout)
        except OSError as error:
            raise BackendError(
                f"the worker command {self._command[0]!r} cannot be started ({error.strerror})"
            ) from None
        try:
            # The worker speaks first, so that one of another version is told apart from a crash.
            if connection.receive()["kind"] != "hello":
                raise wire.WireError("a first message that is not its greeting")
            self._runs_chunks = self._exchange(connection, self._opening).get("chunks") is True
            self._has_worked = True
            if self._compiled is not None:
                latest = {"kind": "load", "compiled": to_plain(self._compiled)}
                self._exchange(connection, wire.pack(latest))
        except BaseException:
            connection.close()
            raise
        self._connection = connection
        return connection

    def _exchange(self, connection: Connection, frame: bytes) -> wire.Message:
        connection.send(frame)
        while (reply := connection.receive())["kind"] in ("busy", "warning"):
            if reply["kind"] == "warning":
                warn(one_line(reply.get("message")), stacklevel=5)
        kind, message = reply["kind"], one_line(reply.get("message"))
        if kind == "done":
            return reply
        if kind == "refused":
            raise InputError(message)
        if kind == "lost":
            raise BackendLostError(f"lost its backend: {message}")
        if kind == "failed":
            raise BackendError(f"the {self._name} worker failed: {message}")
        raise wire.WireError(f"a reply of the unknown kind {kind!r:.60}")
