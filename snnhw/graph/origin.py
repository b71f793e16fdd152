"""What a user said of a NIR file that the file cannot say: who wrote it, and how it resets."""

from typing import Literal

from snnhw.settings import Settings, validate


class Origin(Settings):
    tool: Literal["snntorch", "norse", "sinabs", "rockpool", "spyx", "nir"] | None = None
    reset: str | None = None  # a kind for every node, or `NODE=KIND`, with commas between several


def origin_of(tool: str | None, reset: str | None) -> Origin | None:
    if tool is None and reset is None:
        return None
    keys = {"tool": tool.lower() if isinstance(tool, str) else tool, "reset": reset}
    return validate(Origin, keys, "options")
