"""A chip's measurements as a JSON file."""

import json
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from snnhw.errors import InputError
from snnhw.files import PathLike, read_json, write_atomically
from snnhw.graph.limits import MAX_FILE_BYTES
from snnhw.graph.network import Network
from snnhw.reprs import clipped, counted, listed
from snnhw.settings import Settings, validate
from snnhw.tuning.measuring.model import GAIN, OFFSET, SYNAPSES, TAU, LayerModel, sources_of

LARGEST = 100.0  # factor or offset; the smallest factor is its inverse
_FORMAT = "snnhw.measurements"
_ROWS = {"tau": TAU, "offset": OFFSET, "gain": GAIN}
_PLAIN = ("name", "neuron", "sources", "scatter", "noisy", "dropped")
_AGAIN = "leave measurements out, and the chip is measured anew"

_Factor = Annotated[float, Field(ge=1 / LARGEST, le=LARGEST)]
_Offset = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
_Spread = Annotated[float, Field(ge=1e-6, le=LARGEST)]


class _Spreads(Settings):
    tau: list[_Spread]
    offset: list[_Spread]
    gain: list[_Spread]
    synapses: list[list[_Spread]]


class _Layer(Settings):
    name: str
    neuron: str
    sources: tuple[tuple[str, Annotated[int, Field(ge=1)]], ...]
    scatter: float = Field(ge=0, le=1)
    noisy: bool
    dropped: float = Field(ge=0, le=1)
    dead: list[Annotated[int, Field(ge=0)]]
    tau: list[_Factor] = Field(min_length=1)
    offset: list[_Offset]
    gain: list[_Factor]
    synapses: list[list[_Factor]]
    spreads: _Spreads

    @model_validator(mode="after")
    def _check(self) -> "_Layer":
        size, width = len(self.tau), sum(count for _, count in self.sources)
        for table in (self, self.spreads):
            if any(len(getattr(table, key)) != size for key in (*_ROWS, "synapses")):
                raise ValueError(f"tau, offset, gain and synapses must each hold {size} entries")
            if any(len(row) != width for row in table.synapses):
                raise ValueError(f"each row of synapses must hold {width} numbers")
        if max(self.dead, default=0) >= size:
            raise ValueError(f"dead must hold neurons from 0 to {size - 1}")
        return self

    def model(self) -> LayerModel:
        values, spreads = (
            np.vstack([*(getattr(table, key) for key in _ROWS), np.transpose(table.synapses)])
            for table in (self, self.spreads)
        )
        dead = np.isin(np.arange(len(self.tau)), self.dead)
        known = values, spreads, dead, self.scatter, self.noisy, self.dropped
        return LayerModel(self.name, self.neuron, self.sources, *known)


class _File(Settings):
    format: str
    version: int = 1
    target: str
    layers: tuple[_Layer, ...] = Field(min_length=1)


@dataclass(frozen=True, eq=False)
class Measurements:
    """The model of one chip, for networks of one shape."""

    target: str
    layers: tuple[LayerModel, ...]

    def save(self, path: PathLike) -> None:
        write_atomically(path, json.dumps(self.as_dict(6), separators=(",", ":")) + "\n")

    def as_dict(self, decimals: int | None = None) -> dict[str, Any]:
        def named(rows: Any) -> dict[str, Any]:
            rows = rows if decimals is None else rows.round(decimals)
            neuron_rows = {key: rows[row].tolist() for key, row in _ROWS.items()}
            return neuron_rows | {"synapses": rows[SYNAPSES:].T.tolist()}

        layers = [
            {key: getattr(layer, key) for key in _PLAIN}
            | {"dead": np.flatnonzero(layer.dead).tolist(), **named(layer.values)}
            | {"spreads": named(layer.spreads)}
            for layer in self.layers
        ]
        return {"format": _FORMAT, "version": 1, "target": self.target, "layers": layers}

    @classmethod
    def from_dict(cls, stored: Any, source: PathLike) -> "Measurements":
        if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
            raise InputError(
                f"{source}: is damaged, or holds no measurements of a chip; give the chip.json of "
                f"an earlier run, or {_AGAIN}"
            )
        file = validate(_File, stored, source)
        return cls(file.target, tuple(layer.model() for layer in file.layers))

    def __repr__(self) -> str:
        layers = listed(_outline(x.name, len(x.dead), x.neuron, x.sources) for x in self.layers)
        dead = counted(sum(int(layer.dead.sum()) for layer in self.layers), "dead neuron")
        return f"Measurements(a chip of {clipped(self.target)}; {layers}; {dead})"


def _outline(name: str, size: int, neuron: str, sources: Any) -> str:
    fed = " + ".join(f"{count} of {clipped(source)}" for source, count in sources)
    return f"{clipped(name)}: {size} {clipped(neuron)} from {fed}"


def read_measurements(given: PathLike | Measurements, net: Network) -> Measurements:
    """Read measurements, and refuse those of a network with other layers than `net` has."""
    if isinstance(given, Measurements):
        found, source = given, "measurements"
    else:
        found, source = Measurements.from_dict(read_json(given, MAX_FILE_BYTES), given), str(given)
    held = [(x.name, len(x.dead), x.neuron, x.sources) for x in found.layers]
    needed = [(x.name, x.size, x.neuron.model, sources_of(x)) for x in net.populations]
    if held != needed:
        theirs, ours = (listed(_outline(*layer) for layer in side) for side in (held, needed))
        raise InputError(f"{source}: layers: are {theirs}, and this network has {ours}; {_AGAIN}")
    return found
