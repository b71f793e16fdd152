"""One writer for a folder at a time.

The lock is the system's, so it ends with its process. The file only carries it, and is removed so
that a run that fails early leaves no folder.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from snnhw.errors import InputError
from snnhw.files import PathLike, remove_partials
from snnhw.messages import warn
from snnhw.pipeline.folder import RESULTS

LOCK = ".snnhw.lock"
_ATTEMPTS = 20
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_held: set[int] = set()


def _close_inherited() -> None:
    """A forked child shares the lock, and would keep it after the run is killed."""
    while _held:
        os.close(_held.pop())


if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None

else:
    import fcntl

    os.register_at_fork(after_in_child=_close_inherited)

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def locked(out: PathLike, fix: str = "choose another --out") -> Iterator[None]:
    """Lock the folder, or raise if it is in use. Folders made here go again if left empty."""
    folder = Path(out).absolute()
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        descriptor = _acquire(Path(out), fix)
        try:
            for name in RESULTS:
                remove_partials(folder / name)
            yield
        finally:
            _release(descriptor, folder / LOCK)
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()


def _acquire(folder: Path, fix: str) -> int:
    for _ in range(_ATTEMPTS):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            return _open_locked(folder / LOCK)
        except BlockingIOError:
            raise InputError(
                f"{folder}: is in use by another snnhw run; wait for that to end, or {fix}"
            ) from None
        except OSError as error:
            cause = error.strerror
            if error.errno != errno.ENOENT:  # which a run that is just ending can cause
                break
    raise InputError(f"{folder}: cannot be used as a folder ({cause}); {fix}")


def _open_locked(path: Path) -> int:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        _lock_if_possible(descriptor, path.parent)
        if not os.path.samestat(os.fstat(descriptor), path.stat()):
            raise FileNotFoundError(errno.ENOENT, "its lock file keeps changing")
    except BaseException:
        os.close(descriptor)
        raise
    _held.add(descriptor)
    return descriptor


def _lock_if_possible(descriptor: int, folder: Path) -> None:
    try:
        _lock(descriptor)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        warn(f"{folder}: its file system has no locks; start no second run into it")


def _release(descriptor: int, path: Path) -> None:
    if descriptor not in _held:  # in a forked child
        return
    _held.remove(descriptor)
    try:
        # Before closing, or the file might be another run's by then.
        with suppress(OSError):
            path.unlink()
    finally:
        os.close(descriptor)
    if sys.platform == "win32":  # which removes no file that anyone has open
        with suppress(OSError):
            path.unlink()
