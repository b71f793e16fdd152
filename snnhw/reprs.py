"""Pieces of the short summaries that objects print as."""

from collections.abc import Iterable
from typing import Any


def clipped(value: object, width: int = 40) -> str:
    """As one line of at most `width` characters."""
    text = " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."


def shape_of(leaf: Any) -> str:
    """An array's shape, as in `2×3`. A pytree's leaf may be anything else, such as a flag."""
    if getattr(leaf, "shape", ()):
        return "×".join(map(str, leaf.shape))
    return clipped(leaf, 24)


def listed(items: Iterable[object], most: int = 5, width: int = 40) -> str:
    """With commas between. Of more than `most`, the first ones and the last."""
    texts = [clipped(item, width) for item in items]
    if len(texts) > most:
        texts[most - 2 : -1] = [f"{len(texts) - most + 1} more"]
    return ", ".join(texts)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
