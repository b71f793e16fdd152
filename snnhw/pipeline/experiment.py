"""An experiment file: the data, the network, and the settings of every stage."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from snnhw.data.config import DataConfig
from snnhw.errors import InputError
from snnhw.files import PathLike, builtin_files, find_file
from snnhw.settings import Settings, read_yaml, validate
from snnhw.signals.config import EncoderConfig
from snnhw.training.settings import LoopSettings, NetworkSettings, TrainSettings
from snnhw.yaml_text import parse_yaml

Seed = Annotated[int, Field(ge=0, lt=2**32)]
BACKEND_OPTIONS = {"command", "timeout", "restarts", "record", "replay"}
Overrides = Mapping[str, Any] | Iterable[str]


class AwareSettings(LoopSettings):
    """Quantisation-aware training: the emulator of the compile target is in the loop."""

    epochs: int = Field(default=0, ge=0)
    calibrate: bool = False


class CompileSettings(Settings):
    target: str = "loihi2"
    recipe: str = "default"
    steps: int | None = Field(default=None, ge=2, le=65536)  # these two override the recipe's
    weight_bits: int | None = Field(default=None, ge=2, le=9)
    aware: AwareSettings = AwareSettings()


class VerifySettings(Settings):
    # auto: onnxruntime, and Lava where it is installed
    backends: Literal["auto"] | tuple[str, ...] = "auto"
    samples: int = Field(default=100, ge=1)


class FinetuneSettings(LoopSettings):
    target: str = "mismatch20"
    chip_seed: Seed = 0
    weight_bits: int | None = Field(default=None, ge=2, le=9)
    chips: Literal["one", "many"] = "one"  # many: mismatch-aware training on emulated chips
    backend: str = "emulator"
    command: tuple[str, ...] | None = Field(default=None, min_length=1)  # starts a worker elsewhere
    timeout: float | None = Field(default=None, gt=0)
    restarts: int | None = Field(default=None, ge=0)
    record: str | None = None
    replay: str | None = None
    measurements: str | None = None  # the chip.json of an earlier run

    @model_validator(mode="after")
    def _check(self) -> "FinetuneSettings":
        if self.chips == "many" and (self.backend != "emulator" or self.backend_options()):
            raise ValueError(
                "`chips: many` runs on the embedded emulator; remove the backend's keys"
            )
        return self

    def backend_options(self) -> dict[str, Any]:
        return self.model_dump(include=BACKEND_OPTIONS, exclude_none=True)


class Experiment(Settings):
    version: int = 1
    name: str = "experiment"
    seed: Seed = 0
    data: DataConfig
    encoder: EncoderConfig = EncoderConfig()
    network: NetworkSettings = NetworkSettings()
    train: TrainSettings = TrainSettings()
    compile: CompileSettings = CompileSettings()
    verify: VerifySettings = VerifySettings()
    finetune: FinetuneSettings | None = None

    def as_given(self) -> str:
        """As JSON, with the keys left out that the data may decide."""
        keys = self.model_dump(mode="json", exclude_unset=True)
        if "network" in keys:
            keys["network"] = self.network.given()
        return json.dumps(keys)


_EXPERIMENT_SUFFIXES = (".yaml", ".yml", ".json")
_PATH_KEYS = (
    *(
        f"data.{split}{key}"
        for split in ("", "validation.", "test.")
        for key in ("path", "labels", "targets")
    ),
    "data.validation",
    "data.test",
    "finetune.record",
    "finetune.replay",
    "finetune.measurements",
)
_BUILTIN_OR_PATH_KEYS: dict[str, Literal["targets", "compile"]] = {
    "compile.target": "targets",
    "compile.recipe": "compile",
    "finetune.target": "targets",
}


def _anchor_paths(values: dict[str, Any], base: Path) -> None:
    """Make each relative path start at `base`. Absolute ones stay as they are."""
    _anchor_group(values, base)
    for key in (*_PATH_KEYS, *_BUILTIN_OR_PATH_KEYS):
        *sections, name = key.split(".")
        section: Any = values
        for part in sections:
            section = section.get(part) if isinstance(section, dict) else None
        if not isinstance(section, dict) or not isinstance(section.get(name), str):
            continue
        path = base / Path(section[name]).expanduser()
        folder = _BUILTIN_OR_PATH_KEYS.get(key)
        is_name = folder and (section[name] in builtin_files(folder) or not path.suffix)
        if not is_name or path.is_file():
            section[name] = str(path)


def _anchor_group(values: dict[str, Any], base: Path) -> None:
    """`data.group` may name a file, or else a column or the like."""
    data = values.get("data")
    if isinstance(data, dict) and os.path.isfile(path := base / str(data.get("group", ""))):
        data["group"] = str(path)


def parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not all(key.strip().split(".")):
        raise InputError(f"--set {text}: expected KEY=VALUE, as in train.epochs=5")
    key = key.strip()
    if key.endswith(".path") or key == "name":  # text, whatever YAML would make of it
        return key, None if value == "null" else value
    return key, parse_yaml(value, f"--set {key}")


def _override(values: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.split(".")
    for depth, part in enumerate(sections):
        if values.get(part) is None:
            values[part] = {}
        values = values[part]
        if not isinstance(values, dict):
            raise InputError(f"--set {key}: {'.'.join(sections[: depth + 1])} has no keys under it")
    values[name] = value


def load_experiment(name: PathLike, overrides: Overrides = (), or_data: bool = False) -> Experiment:
    """A YAML file, or a built-in experiment by name, with `KEY=VALUE` overrides.

    Paths in a file start at its folder; paths in overrides start at the working directory.
    With `or_data`, any other file or folder stands for an experiment that has only that data.
    """
    path = Path(name)
    builtin = str(name) in builtin_files("examples")
    if (
        or_data
        and not builtin
        and path.exists()
        and path.suffix.lower() not in _EXPERIMENT_SUFFIXES
    ):
        values: dict[str, Any] = {"name": path.stem, "data": {"path": str(path.absolute())}}
    else:
        path = find_file(name, "examples", "experiment")
        values = {"name": path.stem} | read_yaml(path)
    if "layers" in values:
        raise InputError(f"{name}: is a network, not an experiment; give it to snnhw compile")
    _anchor_paths(values, path.absolute().parent)
    pairs = list(
        overrides.items() if isinstance(overrides, Mapping) else map(parse_override, overrides)
    )
    for key, value in pairs:
        _override(values, key, str(value) if isinstance(value, Path) else value)
    _anchor_paths(values, Path.cwd())
    return validate(Experiment, values, f"{name} with --set" if pairs else name)
