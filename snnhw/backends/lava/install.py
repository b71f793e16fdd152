"""Whether Lava is here, how to add it, and how to import it on any supported Python."""

import dataclasses
import importlib
import importlib.metadata
import importlib.util
import multiprocessing
import shlex
import sys
from functools import cache
from typing import Any
from unittest import mock

from snnhw.errors import BackendError

LAVA_VERSION = "0.10.0"
_IMPORTED_BY_LAVA = ("asteval", "networkx", "scipy")


def install_command() -> str:
    """The pip command. It skips Lava's demand for Python 3.10 and NumPy 1, which is needless."""
    pip = f"{shlex.quote(sys.executable)} -m pip install"
    return (
        f"{pip} {' '.join(_IMPORTED_BY_LAVA)} && "
        f"{pip} --no-deps --ignore-requires-python lava-nc=={LAVA_VERSION}"
    )


def _exists(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:
        return False


def lava_problem() -> str | None:
    """Why Lava cannot run in this interpreter, or None if it can. It does not import Lava."""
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


@cache
def import_lava() -> None:
    """Make `import lava...` work. From Python 3.11, call this before any such import."""
    if problem := lava_problem():
        raise BackendError(problem)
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
