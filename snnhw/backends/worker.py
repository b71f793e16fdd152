"""Serves one backend over standard input and output. The protocol is in docs/backends.md."""

import contextlib
import os
import select
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO, NoReturn

from snnhw import __version__
from snnhw.backends import liveness
from snnhw.backends.base import Backend, require_support
from snnhw.backends.measurements import broken, state_fault
from snnhw.backends.registry import create_here
from snnhw.backends.remote import wire
from snnhw.compiler.compiled_checks import check_compiled
from snnhw.errors import InputError, SnnhwError, SnnhwWarning
from snnhw.formats.plain import to_plain
from snnhw.graph.chunks import check_chunk
from snnhw.graph.compiled import Compiled
from snnhw.graph.inputs import check_inputs
from snnhw.graph.spikes import Spikes

_SECONDS_TO_CLOSE = 3.0
_SECONDS_BETWEEN_SIGNS_OF_LIFE = 0.2


class Server:
    """Answers each request with one reply, after any number of `busy` and `warning` messages."""

    def __init__(self, requests: BinaryIO, replies: BinaryIO) -> None:
        self._requests, self._replies = requests, replies
        self._backend: Backend | None = None
        self._compiled: Compiled | None = None
        self._last_sent = 0.0

    def serve(self) -> int:
        """Answer requests until they end, and return the exit status."""
        liveness.listeners.append(self._still_busy)
        try:
            self._send(wire.pack({"kind": "hello", "snnhw": __version__, "ids": True}))
            while True:
                self._send(self._answer(wire.unpack(self._requests.read)))
        except (EOFError, BrokenPipeError):
            return 0
        except wire.WireError as error:
            self._send(wire.pack({"kind": "failed", "message": f"it received {error}"}))
            return 2
        finally:
            liveness.listeners.remove(self._still_busy)
            if self._backend:
                self._backend.close()

    def _send(self, frame: bytes) -> None:
        self._replies.write(frame)
        self._replies.flush()
        self._last_sent = time.monotonic()

    def _still_busy(self) -> None:
        if time.monotonic() - self._last_sent > _SECONDS_BETWEEN_SIGNS_OF_LIFE:
            self._send(wire.pack({"kind": "busy"}))

    def _answer(self, request: wire.Message) -> bytes:
        answers = {"id": request.get("id")}
        try:
            with warnings.catch_warnings(record=True) as caught:  # the process is the worker's
                warnings.simplefilter("always", SnnhwWarning)
                result = self._perform(request)
            notes = [str(note.message) for note in caught if note.category is SnnhwWarning]
            messages = [{"kind": "warning", "message": note} for note in notes]
            return b"".join(map(wire.pack, [*messages, {"kind": "done", **answers, **result}]))
        except InputError as error:
            kind, message = "refused", str(error)
        except liveness.BackendLostError as error:
            kind, message = "lost", str(error)
        except wire.WireError as error:
            kind, message = "failed", f"it received {error}"
        except SnnhwError as error:
            kind, message = "failed", str(error)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{os.path.basename(place.filename)}, line {place.lineno}"
            kind, message = "failed", f"{type(error).__name__}: {error} ({where})"
        return wire.pack({"kind": kind, "message": message[:2000], **answers})

    def _perform(self, request: wire.Message) -> dict[str, Any]:
        kind = request["kind"]
        if kind == "open" and self._backend is None:
            self._backend = create_here(
                wire.decode(str, request.get("backend")),
                wire.decode(int, request.get("chip_seed")),
                wire.decode(dict, request.get("options")),
            )
            return {"chunks": self._backend.runs_chunks}
        if self._backend and (kind == "load" or (kind == "update" and self._compiled)):
            # Kernels index with these numbers unchecked.
            compiled = wire.decode(Compiled, request.get("compiled"))
            check_compiled(compiled, "the network")
            require_support(self._backend, compiled)
            (self._backend.load if kind == "load" else self._backend.update)(compiled)
            self._compiled = compiled
        elif kind == "chunk" and self._backend and self._compiled:
            chunk = wire.decode(wire.Chunk, request.get("chunk"))
            check_chunk(self._compiled, _vectors(chunk.inputs), chunk.steps)
            measurement, state = self._backend.run_chunk(*vars(chunk).values())
            return {"measurement": to_plain(measurement), "state": to_plain(state)}
        elif kind == "run" and self._backend and self._compiled:
            inputs = _vectors(wire.decode(Spikes, request.get("inputs")))
            check_inputs(self._compiled, inputs)
            measurement = self._backend.run(
                inputs,
                first_trial=wire.decode(int, request.get("first_trial")),
                read_state=wire.decode(bool, request.get("read_state")),
            )
            for population in self._compiled.populations:
                if fault := state_fault(
                    population, (measurement.state or {}).get(population.name, {})
                ):
                    raise broken(fault)
            return {"measurement": to_plain(measurement)}
        else:
            raise wire.WireError(f"the request {kind!r:.60}, which is unknown or out of turn")
        return {}


def _vectors(inputs: Spikes) -> Spikes:
    if any(array is not None and array.ndim != 1 for array in vars(inputs).values()):
        raise InputError("input spikes: offsets, steps and neurons must each be a vector")
    return inputs


def _lead_a_session() -> None:
    """Have a process group to ourselves, so that killing it harms nobody else."""
    if os.getsid(0) == os.getpid():
        return
    if os.getpgrp() == os.getpid() and (child := os.fork()):  # a group's leader may not leave it
        os._exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) % 256)
    os.setsid()


def _guard(requests: int, worker: int) -> NoReturn:
    """Kill the whole group once the worker is gone, or soon after its client is.

    This is a process and not a thread, so that it works whatever state the worker is in.
    """
    hang_up = select.poll()
    hang_up.register(requests, select.POLLHUP | getattr(select, "POLLRDHUP", 0))
    while os.getppid() == worker and not hang_up.poll(100):
        pass
    deadline = time.monotonic() + _SECONDS_TO_CLOSE
    while os.getppid() == worker and time.monotonic() < deadline:
        time.sleep(0.02)
    os.killpg(worker, signal.SIGKILL)
    os._exit(1)


@contextlib.contextmanager
def _guarded(requests: int, replies: int) -> Iterator[None]:
    worker = os.getpid()
    if (guard := os.fork()) == 0:
        os.close(replies)
        _guard(requests, worker)
    yield
    # End what a backend left behind, and collect the guard, since a container may have no init.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.killpg(worker, signal.SIGTERM)
    os.kill(guard, signal.SIGKILL)
    os.waitpid(guard, 0)


def main() -> NoReturn:
    if os.isatty(0):
        print("error: snnhw starts a worker itself; see docs/backends.md", file=sys.stderr)
        sys.exit(2)
    if forks := hasattr(os, "fork"):  # Windows cannot, so there it has no guard
        _lead_a_session()
    # The protocol moves to descriptors of its own, where no stray print or read can reach it.
    requests, replies = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with _guarded(requests, replies) if forks else contextlib.nullcontext():
        status = Server(open(requests, "rb", 0), open(replies, "wb")).serve()  # noqa: SIM115
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(status)


if __name__ == "__main__":
    main()
