"""What a network remembers of its training."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from snnhw.graph.origin import TunedFor


@dataclass(frozen=True, eq=False)
class TrainingRecord:
    """All records are equal, so that a network keeps its pytree structure through training."""

    settings: Mapping[str, Any] = field(default_factory=dict)  # keys of `train`, as JSON has them
    request: Any = field(default=None, repr=False)  # what `new_network` was asked; never stored
    tuned_for: TunedFor | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TrainingRecord)

    def __hash__(self) -> int:
        return 0
