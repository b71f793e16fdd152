"""Where a network comes from: the tool that wrote an import, and the chip that it was tuned for."""

from typing import Literal

from pydantic import Field

from snnhw.reprs import clipped
from snnhw.settings import Settings, validate


class Origin(Settings):
    """What a NIR file cannot say, and how that was settled: who wrote it, its resets, its step."""

    tool: Literal["snntorch", "norse", "sinabs", "rockpool", "spyx", "nir"] | None = None
    reset: str | None = None  # a kind for every node, or `NODE=KIND`, with commas between several
    nominal_step: bool = False  # no step was given, and the file's says nothing of real time


class TunedFor(Settings):
    """The chip whose flaws a network's weights make up for."""

    target: str
    backend: str
    chip_seed: int = Field(ge=0)

    @property
    def text(self) -> str:
        target, backend = clipped(self.target), clipped(self.backend)
        return f"chip {self.chip_seed} of {target} on the backend {backend}"


def origin_of(tool: str | None, reset: str | None) -> Origin | None:
    if tool is None and reset is None:
        return None
    keys = {"tool": tool.lower() if isinstance(tool, str) else tool, "reset": reset}
    return validate(Origin, keys, "options")
