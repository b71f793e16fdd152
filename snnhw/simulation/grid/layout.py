"""A network as flat arrays: all neurons side by side, each population a whole number of vectors."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from snnhw.arrays import Ints
from snnhw.compiler.timing import Timing
from snnhw.graph.connectivity.base import Connectivity, Shape
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import INPUT, Population
from snnhw.graph.stages import network_stages
from snnhw.neurons.grid_flow import GridFlow
from snnhw.neurons.registry import grid_flow_of
from snnhw.simulation.grid.rows import LANES
from snnhw.simulation.pytree import Network, Projection


class Grid(NamedTuple):
    steps: int
    dt: float


class Place(NamedTuple):
    """A population among the lanes."""

    own: Population
    first: int
    width: int

    @property
    def lanes(self) -> slice:
        return slice(self.first, self.first + self.own.size)

    @property
    def row(self) -> int:
        """Of its dense weights: an odd number of vectors, so that a column fills a cache evenly."""
        return self.width | LANES


def _whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def places(net: Network) -> list[Place]:
    """In the order of the layers."""
    found, first = [], 0
    for own in net.populations:
        found.append(Place(own, first, _whole_vectors(own.size)))
        first += found[-1].width
    return found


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
    for index, (own, _, width) in enumerate(places(net)):
        current = jnp.zeros_like(own.v_init) if own.i_init is None else own.i_init
        flow = grid_flow(own, dt, tau_factors and tau_factors[index])
        rows = [jnp.full(own.size, row, jnp.float32) for row in flow.rule(own.v_init, current)]
        columns.append(jnp.pad(jnp.stack(rows), ((0, 0), (0, width - own.size))))
    return jnp.concatenate(columns, axis=1)


def flat_weights(net: Network) -> Array:
    """Link after link. A dense one has a row of whole vectors for each source neuron."""
    parts = []
    for projection, target in links(net):
        weights = jnp.asarray(projection.weights, jnp.float32)
        rows = weights.T if projection.connectivity == DENSE else weights.reshape(1, -1)
        idle = flat_size(projection, target) // len(rows) - rows.shape[1]
        parts.append(jnp.pad(rows, ((0, 0), (0, idle))).ravel())
    return jnp.concatenate(parts)


def flat_size(projection: Projection, target: Place) -> int:
    if projection.connectivity == DENSE:
        return target.row * projection.shape[1]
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
