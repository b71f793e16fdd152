"""JAX's compiled code on disk, so that a command starts sooner the second time.

Only commands do this: a program that imports snnhw keeps its own JAX settings. JAX's own size
limit is of no use here, as it fails on entries that were written without it.
"""

import os
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from snnhw.errors import InputError

DEFAULT_MEGABYTES = 100
_ENTRIES = "[0-9a-f]" * 8 + "/*-cache"
_FAILURE = re.compile("Error (?:reading|writing) persistent compilation cache entry for '(.+?)'")


@contextmanager
def keeping_compiled_code() -> Iterator[None]:
    """Must come before JAX is imported. JAX's own environment variables take precedence."""
    limit, folder = _limit(), _default_folder()
    if folder:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    with _dropping_bad_entries(folder) if folder else nullcontext():
        yield
    if folder:
        prune(folder.parent, limit)


@contextmanager
def _dropping_bad_entries(folder: Path) -> Iterator[None]:
    """JAX compiles anew if an entry is damaged, but never replaces it, and warns in every run."""
    show_others = warnings.showwarning

    def show(message: Warning | str, *more: Any, **options: Any) -> None:
        if not (failure := _FAILURE.match(str(message))):
            return show_others(message, *more, **options)
        with suppress(OSError):
            for path in folder.glob(f"{failure[1]}-*-cache"):  # it names only the function
                path.unlink()

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _FAILURE.pattern)
        warnings.showwarning = show
        yield


def _limit() -> int:
    setting = os.environ.get("SNNHW_JAX_CACHE_MB") or str(DEFAULT_MEGABYTES)
    if not setting.isdecimal():
        raise InputError(
            f"SNNHW_JAX_CACHE_MB: expected a whole number of megabytes, as in 500, got {setting!r}"
        )
    return int(setting) * 10**6


def _default_folder() -> Path | None:
    import platformdirs
    from llvmlite import binding

    disabled = os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("0", "false")
    if disabled or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return None
    try:
        # Machines with different processors may share a home folder.
        processor = zlib.crc32(binding.get_host_cpu_features().flatten().encode())
        folder = platformdirs.user_cache_path("snnhw") / "jax" / f"{processor:08x}"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None  # which costs only time
    return folder if os.access(folder, os.W_OK) else None


def prune(root: Path, limit: int) -> None:
    """Keep the most recently used entries that fit in `limit` bytes, over all processors."""
    total = 0
    for _, size, path in sorted(_entries(root), reverse=True):
        total += size
        if total > limit:
            with suppress(OSError):
                path.unlink()


def _entries(root: Path) -> Iterator[tuple[int, int, Path]]:
    """Each entry's last use, size and path. Another run may remove any of them meanwhile."""
    with suppress(OSError):
        for path in root.glob(_ENTRIES):
            with suppress(OSError):
                status = path.stat()
                used = max(status.st_atime_ns, status.st_mtime_ns)
                yield used, status.st_size, path
                if used > status.st_mtime_ns:
                    # Linux notes only the first read of a day, unless the file has changed since.
                    os.utime(path, ns=(used, used))
