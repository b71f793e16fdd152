"""How a backend inside a worker says that it is still at work, or that it has lost its chip."""

from collections.abc import Callable

from snnhw.errors import BackendError

listeners: list[Callable[[], None]] = []


class BackendLostError(BackendError):
    """Raise this when the chip or a process goes away.

    If the backend runs in a worker, that is started again and the call is repeated. Any other
    error is final.

    Examples:
        >>> import snnhw
        >>> from snnhw.backends import kit
        >>> isinstance(kit.BackendLostError("the link went down"), snnhw.BackendError)
        True
    """


def report_progress() -> None:
    """Start the worker's time-out afresh, during a long batch.

    It is cheap, and does nothing outside a worker.

    Examples:
        >>> from snnhw.backends import kit
        >>> for sample in range(2):
        ...     print("ran sample", sample)
        ...     kit.report_progress()
        ran sample 0
        ran sample 1
    """
    for listener in listeners:
        listener()
