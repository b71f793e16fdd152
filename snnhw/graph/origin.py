"""Where a network comes from: the tool that wrote an import, and the chip that it was tuned for."""

from typing import Any, Literal

from pydantic import Field, model_serializer

from snnhw.reprs import clipped
from snnhw.settings import Settings, validate

ToolName = Literal[
    "snntorch", "norse", "sinabs", "rockpool", "spyx", "spikingjelly", "hxtorch", "lava-dl", "nir"
]
_TOOLS_OF_VERSION_3 = ("spikingjelly", "hxtorch", "lava-dl")
_KEYS_OF_VERSION_3 = ("rounds_down", "floor")


class Origin(Settings):
    """What a NIR file cannot say, and how that was settled: who wrote it, its resets, its step."""

    tool: ToolName | None = None
    reset: str | None = None  # a kind for every node, or `NODE=KIND`, with commas between several
    nominal_step: bool = False  # no step was given, and the file's says nothing of real time
    rounds_down: bool = False  # an event goes to the step that it falls in, and not the nearest
    floor: float | None = None  # under the voltage of every spiking node

    @property
    def needs_version_3(self) -> bool:
        return self.tool in _TOOLS_OF_VERSION_3 or bool(
            self.model_dump().keys() & _KEYS_OF_VERSION_3
        )

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, write: Any) -> dict[str, Any]:
        """Releases without these keys refuse them."""
        fields = type(self).model_fields
        unused = [key for key in _KEYS_OF_VERSION_3 if getattr(self, key) is fields[key].default]
        return {key: x for key, x in write(self).items() if key not in unused}


class TunedFor(Settings):
    """The chip whose flaws a network's weights make up for."""

    target: str
    backend: str
    chip_seed: int = Field(ge=0)

    @property
    def text(self) -> str:
        target, backend = clipped(self.target), clipped(self.backend)
        return f"chip {self.chip_seed} of {target} on the backend {backend}"


def origin_of(tool: str | None, reset: str | None, floor: float | None = None) -> Origin | None:
    if (tool, reset, floor) == (None, None, None):
        return None
    keys: dict[str, Any] = {"tool": tool.lower() if isinstance(tool, str) else tool, "reset": reset}
    return validate(Origin, keys | {"floor": floor}, "options")
