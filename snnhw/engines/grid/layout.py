"""A network as flat arrays: all neurons side by side, each population a whole number of vectors."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from snnhw.arrays import Ints
from snnhw.compiler.timing import Timing
from snnhw.engines.grid.rows import LANES
from snnhw.engines.pytree import Network, Projection
from snnhw.graph.connectivity.base import Connectivity, Shape
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import INPUT, Population
from snnhw.graph.stages import network_stages
from snnhw.neurons.grid_flow import GridFlow
from snnhw.neurons.registry import grid_flow_of

_FEWEST_MAPS = LANES // 2  # with fewer, the idle lanes would cost more than the vectors gain


class Grid(NamedTuple):
    steps: int
    dt: float


class Place(NamedTuple):
    """A population among the lanes.

    The maps of a convolution lie side by side for each pixel, so that a spike adds whole vectors.
    Any other population is one pixel, with a map for each neuron.
    """

    own: Population
    first: int
    maps: int

    @property
    def depth(self) -> int:
        """The lanes of one pixel."""
        return _whole_vectors(self.maps)

    @property
    def width(self) -> int:
        return self.own.size // self.maps * self.depth

    @property
    def row(self) -> int:
        """Of its dense weights: an odd number of vectors, so that a column fills a cache evenly."""
        return self.width | LANES

    @property
    def lanes(self) -> Ints:
        """Of each neuron."""
        return np.asarray(self.pick(np.arange(self.first + self.width)))

    def pick(self, values: Any) -> Any:
        """Its neurons' values, from those of all lanes on the last axis."""
        return self.gather(values[..., self.first : self.first + self.width])

    def gather(self, own: Any) -> Any:
        """Its neurons' values, from those of its own lanes on the last axis."""
        lead = own.shape[:-1]
        by_pixel = own.reshape(*lead, self.width // self.depth, self.depth)[..., : self.maps]
        return by_pixel.swapaxes(-1, -2).reshape(*lead, self.own.size)

    def spread(self, values: Array) -> Array:
        """Its own lanes' values, from its neurons' on the last axis. Idle lanes hold zeros."""
        lead = values.shape[:-1]
        by_pixel = values.reshape(*lead, self.maps, self.own.size // self.maps).swapaxes(-1, -2)
        idle = [(0, 0)] * (len(lead) + 1) + [(0, self.depth - self.maps)]
        return jnp.pad(by_pixel, idle).reshape(*lead, self.width)

    def row_of(self, projection: Projection) -> int:
        """The lanes that one row of a projection's weights feeds; 0 if they go one by one."""
        if projection.connectivity == DENSE:
            return self.row
        return self.depth if _maps_of(projection) == self.maps else 0


def _whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def _maps_of(projection: Projection) -> int | None:
    return len(projection.weights) if projection.connectivity.shares_maps() else None


def places(net: Network) -> list[Place]:
    """In the order of the layers."""
    found, first = [], 0
    for own in net.populations:
        maps = {_maps_of(projection) for projection in own.incoming}
        shared = (maps.pop() or 0) if len(maps) == 1 else 0
        found.append(Place(own, first, shared if shared >= _FEWEST_MAPS else own.size))
        first += found[-1].width
    return found


def split_lanes(net: Network, values: Array) -> list[Array]:
    """Each layer's neurons' values, from those of all lanes on the last axis."""
    # Not slices: their gradient is a wide padding, for which XLA's code for AVX-512 reads far
    # outside its array, and so may crash.
    own = places(net)
    parts = jnp.split(values, [place.first for place in own[1:]], axis=-1)
    return [place.gather(part) for place, part in zip(own, parts, strict=True)]


def stepping_order(net: Network) -> list[int]:
    """A spike with no lag reaches only populations that come later in this order."""
    index = {own.name: number for number, own in enumerate(net.populations)}
    return [index[name] for stage in network_stages(net) for name in stage]


def links(net: Network) -> list[tuple[Projection, Place]]:
    """Every projection, with its target."""
    return [(p, place) for place in places(net) for p in place.own.incoming]


def lags(net: Network, grid: Grid) -> list[Ints]:
    """For each link and source neuron, the steps from a spike to its effect, as on the chip."""
    timing = Timing.of(net)
    found: list[Ints] = []
    for projection, target in links(net):
        name = target.own.name
        lag = timing.start(projection.source) + 1 - timing.start(name)
        delays = timing.delays(projection, name, grid.dt)
        waits = np.zeros(projection.shape[1], np.int32) if delays is None else delays
        found.append(np.minimum(waits + lag, grid.steps).astype(np.int32))
    return found


def grid_flow(own: Population, dt: float, tau_factors: Any = None) -> GridFlow:
    values = dict(own.parameters)
    if tau_factors is not None:
        neuron = own.neuron.with_values(values, traced=True)
        slowed = {"tau": neuron.tau, "tau_syn": neuron.synaptic_time}
        values |= {name: value * tau_factors for name, value in slowed.items()}
    flow: GridFlow = grid_flow_of(own.neuron.model)(own.neuron.with_values(values, True), dt)
    return flow


def rule_table(net: Network, dt: float, tau_factors: Any = None) -> Array:
    """A row for each field of a rule, and a column for each lane. Idle lanes hold zeros."""
    columns = []
    for index, place in enumerate(places(net)):
        own = place.own
        current = jnp.zeros_like(own.v_init) if own.i_init is None else own.i_init
        flow = grid_flow(own, dt, tau_factors and tau_factors[index])
        rows = [jnp.full(own.size, row, jnp.float32) for row in flow.rule(own.v_init, current)]
        columns.append(place.spread(jnp.stack(rows)))
    return jnp.concatenate(columns, axis=1)


def flat_weights(net: Network) -> Array:
    """Link after link. Most have a row of whole vectors for each source neuron or tap."""
    parts = []
    for projection, target in links(net):
        weights = jnp.asarray(projection.weights, jnp.float32)
        rows = (
            weights.reshape(len(weights), -1).T
            if target.row_of(projection)
            else weights.reshape(1, -1)
        )
        idle = flat_size(projection, target) // len(rows) - rows.shape[1]
        parts.append(jnp.pad(rows, ((0, 0), (0, idle))).ravel())
    return jnp.concatenate(parts)


def flat_size(projection: Projection, target: Place) -> int:
    if row := target.row_of(projection):
        return row * math.prod(np.shape(projection.weights)[1:])
    return _whole_vectors(int(np.size(projection.weights)))


def flat_delays(net: Network, dt: float) -> Array:
    """Beside `lags`: zeros that move as each source neuron's delay does, in steps."""
    parts = (jnp.zeros(p.shape[1]) if p.delays is None else p.delays / dt for p, _ in links(net))
    delays = jnp.concatenate([part.astype(jnp.float32) for part in parts])
    return delays - jax.lax.stop_gradient(delays)


@lru_cache(maxsize=16)
def by_source(connectivity: Connectivity, weights: Shape) -> tuple[Ints, Ints]:
    """Where each source neuron's synapses start, and each one's target and place in the weights."""
    rows, columns, taps = connectivity.entries(weights)
    order = np.argsort(columns, kind="stable")
    starts = np.searchsorted(columns[order], np.arange(connectivity.sides(weights)[1] + 1))
    return starts, np.stack([rows[order], taps[order]], axis=1).astype(np.uint32)


def source_index(net: Network) -> dict[str, int]:
    return {INPUT: -1} | {own.name: index for index, own in enumerate(net.populations)}
