"""A chip's model as a JSON file."""

import json
import math
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from snnhw.errors import InputError, naming
from snnhw.files import PathLike, read_json, write_atomically
from snnhw.graph.limits import MAX_FILE_BYTES
from snnhw.graph.network import Network, Population
from snnhw.graph.neuron import Neuron
from snnhw.reprs import clipped, counted, listed
from snnhw.settings import Settings, refuse_unknown_keys, validate
from snnhw.tuning.chip_model.flaws import OF_NEURON, columns, flaws_of
from snnhw.tuning.chip_model.layers import BITS, Fitted, LayerModel

_FORMAT = "snnhw.measurements"
_AGAIN = "leave measurements out, and the chip is measured anew"

_Factor = Annotated[float, Field(ge=0.01, le=100)]
_Number = Annotated[float, Field(ge=-100, le=100)]
Sources = tuple[tuple[str, int], ...]


class _Layer(Settings):
    name: str
    neuron: str
    sources: tuple[tuple[str, Annotated[int, Field(ge=1)]], ...]
    dead: list[Annotated[int, Field(ge=0)]]
    synapses: list[list[_Factor]]
    flaws: dict[str, list[_Number]] = Field(default_factory=dict)
    bits: tuple[list[_Number], ...] = ()
    swing: float = Field(default=1.0, gt=0, lt=1e30)
    # Version 1 has these in place of the last three.
    tau: list[_Factor] | None = None
    offset: list[_Number] | None = None
    gain: list[_Factor] | None = None
    scatter: float = Field(default=0.0, ge=0, le=1)
    noisy: bool = False
    dropped: float = Field(default=0.0, ge=0, le=1)
    spreads: dict[str, Any] = Field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.tau or next(iter(self.flaws.values()), ()))


class _File(Settings):
    format: str
    version: int = 2
    target: str
    layers: tuple[_Layer, ...] = Field(min_length=1)


def sources_of(population: Population) -> Sources:
    return tuple((p.source, p.shape[1]) for p in population.incoming)


@dataclass(frozen=True, eq=False)
class Measurements:
    """The model of one chip, for networks of one shape."""

    target: str
    layers: tuple[LayerModel, ...]
    sources: tuple[Sources, ...]  # of each layer's projections, with their sizes

    def save(self, path: PathLike) -> None:
        write_atomically(path, json.dumps(self.as_dict(), separators=(",", ":")) + "\n")

    def as_dict(self) -> dict[str, Any]:
        def short(values: Any) -> Any:
            return np.asarray(values, float).round(4).tolist()

        layers = [
            {
                "name": layer.name,
                "neuron": layer.neuron.model,
                "sources": sources,
                "dead": np.flatnonzero(layer.dead).tolist(),
                "flaws": {name: short(x) for name, x in layer.values.items()},
                "synapses": [
                    short(np.exp(x).clip(0.01, 100).ravel()) for x in layer.fitted.synapses
                ],
                "bits": short(layer.fitted.bits),
                "swing": float(layer.swing),
            }
            for layer, sources in zip(self.layers, self.sources, strict=True)
        ]
        return {"format": _FORMAT, "version": 2, "target": self.target, "layers": layers}

    @classmethod
    def from_dict(
        cls, stored: Any, source: PathLike, net: Network, neuron: Neuron | None = None
    ) -> "Measurements":
        """Those of a network with other layers than `net` has are refused."""
        if not isinstance(stored, dict) or stored.get("format") != _FORMAT:
            raise InputError(
                f"{source}: is damaged, or holds no measurements of a chip; give the chip.json of "
                f"an earlier run, or {_AGAIN}"
            )
        file, sources = validate(_File, stored, source), tuple(map(sources_of, net.populations))
        designs = [LayerModel.as_designed(x, neuron) for x in net.populations]
        held = [(x.name, x.size, x.neuron, x.sources) for x in file.layers]
        if held != (needed := _outlines(designs, sources)):
            raise InputError(
                f"{source}: layers: are {_text(held)}, and this network has {_text(needed)}; "
                + _AGAIN
            )
        layers = []
        for n, pair in enumerate(zip(file.layers, designs, strict=True)):
            with naming(f"{source}: layers.{n}"):
                layers.append(_model(*pair))
        return cls(file.target, tuple(layers), sources)

    def __repr__(self) -> str:
        dead = counted(sum(int(layer.dead.sum()) for layer in self.layers), "dead neuron")
        layers = _text(_outlines(self.layers, self.sources))
        return f"Measurements(a chip of {clipped(self.target)}; {layers}; {dead})"


def _outlines(layers: Any, sources: Any) -> list[Any]:
    return [
        (x.name, len(x.dead), x.neuron.model, fed) for x, fed in zip(layers, sources, strict=True)
    ]


def _text(outlines: list[Any]) -> str:
    return listed(
        f"{clipped(name)}: {size} {clipped(neuron)} from "
        + " + ".join(f"{count} of {clipped(source)}" for source, count in sources)
        for name, size, neuron, sources in outlines
    )


def _rows(key: str, rows: Any, lengths: list[int]) -> list[Any]:
    if list(map(len, rows)) != lengths:
        raise InputError(f"{key}: must hold lists of {listed(map(str, lengths))} numbers; {_AGAIN}")
    return [np.asarray(row, np.float32) for row in rows]


def _model(stored: _Layer, design: LayerModel) -> LayerModel:
    size, shapes = len(design.dead), [x.shape for x in design.fitted.synapses]
    if max(stored.dead, default=0) >= size:
        raise InputError(f"dead: must hold neurons from 0 to {size - 1}; {_AGAIN}")
    flaws, synapses = (
        _of_version_1(stored, design) if stored.tau else (stored.flaws, stored.synapses)
    )
    with naming("flaws"):
        refuse_unknown_keys(flaws, list(flaws_of(design.neuron)))
    values = design.values | {
        name: _rows(f"flaws.{name}", [x], [size])[0] for name, x in flaws.items()
    }
    table = columns(design.neuron)
    rows = np.clip(np.stack(list(values.values())), table.low, table.high)
    factors = _rows("synapses", synapses, list(map(math.prod, shapes)))
    bits = (
        np.stack(_rows("bits", stored.bits, [size] * BITS)) if stored.bits else design.fitted.bits
    )
    common, logs = (
        rows.mean(1, keepdims=True),
        (np.log(x).reshape(y) for x, y in zip(factors, shapes, strict=True)),
    )
    fitted, dead = (
        Fitted(common, rows - common, tuple(logs), bits),
        np.isin(range(size), stored.dead),
    )
    return replace(design, fitted=fitted, dead=dead, swing=np.float32(stored.swing))


def _of_version_1(stored: _Layer, design: LayerModel) -> tuple[dict[str, Any], list[Any]]:
    """It has one factor on all time constants, and a row of synapses for each neuron."""
    size, widths, neuron = stored.size, [count for _, count in stored.sources], design.neuron
    tau, offset, gain = (
        _rows(key, [getattr(stored, key) or ()], [size])[0] for key in ("tau", "offset", "gain")
    )
    synapses = np.stack(_rows("synapses", stored.synapses, [sum(widths)] * size))
    # There, a slower voltage with no threshold was charged no more slowly.
    flaws = {"offset": offset, "gain": np.log(gain if neuron.can_fire else gain * tau)}
    flaws |= {OF_NEURON + name: np.log(tau) for name in neuron.times}
    return flaws, [x.ravel() for x in np.hsplit(synapses, np.cumsum(widths)[:-1])]


def read_measurements(
    given: PathLike | Measurements, net: Network, neuron: Neuron | None = None
) -> Measurements:
    if isinstance(given, Measurements):
        return Measurements.from_dict(given.as_dict(), "measurements", net, neuron)
    return Measurements.from_dict(read_json(given, MAX_FILE_BYTES), given, net, neuron)
