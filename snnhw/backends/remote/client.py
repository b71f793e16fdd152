"""A backend that runs in a worker: another process, interpreter or machine."""

import math
import os
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from snnhw.arrays import Ints
from snnhw.backends.base import Backend
from snnhw.backends.liveness import BackendLostError
from snnhw.backends.measurements import chunk_fault, measurement_fault
from snnhw.backends.remote import wire
from snnhw.backends.remote.connection import one_line
from snnhw.backends.remote.dialogue import Dialogue, OutOfTurnError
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


def _sending(kind: str, compiled: Compiled) -> wire.Message:
    """Without what only the host needs, and a worker of an earlier release would refuse."""
    return {"kind": kind, "compiled": to_plain(replace(compiled, tuned_for=None))}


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
        self._opening = {
            "kind": "open",
            "backend": name,
            "chip_seed": chip_seed,
            "options": {**(options or {})},
        }
        wire.pack(self._opening)  # which refuses options that cannot be sent
        self._connection: Dialogue | None = None
        self._compiled: Compiled | None = None
        self._has_worked = self._runs_chunks = False
        self._registered_as, self._owner, self._turn = name, os.getpid(), threading.RLock()
        self.repeated = 0  # samples that were sent again to a restarted worker

    def __repr__(self) -> str:
        return f"RemoteBackend({self._name} in a worker, chip_seed={self._chip_seed})"

    @property
    def pid(self) -> int | None:
        """The process that `command` started, while there is one."""
        return self._connection.pid if self._connection else None

    def load(self, compiled: Compiled) -> None:
        with self._alone():
            self._compiled = None
            self._call(_sending("load", compiled))
            self._compiled = compiled

    def update(self, compiled: Compiled) -> None:
        with self._alone():
            self._loaded()
            self._call(_sending("update", compiled))
            self._compiled = compiled

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        request = {"inputs": to_plain(inputs), "first_trial": first_trial, "read_state": read_state}
        with self._alone():
            compiled, reply = self._loaded(), self._call({"kind": "run", **request}, len(inputs))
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
        chunk = to_plain(wire.Chunk(inputs, steps, state, trial))
        with self._alone():
            compiled, reply = self._loaded(), self._call({"kind": "chunk", "chunk": chunk}, 1)
        try:
            measurement = wire.decode(Measurement, reply.get("measurement"))
            after = wire.decode(dict[str, Ints], reply.get("state"))
        except wire.WireError as error:
            raise BackendError(f"the {self._name} worker sent {error}") from None
        if fault := chunk_fault(measurement, compiled, steps):
            raise BackendError(f"the {self._name} worker sent a measurement in which {fault}")
        return measurement, after

    def close(self) -> None:
        if os.getpid() == self._owner:
            with self._turn:
                self._compiled = None
                self._disconnect(_SECONDS_TO_CLOSE)

    def _alone(self) -> threading.RLock:
        """Threads take turns. A forked copy would read the replies of the program that it left."""
        if os.getpid() != self._owner:
            raise BackendError(
                f"the {self._name} worker belongs to the process that opened it, and this is a "
                "forked copy; open a backend in this one"
            )
        return self._turn

    def _loaded(self) -> Compiled:
        if self._compiled is None:
            raise BackendError(f"the backend {self._name} has no network; call load first")
        return self._compiled

    def _disconnect(self, patience: float = 0.0) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close(patience)

    def _call(self, request: wire.Message, samples: int = 0) -> wire.Message:
        restarts = 0
        while True:
            try:
                return self._attempt(request)
            except wire.VersionError as error:
                raise BackendError(
                    f"the {self._name} worker has {error}; install the same snnhw on both sides"
                ) from None
            except OutOfTurnError as error:
                problem = f"sent {error}"
            except wire.WireError as error:
                problem = f"sent {error}; only the worker may print to its standard output"
            except BackendLostError as error:
                problem = str(error)
            # A command that has never answered is wrong rather than unlucky.
            if restarts == self._restarts or not self._has_worked:
                tried = f" (after {restarts} restarts)" if restarts else ""
                raise BackendError(f"the {self._name} worker {problem}{tried}")
            restarts, self.repeated = restarts + 1, self.repeated + samples
            notice = f"the {self._name} worker {problem}; restart {restarts} of {self._restarts}"
            warn(notice, stacklevel=3)
            time.sleep(min(2 ** (restarts - 1) - 1, _LONGEST_PAUSE))

    def _attempt(self, request: wire.Message) -> wire.Message:
        try:
            return self._exchange(self._connection or self._connect(), request)
        except InputError:
            raise  # a refusal leaves the worker as it was
        except BaseException:  # Ctrl-C included: a reply may still be on its way
            self._disconnect()
            raise

    def _connect(self) -> Dialogue:
        try:
            connection = Dialogue(self._command, self._timeout)
        except OSError as error:
            raise BackendError(
                f"the worker command {self._command[0]!r} cannot be started ({error.strerror})"
            ) from None
        try:
            # The worker speaks first, so that one of another version is told apart from a crash.
            connection.await_greeting()
            self._runs_chunks = self._exchange(connection, self._opening).get("chunks") is True
            self._has_worked = True
            if self._compiled is not None:
                self._exchange(connection, _sending("load", self._compiled))
        except BaseException:
            connection.close()
            raise
        self._connection = connection
        return connection

    def _exchange(self, connection: Dialogue, request: wire.Message) -> wire.Message:
        reply = connection.ask(request)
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
