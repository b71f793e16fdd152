"""What a check gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from snnhw.reprs import verdict


@dataclass(frozen=True)
class CheckResult:
    """True if it passed. `details` say what moved and where; `figures` say it for programs."""

    name: str
    passed: bool
    summary: str
    details: tuple[str, ...] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return "\n  ".join([f"{self.name}: {self.summary}", *self.details])

    def __repr__(self) -> str:
        return verdict(self, f"{self.name}: {self.summary}")


class CheckFailed(AssertionError):
    """An `assert_` method of `EmulatedChip` has failed. It is an `AssertionError`.

    Attributes:
        result: What the check found, with its `name`, `summary`, `details` and `figures`.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
        >>> try:
        ...     snnhw.EmulatedChip(compiled, events, labels=[0, 0]).assert_accuracy(0.9)
        ... except snnhw.CheckFailed as failure:
        ...     print(failure.result.figures["accuracy"])
        0.5
    """

    def __init__(self, result: CheckResult) -> None:
        super().__init__(result)
        self.result = result
