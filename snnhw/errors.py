"""The errors and the warning that snnhw raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

HELD_WARNINGS: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


class SnnhwError(Exception):
    """The base of `InputError` and `BackendError`. Its message needs no traceback.

    Examples:
        >>> import snnhw
        >>> try:
        ...     snnhw.LIF(tau=-1)
        ... except snnhw.SnnhwError as error:
        ...     print(error)
        lif neuron: tau is -1.0; it must be above 0
    """


class InputError(SnnhwError, ValueError):
    """A file, setting or argument is wrong. The message names it and the fix.

    It is also a `ValueError`.

    Examples:
        >>> import snnhw
        >>> snnhw.Theta(drive=0.1)
        Traceback (most recent call last):
        snnhw.errors.InputError: theta neuron: drive is 0.1; it must be above 0.25
    """


class BackendError(SnnhwError, RuntimeError):
    """A backend is missing, or failed while running. It is also a `RuntimeError`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> try:
        ...     snnhw.open_backend(compiled, "loihi")
        ... except snnhw.BackendError:
        ...     print("snnhw has no driver for the hardware")
        snnhw has no driver for the hardware
    """


class SnnhwWarning(UserWarning):
    """The work went on, but something was clipped, saturated, skipped or guessed.

    `warnings.simplefilter("error", snnhw.SnnhwWarning)` turns these into errors.

    Examples:
        >>> import warnings
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.LIF(), duration=4.0, readout="voltage")
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", snnhw.SnnhwWarning)
        ...     compiled = snnhw.compile(net)
        >>> str(caught[0].message).split(";")[0]
        'readout: takes the voltage of layer0, whose neurons can fire'
    """


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file, layer or key before any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def refusing(message: str, *kinds: type[Exception]) -> Iterator[None]:
    """Raise an `InputError` in place of a library's error. One that is raised inside stays."""
    try:
        yield
    except InputError:
        raise
    except kinds:
        raise InputError(message) from None


@contextmanager
def refusing_os_errors(failure: str, fix: str = "check the path") -> Iterator[None]:
    """Raise an `InputError` in place of an `OSError`, with the cause that the system gives."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{failure} ({error.strerror}); {fix}") from None


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect snnhw's warnings in place of giving them. Other threads' work is not affected."""
    held: list[str] = []
    token = HELD_WARNINGS.set(held)
    try:
        yield held
    finally:
        HELD_WARNINGS.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence snnhw's warnings, for work on a network that the user never gets."""
    with held_warnings():
        yield


def require_type(name: str, value: object, kind: type, fix: str) -> None:
    """Refuse an argument of the wrong type; those of the public functions are easy to mix up."""
    if not isinstance(value, kind):
        raise InputError(f"{name}: expected a {kind.__name__}, got a {type(value).__name__}; {fix}")
