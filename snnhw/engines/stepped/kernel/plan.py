"""A network as two flat arrays, `parameters` and `outputs`, with neurons in whole vectors."""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from snnhw.arrays import Ints
from snnhw.engines.stepped import layout
from snnhw.engines.stepped.kernel.synapses import DENSE, SINGLE
from snnhw.engines.stepped.layout import LayerRun, LayerState, Task
from snnhw.engines.stepped.transition import prepared
from snnhw.graph.connectivity.base import Connectivity, Shape
from snnhw.graph.connectivity.dense import Dense
from snnhw.graph.network import Network, Population, Projection
from snnhw.trace.llvm import LANES
from snnhw.trace.reals import RealOps, Value

_FEWEST_MAPS = LANES // 2  # with fewer, the idle lanes would cost more than the vectors gain


def whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


class Place(NamedTuple):
    """A layer's neurons among its lanes.

    The maps of a convolution lie side by side for each pixel, so that a spike adds whole vectors.
    Any other layer is one pixel, with a map for each neuron.
    """

    size: int
    maps: int

    @classmethod
    def of(cls, population: Population) -> "Place":
        maps = {_maps_of(projection) for projection in population.incoming}
        shared = maps.pop() if len(maps) == 1 else 0
        return cls(population.size, shared if shared >= _FEWEST_MAPS else population.size)

    @property
    def width(self) -> int:
        return self.size // self.maps * whole_vectors(self.maps)

    @property
    def row(self) -> int:
        """The lanes of a dense row: an odd number of vectors, so a column fills a cache evenly."""
        return self.width | LANES

    @property
    def lanes(self) -> Ints:
        return np.asarray(self.gather(np.arange(self.width)), np.int32)

    def gather(self, values: Value) -> Value:
        """Its neurons' values, from its lanes' on the last axis."""
        lead, pixels = values.shape[:-1], self.size // self.maps
        by_pixel = values.reshape(*lead, pixels, self.width // pixels)[..., : self.maps]
        return by_pixel.swapaxes(-1, -2).reshape(*lead, self.size)

    def spread(self, op: Any, values: Value, mode: str = "constant") -> Value:
        """Its lanes' values, from its neurons'. `mode` says how idle lanes are padded."""
        lead = values.shape[:-1]
        by_pixel = values.reshape(*lead, self.maps, self.size // self.maps).swapaxes(-1, -2)
        return _padded(op, by_pixel, mode=mode).reshape(*lead, self.width)


def _maps_of(projection: Projection) -> int:
    return len(projection.weights) if projection.connectivity.shares_maps() else 0


def _padded(op: Any, values: Value, length: int = 0, mode: str = "constant") -> Value:
    length = length or whole_vectors(values.shape[-1])
    return op.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, length - values.shape[-1])], mode)


class Wiring(NamedTuple):
    form: int
    connectivity: Connectivity
    weights: Shape
    delayed: bool

    @classmethod
    def of(cls, projection: Projection, target: Place) -> "Wiring":
        form = whole_vectors(target.maps) if _maps_of(projection) == target.maps else SINGLE
        form = DENSE if isinstance(projection.connectivity, Dense) else form
        delayed = projection.delays is not None
        return cls(form, projection.connectivity, projection.weights.shape, delayed)


@lru_cache(maxsize=16)
def listed_synapses(wiring: Wiring) -> tuple[Ints, ...]:
    """Where each source neuron's synapses start, and each one's lane and place in the weights."""
    if wiring.form == DENSE:
        return (np.zeros(0, np.int32),) * 3
    shape = wiring.weights if wiring.form == SINGLE else (1, *wiring.weights[1:])
    rows, columns, taps = wiring.connectivity.entries(shape)
    order = np.argsort(columns, kind="stable")
    starts = np.searchsorted(columns[order], np.arange(wiring.connectivity.sides(shape)[1] + 1))
    listed = starts, rows[order] * wiring.form, taps[order] * wiring.form
    return tuple(x.astype(np.int32) for x in listed)


class Plan:
    """All that depends only on shapes. `parameters` and `outputs` give each part's length."""

    def __init__(self, op: RealOps, net: Network, task: Task, *start: Any) -> None:
        """`start` is the state, if a chunk goes on from one, and a chip's flaws."""
        self.task, self.dtype, self.channels = task, net.dtype, net.inputs
        self.neurons = [population.neuron for population in net.populations]
        self.places = [Place.of(population) for population in net.populations]
        self.links, self.stages = layout.links(net), layout.stages(net)
        pairs = zip(layout.projections(net), self.links, strict=True)
        self.wirings = [Wiring.of(p, self.places[link.target]) for p, link in pairs]
        layers = prepared(op, net, task, *start)
        self.names = [(tuple(state.variables), tuple(table)) for _, table, state in layers]
        self.samples, _, self.ahead, _ = layers[0][2].in_flight.shape  # of the state that comes in
        self.parameters = {key: x.size for key, x in self._parts(op, net, layers).items()}
        self.outputs: dict[Any, int] = {}
        for n, place in enumerate(self.places):
            self.outputs["state", n] = len(self.names[n][0]) * place.width
            self.outputs["in_flight", n] = 2 * (task.depth or 1) * place.width
            self.outputs["record", n] = task.grid.steps * len(task.recorded(n)) * place.width
            self.outputs["times", n] = whole_vectors(place.size * task.slots[n])

    def _parts(self, op: RealOps, net: Network, layers: Any) -> dict[Any, Value]:
        parts = {}
        for n, (place, (_, table, state)) in enumerate(zip(self.places, layers, strict=True)):
            # Idle lanes repeat a neuron, so that their numbers stay finite.
            for part, rows in (("coefficients", table), ("state", state.variables)):
                stacked = op.stack(op.broadcast_arrays(*rows.values()), axis=1)
                parts[part, n] = place.spread(op, stacked, "edge")
            parts["in_flight", n] = place.spread(op, state.in_flight)
        for n, (link, p) in enumerate(zip(self.links, layout.projections(net), strict=True)):
            form, weights = self.wirings[n].form, p.weights
            rows = weights.reshape(1, -1) if form == SINGLE else weights.reshape(len(weights), -1).T
            parts["weights", n] = _padded(op, rows, self.places[link.target].row * (form == DENSE))
            if (delays := p.delays) is not None:
                parts["delays", n] = _padded(op, delays / self.task.grid.dt)
            if self.task.surrogate and form == DENSE and link.source >= 0:
                source = self.places[link.source]
                rows = source.spread(op, op.stop(weights) * link.share)
                parts["transposed", n] = _padded(op, rows, source.row)
        return parts

    def pack(self, op: RealOps, net: Network, *start: Any) -> Value:
        parts = self._parts(op, net, prepared(op, net, self.task, *start))
        return op.concatenate([op.asarray(x, self.dtype).ravel() for x in parts.values()])

    def unpack(self, op: RealOps, outputs: Value) -> list[LayerRun]:
        # Not slices: their gradient is a wide padding, for which XLA's code for AVX-512 reads far
        # outside its array, and so may crash.
        pieces = op.split(outputs, list(starts_of(self.outputs).values())[1:], axis=1)
        parts, runs, samples = dict(zip(self.outputs, pieces, strict=True)), [], len(outputs)

        def rows(part: str, n: int, names: tuple[str, ...], *lead: int) -> dict[str, Value]:
            table = parts[part, n].reshape(samples, *lead, len(names) * self.places[n].width)
            columns = op.split(table, len(names), axis=-1) if names else ()
            return dict(zip(names, map(self.places[n].gather, columns), strict=True))

        for n, place in enumerate(self.places):
            in_flight = parts["in_flight", n].reshape(samples, 2, self.task.depth or 1, place.width)
            state = LayerState(rows("state", n, self.names[n][0]), place.gather(in_flight))
            shape = samples, place.size, self.task.slots[n]
            times = parts["times", n][:, : math.prod(shape[1:])].reshape(shape)
            record = rows("record", n, self.task.recorded(n), self.task.grid.steps)
            runs.append(LayerRun(state, times, record))
        return runs


def starts_of(lengths: Mapping[Any, int]) -> dict[Any, int]:
    return dict(zip(lengths, accumulate(lengths.values(), initial=0), strict=False))
