"""How a backend inside a worker says that it is still at work, or that it has lost its chip."""

from collections.abc import Callable

from snnhw.errors import BackendError

listeners: list[Callable[[], None]] = []


class BackendLostError(BackendError):
    """The chip or a process went away. A fresh worker may succeed, so one is started."""


def report_progress() -> None:
    """Start the worker's time-out afresh. It is cheap, and does nothing outside a worker."""
    for listener in listeners:
        listener()
