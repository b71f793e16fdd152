"""A snapshot's file: JSON with a line for each layer of each sample, so that diffs can be read."""

import hashlib
import json
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from snnhw.compiler.io import predict
from snnhw.errors import InputError
from snnhw.files import PathLike, decode_text, read_bytes, write_atomically
from snnhw.ir.compiled import Compiled
from snnhw.ir.spikes import Measurement, Spikes
from snnhw.settings import Settings, validate

FORMAT = "snnhw snapshot"
MAX_BYTES = 2**28

SpikeText = Annotated[str, Field(pattern=r"^([0-9]{1,9}:[0-9]{1,9}( [0-9]{1,9}:[0-9]{1,9})*)?$")]


class Sample(Settings):
    input: str  # a digest of its input spikes
    prediction: int = Field(ge=-1)
    spikes: dict[str, SpikeText]  # by layer: `step:neuron step:neuron ...`


class Snapshot(Settings):
    format: Literal["snnhw snapshot"]
    version: int = 1
    chip_seed: int
    steps: int
    layers: dict[str, int] = Field(min_length=1)  # their sizes
    samples: tuple[Sample, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_layers(self) -> "Snapshot":
        for number, sample in enumerate(self.samples):
            if sample.spikes.keys() != self.layers.keys():
                raise ValueError(
                    f"sample {number} has other layers than `layers`; restore the file"
                )
        return self

    @classmethod
    def of(
        cls, compiled: Compiled, inputs: Spikes, measured: Measurement, chip_seed: int
    ) -> "Snapshot":
        texts = {name: _as_texts(spikes) for name, spikes in measured.spikes.items()}
        digests = [hashlib.sha256(text.encode()).hexdigest()[:12] for text in _as_texts(inputs)]
        samples = tuple(
            Sample(input=digests[n], prediction=said, spikes={k: v[n] for k, v in texts.items()})
            for n, said in enumerate(predict(compiled, measured).tolist())
        )
        layers = {population.name: population.size for population in compiled.populations}
        return cls(
            format="snnhw snapshot",
            chip_seed=chip_seed,
            steps=compiled.steps,
            layers=layers,
            samples=samples,
        )

    def measurement(self) -> Measurement:
        spikes = {
            name: _from_texts([sample.spikes[name] for sample in self.samples])
            for name in self.layers
        }
        return Measurement(spikes, {})


def _as_texts(spikes: Spikes) -> list[str]:
    words = list(map("{}:{}".format, spikes.steps.tolist(), spikes.neurons.tolist()))
    return [" ".join(words[first:last]) for first, last in pairwise(spikes.offsets.tolist())]


def _from_texts(texts: list[str]) -> Spikes:
    numbers = np.array(" ".join(texts).replace(":", " ").split(), np.int32)
    offsets = np.cumsum([0, *(text.count(":") for text in texts)], dtype=np.int64)
    return Spikes(offsets, numbers[0::2], numbers[1::2])


def read_snapshot(path: PathLike) -> Snapshot:
    try:
        values = json.loads(decode_text(read_bytes(path, MAX_BYTES), path))
    except InputError:
        raise
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict) or values.get("format") != FORMAT:
        raise InputError(
            f"{path}: is damaged or no snapshot; restore it, or delete it and update the snapshots"
        )
    return validate(Snapshot, values, path)


def write_snapshot(snapshot: Snapshot, path: PathLike) -> None:
    text = json.dumps(snapshot.model_dump(), indent=1) + "\n"
    if len(text) > MAX_BYTES:
        raise InputError(f"{path}: would be over {MAX_BYTES:,} bytes; take fewer samples")
    write_atomically(path, text)
