"""Backends by name: the built-in ones, and those that other packages add by an entry point."""

import importlib
import importlib.util
import inspect
from collections.abc import Sequence
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from snnhw.backends.base import Backend, require_support
from snnhw.backends.core.board import board_problem
from snnhw.backends.identity import chip_of, seed_for, warn_of_another_chip
from snnhw.backends.lava.install import lava_problem, loihi_problem
from snnhw.backends.recording import Recorder, Replayer
from snnhw.backends.remote.client import RESTARTS, TIMEOUT, RemoteBackend
from snnhw.errors import BackendError, InputError
from snnhw.files import PathLike
from snnhw.firmware.toolchains import CORTEX_M4, HOST
from snnhw.fpga.simulator import simulator_problem
from snnhw.graph.compiled import Compiled, require_compiled
from snnhw.programs import pip_install, python_command

GROUP = "snnhw.backends"
BUILT_IN = {
    "emulator": "snnhw.backends.emulator:Emulator",
    "lava": "snnhw.backends.lava.stock:StockLava",
    "lava-batched": "snnhw.backends.lava.batched:BatchedLava",
    "onnxruntime": "snnhw.backends.onnx_runtime:OnnxRuntime",
    "rtl": "snnhw.backends.core.rtl:Rtl",
    "fpga": "snnhw.backends.core.board:Board",
    "c": "snnhw.backends.firmware:HostC",
    "cortex-m4": "snnhw.backends.firmware:CortexM4",
}
_TOOLCHAINS = {toolchain.name: toolchain for toolchain in (HOST, CORTEX_M4)}
_ONCE_FREE = {"rtl", "fpga", *_TOOLCHAINS}  # a package that took one of these names keeps it
# Lava forks, which is unsafe beside JAX's threads, and it has no time-outs.
_ALWAYS_IN_A_WORKER = ("lava", "lava-batched")


def _entry_points() -> dict[str, EntryPoint]:
    built_in = {name: EntryPoint(name, place, GROUP) for name, place in BUILT_IN.items()}
    reserved = built_in.keys() - _ONCE_FREE
    return built_in | {
        point.name: point for point in entry_points(group=GROUP) if point.name not in reserved
    }


def _is_built_in(name: str) -> bool:
    return _entry_points()[name].value == BUILT_IN[name]


def _find_class(name: str) -> type[Backend]:
    try:
        found = _entry_points()[name].load()
    except Exception as error:  # another package's code may fail in any way
        raise BackendError(
            f"the backend {name} cannot be imported ({type(error).__name__}: {error})"
        ) from error
    if not (isinstance(found, type) and issubclass(found, Backend)):
        raise BackendError(f"the entry point {name} must name a subclass of snnhw's Backend")
    return found


def _missing(name: str) -> str | None:
    """What this interpreter lacks for a backend, found without importing it."""
    if name in _ALWAYS_IN_A_WORKER:
        return lava_problem()
    if name == "onnxruntime" and importlib.util.find_spec("onnxruntime") is None:
        return f"onnxruntime is not installed; run: {pip_install('onnxruntime')}"
    if name == "rtl" and _is_built_in(name):
        return simulator_problem()
    if name in _TOOLCHAINS and _is_built_in(name):
        return _TOOLCHAINS[name].problem()
    if name == "loihi" and name not in _entry_points():
        return loihi_problem()
    return None


def _require(name: str) -> None:
    if problem := _missing(name):
        raise BackendError(problem)
    if name not in _entry_points():
        raise InputError(f"{name}: no such backend; give one of: {', '.join(_entry_points())}")


def backend_status() -> dict[str, str | None]:
    """Each backend's name, with the reason why it cannot run here, or None if it can."""
    status = {name: _missing(name) for name in [*_entry_points(), "loihi"]}
    status["fpga"] = board_problem() if _is_built_in("fpga") else None
    for name in _entry_points().keys() - BUILT_IN.keys():
        try:
            _find_class(name)
        except BackendError as error:
            status[name] = str(error)
    return status


def create_here(name: str, chip_seed: int, options: dict[str, Any]) -> Backend:
    """The backend in this very process, with nothing loaded."""
    _require(name)
    backend_class = _find_class(name)
    try:
        inspect.signature(backend_class).bind(chip_seed=chip_seed, **options)
    except TypeError as error:
        raise InputError(f"the options of the backend {name} are wrong: {error}") from None
    backend = backend_class(chip_seed=chip_seed, **options)
    vars(backend).update(_registered_as=name, _chip_seed=chip_seed)
    return backend


def local_worker() -> list[str]:
    """The command of a worker that has this interpreter and imports the same packages."""
    return python_command("from snnhw.backends.worker import main; main()")


def create_backend(
    name: str = "emulator",
    *,
    chip_seed: int = 0,
    command: Sequence[str] | None = None,
    timeout: float | None = None,
    restarts: int | None = None,
    record: PathLike | None = None,
    replay: PathLike | None = None,
    **options: Any,
) -> Backend:
    """Create a backend as `open_backend` does, but load nothing on it."""
    if replay is not None:
        if record is not None:
            raise InputError("record and replay exclude each other; give one of them")
        return Replayer(replay, chip_seed=chip_seed)
    supervised = name in _ALWAYS_IN_A_WORKER or timeout is not None or restarts is not None
    if command is None and supervised:
        _require(name)
        command = local_worker()
    if command is None:
        backend = create_here(name, chip_seed, options)
    else:
        backend = RemoteBackend(
            command,
            name,
            chip_seed=chip_seed,
            timeout=TIMEOUT if timeout is None else timeout,
            restarts=RESTARTS if restarts is None else restarts,
            options=options,
        )
    return backend if record is None else Recorder(backend, record, name, chip_seed=chip_seed)


def open_backend(
    compiled: Compiled, name: str = "emulator", *, chip_seed: int | None = None, **options: Any
) -> Backend:
    """Open a backend and load a network on it. Close it, or use it in a `with` statement.

    Args:
        compiled: The network to load.
        name: `emulator`, `onnxruntime`, `lava`, `lava-batched`, `rtl`, `fpga`, `c`,
            `cortex-m4`, or one that a package adds.
        chip_seed: Which chip of an imperfect target; by default the one tuned for, or 0.
        **options: `command`, `timeout` or `restarts` puts the backend in a worker process, where
            Lava always is. They give the list of arguments that starts the worker, the seconds
            for which it may be silent (120), and how often in a row it is started again (3).
            `record` is a file to which all calls and answers are written, and `replay` is such a
            file that answers in place of the backend. Others go to the backend's constructor.

    Returns:
        The backend, ready to `run`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
        >>> with snnhw.open_backend(compiled, "emulator") as chip:
        ...     measured = chip.run(snnhw.encode(compiled, events))
        >>> snnhw.predict(compiled, measured).tolist()
        [0, 1]
    """
    require_compiled(compiled)
    backend = create_backend(name, chip_seed=seed_for(compiled, chip_seed), **options)
    try:
        warn_of_another_chip(compiled, chip_of(backend, compiled.target))
        require_support(backend, compiled)
        backend.load(compiled)
    except BaseException:
        backend.close()
        raise
    return backend
