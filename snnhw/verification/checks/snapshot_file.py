"""A snapshot's file: JSON with a line for each layer of each sample, so that diffs can be read."""

import hashlib
import json
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from snnhw.errors import InputError
from snnhw.files import PathLike, read_json, write_atomically
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import readout_of
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.scoring.classify import listed_output, output_voltage
from snnhw.settings import Settings, validate

FORMAT = "snnhw snapshot"
MAX_BYTES = 2**28

SpikeText = Annotated[str, Field(pattern=r"^([0-9]{1,9}:[0-9]{1,9}( [0-9]{1,9}:[0-9]{1,9})*)?$")]


class Sample(Settings):
    input: str  # a digest of its input spikes
    prediction: int = Field(ge=-1)
    spikes: dict[str, SpikeText]  # by layer: `step:neuron step:neuron ...`
    voltages: tuple[float, ...] | None = None  # of the outputs, if the read-out takes them


class Snapshot(Settings):
    format: Literal["snnhw snapshot"]
    version: int = 2
    readout: str | None = None  # in version 1, the first spike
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
        fed = list(_as_texts(inputs))
        if inputs.values is not None:
            heights = (part.tolist() for part in np.split(inputs.values, inputs.offsets[1:-1]))
            fed = [f"{text} {values}" for text, values in zip(fed, heights, strict=True)]
        digests = [hashlib.sha256(text.encode()).hexdigest()[:12] for text in fed]
        voltages, readout = output_voltage(compiled, measured), readout_of(compiled)
        predictions = readout.decide(listed_output(compiled, measured)).tolist()
        samples = tuple(
            Sample(
                input=digests[n],
                prediction=prediction,
                spikes={name: lines[n] for name, lines in texts.items()},
                voltages=None if voltages is None else voltages[n].tolist(),
            )
            for n, prediction in enumerate(predictions)
        )
        layers = {population.name: population.size for population in compiled.populations}
        first_spike = isinstance(readout, FirstSpike)
        return cls(
            format="snnhw snapshot",
            version=1 if first_spike else 2,
            readout=None if first_spike else readout.kind,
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
    values = read_json(path, MAX_BYTES)
    if not isinstance(values, dict) or values.get("format") != FORMAT:
        raise InputError(
            f"{path}: is damaged or no snapshot; restore it, or delete it and update the snapshots"
        )
    return validate(Snapshot, values, path)


def write_snapshot(snapshot: Snapshot, path: PathLike) -> None:
    text = json.dumps(snapshot.model_dump(exclude_none=True), indent=1) + "\n"
    if len(text) > MAX_BYTES:
        raise InputError(f"{path}: would be over {MAX_BYTES:,} bytes; take fewer samples")
    write_atomically(path, text)
