"""The errors and the warning that snnhw raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager


class SnnhwError(Exception):
    """A failure whose message is complete without a traceback."""


class InputError(SnnhwError, ValueError):
    """A file, setting or argument is wrong. The message names it and the fix."""


class BackendError(SnnhwError, RuntimeError):
    """A backend is missing, or failed while running."""


class SnnhwWarning(UserWarning):
    """The work went on, but something was clipped, skipped or rounded that users should know of."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file, layer or key before any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def require_type(name: str, value: object, kind: type, fix: str) -> None:
    """For the public functions, whose arguments are easy to mix up."""
    if not isinstance(value, kind):
        raise InputError(f"{name}: expected a {kind.__name__}, got a {type(value).__name__}; {fix}")
