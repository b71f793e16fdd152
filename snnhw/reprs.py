"""Pieces of the short summaries that objects print as."""

from collections.abc import Iterable
from typing import Any


def clipped(value: object, width: int = 40) -> str:
    """A value as one line of at most `width` characters."""
    text = " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."


def shape_of(leaf: Any) -> str:
    """An array's shape, as in `2×3`. A pytree's leaf may be anything else, such as a flag."""
    if getattr(leaf, "shape", ()):
        return "×".join(map(str, leaf.shape))
    return clipped(leaf, 24)


def listed(items: Iterable[object], most: int = 5, width: int = 40) -> str:
    """The items with commas between. Of more than `most`, only the first ones and the last."""
    texts = [clipped(item, width) for item in items]
    if len(texts) > most:
        texts[most - 2 : -1] = [f"{len(texts) - most + 1} more"]
    return ", ".join(texts)


class Verdict:
    """A comparison's result, which is false if it failed, so that `assert` can take it."""

    @property
    def passed(self) -> bool:
        raise NotImplementedError

    def __bool__(self) -> bool:
        return bool(self.passed)


def verdict(result: Any, finding: str) -> str:
    """The repr of a comparison's result: whether it `passed`, and what it found."""
    outcome = "passed" if result.passed else "FAILED"
    return f"{type(result).__name__}({outcome}: {clipped(finding, 360)})"


def shapes(**leaves: Any) -> str:
    """The name and shape of each leaf that is there. A tuple holds one for each layer."""

    def text(leaf: Any) -> str:
        nested = isinstance(leaf, tuple) and not all(isinstance(part, int) for part in leaf)
        return f"({listed(map(shape_of, leaf))})" if nested else shape_of(leaf)

    return ", ".join(f"{name} {text(leaf)}" for name, leaf in leaves.items() if leaf is not None)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
