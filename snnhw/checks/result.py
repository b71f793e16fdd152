"""What a check gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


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


class CheckFailed(AssertionError):
    """An assertion about a compiled network does not hold."""

    def __init__(self, result: CheckResult) -> None:
        super().__init__(result)
        self.result = result
