"""A first experiment for a data file, with settings chosen from the data's size and kind."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snnhw.data.config import DataConfig, LaterOptions, Source
from snnhw.data.contents import Request
from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.data.load import is_stream_table
from snnhw.data.own_files import load_files, read_source
from snnhw.data.stated import stated_config, stated_streams
from snnhw.data.streams.files import holds_streams
from snnhw.errors import InputError
from snnhw.messages import listing
from snnhw.neurons.custom.settings import CustomNeuron
from snnhw.neurons.registry import NEURONS
from snnhw.reprs import counted
from snnhw.settings import validate
from snnhw.signals.config import EncoderConfig
from snnhw.signals.events import Events
from snnhw.signals.input_checks import check_split
from snnhw.training.settings import NetworkSettings
from snnhw.training.suggestions.defaults import suggest_network, with_all_channels
from snnhw.training.suggestions.descent import LOOP_EPOCHS, Outline, for_the_loop, for_training
from snnhw.training.suggestions.entries import Entry, Named, as_keys
from snnhw.training.suggestions.stills import COMPILED_STEPS
from snnhw.yaml_text import parse_yaml

_TARGET = ("target", "loihi2", "a built-in chip, or a YAML file that describes yours")
_STEPS = ("steps", COMPILED_STEPS, "time steps a sample; fewer are quicker and coarser")
_DATA_COMMENTS = {
    "path": "relative to this file",
    "label": "what is to be predicted",
    "task": "regression predicts a number, and classification a class",
    "ignore": "columns that are not features",
    "validation": "chooses the best epoch; a share of the data, or a file",
    "test": "is only reported; a share of the data, or a file",
    "seed": "of the split, which keeps the classes' proportions",
    "channels": "events are on the channels from 0 to one below this",
    "time_unit": "of the events: s, ms, us or ns",
}


@dataclass(frozen=True, eq=False)
class Template:
    text: str
    dataset: Dataset
    summary: str


def data_keys(overrides: Iterable[str]) -> dict[str, Any]:
    """The keys of `--set data.KEY=VALUE`."""
    keys = {}
    for text in overrides:
        found = re.fullmatch(r"data\.(\w+)=(.*)", text, re.DOTALL)
        if not found:
            raise InputError(f"--set {text}: expected data.KEY=VALUE, as in data.encoding=cp1252")
        key, value = found.groups()
        literal = key in ("label", "delimiter", "decimal")  # YAML would misread a bare , or |
        keys[key] = value if literal else parse_yaml(value, f"--set data.{key}")
    return keys


def read_options(overrides: list[str] | None) -> LaterOptions | None:
    return validate(LaterOptions, data_keys(overrides), "--set data") if overrides else None


def make_template(
    data: Path,
    folder: Path,
    keys: Mapping[str, Any] | None = None,
    neuron: str | None = None,
    series: bool = False,
) -> Template:
    """The experiment to be saved in `folder`. `keys` go under `data:`."""
    trainable = [
        name for name, model in NEURONS.items() if not model.stepped and model is not CustomNeuron
    ]
    if neuron not in (None, *trainable):
        raise InputError(f"--neuron {neuron}: expected one of {', '.join(trainable)}")
    config = validate(DataConfig, {**(keys or {}), "path": str(data)}, "--set data")
    if config.name:
        raise InputError(f"--set data.name: init is for files; use snnhw run {config.name}")
    if holds_streams(config, Path()) or (not series and is_stream_table(config, Path())):
        dataset, config, parts = stated_streams(config)
    else:
        contents = read_source(config.source(), Path(), Request(config))
        dataset, parts = load_files(config, Path(), contents), contents.parts
        config = stated_config(config, contents, dataset)
    splits = {name: getattr(dataset, name) for name in ("train", "validation", "test")}
    if not dataset.train.task and isinstance(dataset.train.first(), Events):
        if series:
            raise InputError(
                f"--series: {data} holds spike events, which need no encoder; remove it"
            )
        dataset = with_all_channels(dataset)
        found = {"channels": dataset.channels, "time_unit": dataset.time_unit}
        config = config.model_copy(update=found)

    named = Named(
        {"kind": "filters"} if series and not dataset.train.task else {},
        {"model": neuron} if neuron else {},
    )
    encoding, network = suggest_network(dataset, named)
    settings = NetworkSettings.model_validate(as_keys(network))
    encoder = fit_encoder(EncoderConfig(**as_keys(encoding)), dataset, settings.duration)
    step = settings.duration / settings.steps if settings.steps else None
    outline = Outline(encoder, settings.neuron, step, counts=not settings.hidden)
    sections = {
        "encoder": encoding,
        "network": network,
        "train": for_training(dataset, outline),
        "compile": [_TARGET] if settings.steps else [_TARGET, _STEPS],
    }
    for name, split in splits.items():  # so that bad rows show now, and not in the run
        check_split(encoder, split, f"the {name} split", False)

    sizes = " + ".join(f"{len(split):,}" for split in splits.values())
    inputs = counted(encoder.features, "channel" if encoder.timed else "feature")
    if encoder.from_rest:
        inputs = f"time series of {counted(encoder.from_rest.sensors, 'sensor')}"
    outputs = f"{len(dataset.classes):,} classes" if dataset.classes else "target spike trains"
    if dataset.quantities:
        outputs = f"regression of {listing(dataset.quantities)}"
    summary = f"{sizes} samples to train, validate and test; {inputs}; {outputs}"
    if task := dataset.train.task:
        seconds = (sum(x.duration for x in split.recordings) for split in splits.values())
        what = (
            f"detection of {listing(dataset.classes)}"
            if task == "detection"
            else f"{outputs} in each step"
        )
        sizes = " + ".join(f"{x:,.0f}" for x in seconds)
        summary = f"a stream: {sizes} s to train, validate and test; {inputs}; {what}"
    sections = {"data": _data(config, folder, parts), **sections}
    return Template(_render(summary, sections, bool(dataset.train.task)), dataset, summary)


def _data(config: DataConfig, folder: Path, parts: tuple[str, ...]) -> list[Entry]:
    def moved(value: Any) -> Any:
        if isinstance(value, Source):
            return {key: moved(path) for key, path in value if path}
        return _relative(value, folder) if isinstance(value, str) else value

    values = {"path": None} | config.model_dump(exclude_defaults=True)
    for key in ("path", "labels", "targets", "validation", "test", "seed"):
        if getattr(config, key) is not None and (key in values or key not in parts):
            values[key] = moved(getattr(config, key))
    if os.path.isfile(config.group or ""):
        values["group"] = moved(config.group)
    return [(key, value, _DATA_COMMENTS.get(key, "")) for key, value in values.items()]


def _relative(path: str, folder: Path) -> str:
    target = Path(path).expanduser().absolute()
    target, folder = target.parent.resolve() / target.name, folder.resolve()
    related = target.parts[:2] == folder.parts[:2]  # else the way would lead through the root
    return Path(os.path.relpath(target, folder) if related else target).as_posix()


def _yaml(value: Any) -> str:
    """Users' text is quoted and escaped, unless it is one harmless word."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    if re.fullmatch(r"[A-Za-z/][\w./-]*", value, re.ASCII) and parse_yaml(value, "") == value:
        return value
    escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value)
    return f'"{"".join(escaped)}"'


def _render(summary: str, sections: dict[str, list[Entry]], stream: bool) -> str:
    lines = [
        f"# {summary}.",
        "# Run it with: snnhw run THIS_FILE --out FOLDER",
        "version: 1",
        "seed: 0  # of the first weights and the order of samples",
    ]
    for name, entries in sections.items():
        lines += ["", f"{name}:"]
        for key, value, comment in entries:
            lines.append(f"  {key}: {_yaml(value)}" + (f"  # {comment}" if comment else ""))
    loop = {"target": "mismatch20", "chip_seed": 0, "epochs": LOOP_EPOCHS}
    loop |= for_the_loop(as_keys(sections["train"]), stream)
    lines += [
        "",
        "# To fine-tune with an emulated imperfect chip in the loop:",
        f"# finetune: {_yaml(loop)}",
    ]
    return "\n".join(lines) + "\n"
