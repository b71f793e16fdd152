"""Numba kernels without the GIL, run over chunks of a batch on a small thread pool."""

import os
import pickle
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from snnhw.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")
T = TypeVar("T")
_LARGE_PART, _MOST_PARTS, _MOST_BYTES = 120, 64, 2**30


def kernel(built_from: Sequence[Path] = (), cache: bool = True, **options: Any) -> Callable[[F], F]:
    """`numba.njit`, cached on disk and free of the GIL, that keeps the function's type.

    Numba checks only the function's own file before it trusts its cache. `built_from` names the
    folders of any other source that is compiled in, whose checksum then joins the cache's name.
    """
    import numba

    files = [path for folder in built_from for path in sorted(folder.rglob("*.py"))]
    checksum = zlib.crc32(b"".join(path.read_bytes() for path in files))
    defaults = {"nogil": True, "error_model": "numpy"}

    def compiled(function: F) -> F:
        if files:
            function.__qualname__ += f"_{checksum:08x}"
        dispatcher = numba.njit(**defaults | options)(function)
        if cache:
            with suppress(OSError, RuntimeError):  # no folder is writable, which costs only time
                dispatcher._cache = _forgiving_cache()(function)
        return cast(F, dispatcher)

    return compiled


@cache
def _forgiving_cache() -> Any:
    """Numba's cache, except that a damaged entry is compiled anew, and saving may fail."""
    from numba.core import caching, serialize

    class Checked(caching.CompileResultCacheImpl):  # type: ignore[misc]
        """Damaged machine code would crash the process, and zlib's checksum finds it first."""

        def reduce(self, result: Any) -> bytes:
            return zlib.compress(serialize.dumps(super().reduce(result)), level=0)

        def rebuild(self, context: Any, stored: bytes) -> Any:
            return super().rebuild(context, pickle.loads(zlib.decompress(stored)))

    class Forgiving(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Checked

        @contextmanager
        def _guard_against_spurious_io_errors(self) -> Iterator[None]:
            """Numba loads and saves inside this."""
            try:
                yield
            except Exception:  # unpickling garbage can raise anything
                # The index is damaged, or names a file that is damaged or was not written.
                with suppress(OSError):
                    os.unlink(self._cache_file._index_path)

    return Forgiving


def thread_count() -> int:
    """`$SNNHW_THREADS`, else the cores that this process may use."""
    if setting := os.environ.get("SNNHW_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"SNNHW_THREADS: expected a whole number from 1, got {setting!r}")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="snnhw")


def chunks(count: int, size: int, most: int) -> list[tuple[int, int]]:
    """Cut `range(count)` into up to `most` parts of at least `size`.

    Their number is a power of two, so that threads get equal shares.
    """
    parts = 1 << (max(1, min(most, count // size)).bit_length() - 1)
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def gradient_parts(samples: int, least: int, bytes_each: int) -> list[tuple[int, int]]:
    """The parts of a batch, each of which needs a gradient of its own.

    They do not depend on the number of threads, so neither does the gradients' sum. Beyond four, a
    part must be large enough to make up for adding its gradient.
    """
    many = min(samples // _LARGE_PART, _MOST_PARTS, _MOST_BYTES // max(bytes_each, 1))
    return chunks(samples, least, max(4, many))


def thread_map(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`[work(item) for item in items]`, on all threads. `work` must not call this again."""
    threads = thread_count()
    if threads == 1 or len(items) <= 1:
        return [work(item) for item in items]
    pool = _pool(threads, os.getpid())
    context = copy_context()  # which says whether warnings are held

    def in_context(item: T) -> R:
        return context.copy().run(work, item)

    if len(items) > threads:
        return list(pool.map(in_context, items))
    others = pool.map(in_context, items[1:])  # this thread is awake already, so it takes a share
    return [work(items[0]), *others]
