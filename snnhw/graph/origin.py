"""What a NIR file cannot say, and how that was settled: who wrote it, its resets, its step."""

from typing import Literal

from snnhw.settings import Settings, validate


class Origin(Settings):
    tool: Literal["snntorch", "norse", "sinabs", "rockpool", "spyx", "nir"] | None = None
    reset: str | None = None  # a kind for every node, or `NODE=KIND`, with commas between several
    nominal_step: bool = False  # no step was given, and the file's says nothing of real time


def origin_of(tool: str | None, reset: str | None) -> Origin | None:
    if tool is None and reset is None:
        return None
    keys = {"tool": tool.lower() if isinstance(tool, str) else tool, "reset": reset}
    return validate(Origin, keys, "options")
