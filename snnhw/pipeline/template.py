"""A first experiment for a data file, with settings chosen from the data's size and kind."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from snnhw.data.config import DataConfig, EncoderConfig, ReadOptions, Source
from snnhw.data.contents import Request
from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import count_channels, fit_encoder
from snnhw.data.encoders import Encoder, check_split, encode
from snnhw.data.events import Events
from snnhw.data.own_files import load_files, read_source
from snnhw.data.signals import Signals
from snnhw.errors import InputError
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.registry import NEURONS
from snnhw.neurons.theta.settings import Theta
from snnhw.pipeline.grid_settings import Entry, Stream, grid_training, still_network
from snnhw.settings import validate
from snnhw.yaml_text import parse_yaml

_DURATION, _SPAN = 2.0, 1.2
_UPDATES = 1500  # that a small data set gets; a large one gets at least _FEWEST_EPOCHS
_FEWEST_EPOCHS, _MOST_EPOCHS = 20, 150
_MOST_FOR_POPULATIONS = 40  # features; beyond, one spike for each carries enough
_TARGET = ("target", "loihi2", "a built-in chip, or a YAML file that describes yours")
_DATA_COMMENTS = {
    "path": "relative to this file",
    "label": "what is to be predicted",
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


def read_options(overrides: list[str] | None) -> ReadOptions | None:
    return validate(ReadOptions, data_keys(overrides), "--set data") if overrides else None


def make_template(
    data: Path,
    folder: Path,
    keys: Mapping[str, Any] | None = None,
    neuron: str | None = None,
    series: bool = False,
) -> Template:
    """The experiment to be saved in `folder`. `keys` go under `data:`."""
    trainable = [name for name, model in NEURONS.items() if not model.stepped]
    if neuron not in (None, *trainable):
        raise InputError(f"--neuron {neuron}: expected one of {', '.join(trainable)}")
    config = validate(DataConfig, {**(keys or {}), "path": str(data)}, "--set data")
    if config.name:
        raise InputError(f"--set data.name: init is for files; use snnhw run {config.name}")
    contents = read_source(config.source(), Path(), Request(config, skip_text=True))
    unused = tuple(dict.fromkeys(config.ignore + contents.unused))
    label = contents.label_name or config.label
    config = config.model_copy(update={"label": label, "ignore": unused})
    dataset = load_files(config, Path(), contents)
    splits = {name: getattr(dataset, name) for name in ("train", "validation", "test")}
    some = dataset.train.take(np.arange(min(len(dataset.train), 200)))
    if isinstance(some, Events):
        channels = dataset.channels or max(map(count_channels, filter(len, splits.values())))
        config = config.model_copy(update={"channels": channels, "time_unit": dataset.time_unit})
        dataset = replace(dataset, channels=channels)
    if series and isinstance(some, Events):
        raise InputError(f"--series: {data} holds spike events, which need no encoder; remove it")

    kind = "delta" if series else {Events: "events", Signals: "audio"}.get(type(some))
    if kind and (dataset.classes or kind != "events"):
        sections = _for_stream(dataset, kind, neuron or LIF.model)
    else:
        sections = _for_stills(dataset, some, neuron or Theta.model)
    duration = next(value for key, value, _ in sections["network"] if key == "duration")
    encoder = _fitted(sections["encoder"], dataset, duration)
    for name, split in splits.items():  # so that bad rows show now, and not in the run
        check_split(encoder, split, f"the {name} split")

    sizes = " + ".join(f"{len(split):,}" for split in splits.values())
    inputs = f"{encoder.features:,} {'channels' if encoder.timed else 'features'}"
    outputs = f"{len(dataset.classes):,} classes" if dataset.classes else "target spike trains"
    summary = f"{sizes} samples to train, validate and test; {inputs}; {outputs}"
    sections = {"data": _data(config, folder, contents.parts), **sections}
    return Template(_render(summary, sections), dataset, summary)


def _fitted(entries: list[Entry], dataset: Dataset, duration: float) -> Encoder:
    return fit_encoder(EncoderConfig(**{k: v for k, v, _ in entries}), dataset, duration)


def _for_stream(dataset: Dataset, kind: str, neuron: str) -> dict[str, list[Entry]]:
    if not dataset.classes:
        raise InputError("data.targets: init takes sound and time series only with labels")
    stream = Stream.of(dataset, kind)
    return {
        "encoder": stream.encoder(),
        "network": stream.network(neuron),
        "train": stream.train(dataset),
        "compile": [_TARGET],
    }


def _for_stills(dataset: Dataset, some: Any, neuron: str) -> dict[str, list[Entry]]:
    """Rows of values; and events with target spike trains, which need the exact engines too."""
    targets = dataset.train.target_times
    latest = 0.0 if targets is None else float(targets[np.isfinite(targets)].max(initial=0))
    duration = max(_DURATION, _rounded(1.25 * latest))
    encoding = _encoder(dataset, None if isinstance(some, Events) else some.shape[1], duration)
    if targets is None and NEURONS[neuron].has_current:
        network, train = still_network(neuron, duration), grid_training(len(dataset.train), 1, 0.05)
        return {"encoder": encoding, "network": network, "train": train, "compile": [_TARGET]}
    encoder = _fitted(encoding, dataset, duration)
    spikes = len(encode(encoder, some).times) / len(some)
    return {
        "encoder": encoding,
        "network": _network(neuron, duration, spikes / encoder.channels, targets),
        "train": _train(len(dataset.train), classifies=targets is None),
        "compile": [_TARGET, ("steps", 128, "time steps a sample; fewer are quicker and coarser")],
    }


def _data(config: DataConfig, folder: Path, parts: tuple[str, ...]) -> list[Entry]:
    def moved(value: Any) -> Any:
        if isinstance(value, Source):
            return {key: moved(path) for key, path in value if path}
        return _relative(value, folder) if isinstance(value, str) else value

    values = {"path": None} | config.model_dump(exclude_defaults=True)
    for key in ("path", "labels", "targets", "validation", "test", "seed"):
        if getattr(config, key) is not None and (key in values or key not in parts):
            values[key] = moved(getattr(config, key))
    return [(key, value, _DATA_COMMENTS.get(key, "")) for key, value in values.items()]


def _relative(path: str, folder: Path) -> str:
    target = Path(path).expanduser().absolute()
    target, folder = target.parent.resolve() / target.name, folder.resolve()
    related = target.parts[:2] == folder.parts[:2]  # else the way would lead through the root
    return Path(os.path.relpath(target, folder) if related else target).as_posix()


def _encoder(dataset: Dataset, features: int | None, duration: float) -> list[Entry]:
    span = _rounded(_SPAN * duration / _DURATION)
    bias = ("bias_times", [0.0], "one more input, which fires at this time in every sample")
    if features is None:
        return [
            ("kind", "events", "the data's own spikes"),
            ("span", span, "the model's time at which the latest training event arrives"),
            bias,
        ]
    entries: list[Entry]
    if features <= _MOST_FOR_POPULATIONS and dataset.image_shape is None:
        entries = [
            ("kind", "population", "inputs tuned to parts of a feature's range; nearer is earlier"),
            ("neurons", 4, "inputs for each feature"),
            ("width", 2.0, "how far each responds, in spacings of their centres"),
        ]
    else:
        entries = [
            ("kind", "latency", "one spike for each feature; higher values fire earlier"),
            ("silent_below", 0.0, "values up to this share of the range send no spike"),
        ]
    extent = "shared" if dataset.image_shape else "per_feature"
    return [
        *entries,
        ("range", extent, "per_feature or shared, fitted on the training split; or [low, high]"),
        ("span", span, "inputs fire from 0 to this time"),
        bias,
    ]


def _network(neuron: str, duration: float, spikes_per_input: float, targets: Any) -> list[Entry]:
    tau = _rounded(1.9 * duration / _DURATION / (1 if targets is None else targets.shape[2]))
    scale = _rounded(1 / max(1, spikes_per_input))
    first: Entry = ("init", {"weight_scale": [scale, 0.5]}, "of each layer's first weights")
    if NEURONS[neuron].has_current:
        tau, first = _rounded(tau / 4), ("init", {"spikes": 1}, "of a neuron, at the start")
    return [
        ("neuron", {"model": neuron, "tau": tau}, "for another model, use snnhw init --neuron"),
        ("duration", duration, "of a trial, in the model's time like tau and span"),
        ("hidden", [100], "neurons in each hidden layer"),
        first,
    ]


def _train(samples: int, classifies: bool) -> list[Entry]:
    batch = int(np.clip(samples // 10, 16, 128))
    epochs = int(np.clip(_UPDATES * batch // samples, _FEWEST_EPOCHS, _MOST_EPOCHS))
    entries: list[Entry] = [
        ("epochs", epochs, ""),
        ("batch_size", batch, ""),
        ("learning_rate", 0.005, "at the start; it falls to zero along a cosine"),
    ]
    if classifies:
        loss = {"temperature": 0.2, "early_spike": 0.5, "deadline": None}
        entries += [
            ("weight_decay", 0.2, "against overfitting"),
            ("loss", loss, "the right output should fire first, and in time"),
        ]
    return entries


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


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


def _loop_descent(train: list[Entry]) -> dict[str, Any]:
    """The loop's own rate suits only weights of a theta network's size."""
    keys = {key: value for key, value, _ in train}
    if not keys.get("relative_steps"):
        return {}
    shared = ("batch_size", "optimizer", "relative_steps", "clip_norm", "frozen")
    return {key: keys[key] for key in shared} | {"learning_rate": 0.015}


def _render(summary: str, sections: dict[str, list[Entry]]) -> str:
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
    loop = {"target": "mismatch20", "chip_seed": 0, "epochs": 10} | _loop_descent(sections["train"])
    lines += [
        "",
        "# To fine-tune with an emulated imperfect chip in the loop:",
        f"# finetune: {_yaml(loop)}",
    ]
    return "\n".join(lines) + "\n"
