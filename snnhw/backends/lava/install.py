"""Whether Lava is here, how to add it, and how to import it on any supported Python."""

import dataclasses
import importlib
import importlib.metadata
import importlib.util
import multiprocessing
import os
from contextlib import suppress
from functools import cache
from typing import Any
from unittest import mock

from snnhw.errors import BackendError
from snnhw.programs import pip_install

LAVA_VERSION = "0.10.0"
_IMPORTED_BY_LAVA = ("asteval", "networkx", "scipy")
_DESCRIPTORS = 2**16, 24_576, 10_240


def install_command() -> str:
    """The pip command. It skips Lava's demand for Python 3.10 and NumPy 1, which is needless."""
    lava = pip_install("--no-deps", "--ignore-requires-python", f"lava-nc=={LAVA_VERSION}")
    return f"{pip_install(*_IMPORTED_BY_LAVA)} && {lava}"


def _exists(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:
        return False


def lava_problem() -> str | None:
    """Why Lava cannot run in this interpreter, or None if it can. It does not import Lava."""
    if not hasattr(os, "fork"):
        return "Lava needs fork, which Windows lacks; run snnhw under WSL (wsl --install) for it"
    if not _exists("lava.magma"):
        return f"Lava is not installed; add it with: {install_command()}"
    if absent := [name for name in _IMPORTED_BY_LAVA if not _exists(name)]:
        return f"Lava needs {' and '.join(absent)}; add that with: {install_command()}"
    try:
        version = importlib.metadata.version("lava-nc")
    except importlib.metadata.PackageNotFoundError:  # a source tree on the path has no version
        return None
    if version != LAVA_VERSION:
        return f"lava-nc is {version}, not {LAVA_VERSION}; replace it with: {install_command()}"
    return None


def loihi_problem() -> str:
    """Why the name `loihi` does not run, as long as no package supplies a backend of that name."""
    if not _exists("lava.magma.core.model.nc"):
        return (
            "Loihi hardware needs Intel's extension to Lava (lava-loihi), which is not installed; "
            "to run on a CPU instead, ask for the backend lava"
        )
    return (
        "Intel's extension to Lava is installed, but snnhw has no driver for the hardware; "
        "run `lava_graph(compiled)` with Loihi2HwCfg or add a backend named loihi (docs/lava.md)"
    )


def _allow_more_descriptors() -> None:
    """On macOS each of Lava's semaphores takes one, and a process starts with room for 256."""
    import resource

    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    for wanted in _DESCRIPTORS:  # macOS may refuse one that is below its own hard limit
        wanted = wanted if most == resource.RLIM_INFINITY else min(wanted, most)
        if not 0 <= resource.getrlimit(resource.RLIMIT_NOFILE)[0] < wanted:
            return
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, most))


@cache
def import_lava() -> None:
    """Make `import lava...` work. From Python 3.11, call this before any such import."""
    if problem := lava_problem():
        raise BackendError(problem)
    _allow_more_descriptors()
    plain_dataclass = dataclasses.dataclass

    def dataclass(cls: Any = None, /, **options: Any) -> Any:
        # Lava uses a ByteEncoder as a field's default, which since 3.11 must be hashable.
        if getattr(cls, "__name__", "") == "ByteEncoder":
            options["unsafe_hash"] = True
        return plain_dataclass(cls, **options)

    # Lava sets the start method as it is imported, and fails if anything has done so before.
    method = multiprocessing.get_start_method(allow_none=True)
    if method not in (None, "fork"):
        raise BackendError(f"Lava needs the start method fork, but this process has set {method}")
    multiprocessing.set_start_method("fork", force=True)
    with (
        mock.patch("dataclasses.dataclass", dataclass),
        mock.patch("multiprocessing.set_start_method"),
    ):
        importlib.import_module("lava.magma.compiler.var_model")
        importlib.import_module("lava.magma.runtime.runtime")
