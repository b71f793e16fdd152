"""The grid engine in plain JAX, for any device. No shape depends on the number of events."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from snnhw.arrays import Ints
from snnhw.engines.exact.events import dense_weights
from snnhw.engines.grid import layout
from snnhw.engines.grid.layout import Grid
from snnhw.engines.grid.rows import LANES, MOST_GAIN, Trial
from snnhw.engines.pytree import Network
from snnhw.neurons.flow import with_value
from snnhw.neurons.grid_flow import Leaky, Quadratic
from snnhw.neurons.registry import grid_flow_of
from snnhw.signals.events import Events


class Feed(NamedTuple):
    """A batch's input, and what else depends on values that a compiled function cannot see."""

    raster: Any  # samples × steps × channels
    lags: Any  # of each link
    windows: Any  # for each layer, an array as long as its spikes must be remembered
    forced: Any = None  # a chip's spikes: samples × steps × vectors, with a bit for each lane

    @classmethod
    def of(cls, net: Network, grid: Grid, events: Events, forced: Ints | None = None) -> "Feed":
        steps = np.minimum((events.times / grid.dt + 0.5).astype(np.int64), grid.steps - 1)
        raster = np.zeros((len(events), grid.steps, net.inputs), np.float32)
        np.add.at(raster, (events.owners(), steps, events.channels), 1)
        lags, longest = layout.lags(net, grid), dict.fromkeys(layout.source_index(net), 0)
        for (projection, _), lag in zip(layout.links(net), lags, strict=True):
            longest[projection.source] = max(longest[projection.source], int(lag.max()))
        # Powers of two, so that delays which grow seldom change a shape.
        windows = [np.zeros(1 << longest[own.name].bit_length(), bool) for own in net.populations]
        return cls(raster, lags, windows, forced)


class _Step(NamedTuple):
    first: Array
    current: Array
    second: Array
    gain: Array
    fired: Array
    shift: Array  # zero in value
    past: Array  # how far after the step's own time the spike lies
    level: Array


def _leaky(rule: Leaky, state: Any, total: Array, forced: Array | None) -> _Step:
    before, flowing, peak, gain = state
    current = flowing + total
    charged = rule.charge * current + rule.drift
    risen = rule.voltage_kept * before + charged
    fired = risen > rule.threshold if forced is None else forced
    rise = stop_gradient(jnp.maximum(risen - before, rule.least_rise))
    shift = jnp.where(fired, (stop_gradient(risen) - risen) / rise, 0)
    held = with_value(risen, jnp.minimum(risen, rule.threshold))
    voltage = jnp.where(fired, -shift * charged, held)
    peak = jnp.where(voltage > peak, voltage, peak)
    return _Step(
        voltage, rule.current_kept * current, peak, gain, fired, shift, 0.5 + 0 * rise, risen
    )


def _quadratic(rule: Quadratic, state: Any, total: Array, lag: Any, forced: Array | None) -> _Step:
    """`lag` sums each input's weight times its shift, for synapses with no current."""
    before, flowing, y, gain = state
    middle = y - rule.pull * before
    x = before + (rule.direct * total + rule.through * flowing + rule.push) * middle
    x -= lag * rule.direct * 2 * rule.pull * (before + x)
    y = middle - rule.pull * x
    own, past = (middle < 0) | (y < 0), stop_gradient(middle / (2 * rule.pull * x))
    turned = stop_gradient(y) * x - stop_gradient(x) * y
    length = stop_gradient(jnp.maximum(x * x + y * y, gain * rule.pull / MOST_GAIN))
    turned, gain = (turned - stop_gradient(turned)) / length, jnp.maximum(gain / length, 1)
    scale = jnp.where(y < 0, -1, 1) / jnp.sqrt(x * x + y * y)
    x, y, fired = x * scale, y * scale, own
    if forced is not None:  # reset what only the chip fired, and hold what only the model would
        x = jnp.where(own == forced, x, jnp.where(own, 1, -jnp.sqrt(1 - rule.pull**2)))
        y = jnp.where(own == forced, y, jnp.where(own, 0, rule.pull))
        fired, past = forced, jnp.zeros_like(past)
    x, y = stop_gradient((x, y))
    shift = jnp.where(fired, -turned / stop_gradient(2 * rule.pull), 0)
    current, past = rule.current_kept * (flowing + total), jnp.clip(past, -0.5, 0.5)
    return _Step(x + y * turned, current, y - x * turned, gain, fired, shift, past, turned)


class _Link(NamedTuple):
    source: int
    weights: Array  # sources × targets
    lags: Array
    shifts: Array  # of its delays; zero in value

    def carry(self, spikes: Array, shifted: Array | float) -> Array:
        """The summed weights, and the sum of each times its shift."""
        return jnp.stack([spikes, shifted + spikes * self.shifts[None]]) @ self.weights[None]


def _links(net: Network, dt: float, lags: Any) -> list[list[_Link]]:
    """For each layer, those that end at it."""
    sources, shifts, first = layout.source_index(net), layout.flat_delays(net, dt), 0
    found: list[list[_Link]] = [[] for _ in net.layers]
    for (projection, target), lag in zip(layout.links(net), lags, strict=True):
        weights, own = (
            dense_weights(projection).T.astype("float32"),
            shifts[first : first + len(lag)],
        )
        found[sources[target.own.name]].append(_Link(sources[projection.source], weights, lag, own))
        first += len(lag)
    return found


def _from_outside(links: list[_Link], raster: Array, size: int) -> tuple[Array, Array]:
    """Steps × 2 × samples × neurons, and what is still on its way after the last step."""
    samples, steps, channels = raster.shape
    inputs, late = (
        jnp.zeros((*shape, size), "float32") for shape in [(2, steps * samples), (samples,)]
    )
    step = jnp.arange(steps, dtype=jnp.int32)[None, :, None]
    for link in (link for link in links if link.source < 0):
        sent = step - link.lags[None, None]
        spikes = jnp.where(sent < 0, 0, jnp.take_along_axis(raster, jnp.maximum(sent, 0), axis=1))
        inputs += link.carry(spikes.swapaxes(0, 1).reshape(-1, channels), 0.0)
        late += jnp.where(step + link.lags[None, None] < steps, 0, raster).sum(1) @ link.weights
    return inputs.reshape(2, steps, samples, size).swapaxes(0, 1), late


def run_in_jax(
    net: Network, grid: Grid, feed: Feed, slots: tuple[int, ...], tau_factors: Any = None
) -> Trial:
    places, table = layout.places(net), layout.rule_table(net, grid.dt, tau_factors)
    links, samples = _links(net, grid.dt, feed.lags), len(feed.raster)
    quadratic = [grid_flow_of(place.own.neuron.model).quadratic for place in places]
    rules: list[Any] = [
        (Quadratic if kind else Leaky)(*place.pick(table)[:, None])
        for kind, place in zip(quadratic, places, strict=True)
    ]
    outside = [
        _from_outside(links[n], feed.raster, place.own.size) for n, place in enumerate(places)
    ]

    def start(index: int) -> Any:
        rule, zero = rules[index], jnp.zeros((samples, places[index].own.size), "float32")
        state = rule[0], rule.current, rule.y if quadratic[index] else -1e30, 1.0
        window = jnp.zeros((len(feed.windows[index]), 2, *zero.shape), "float32")
        return tuple(zero + x for x in state), zero, zero, window

    def step(carry: Any, now: Any) -> Any:
        carry, sent = list(carry), {}
        for index in layout.stepping_order(net):
            (state, owed, level, window), (total, lag) = carry[index], now[0][index]
            for link in (link for link in links[index] if link.source >= 0):
                back = link.lags - int(link.source not in sent)  # it has yet to take this step
                more = link.carry(
                    *jnp.take_along_axis(carry[link.source][3], back[None, None, None], 0)[0]
                )
                total, lag = total + more[0], lag + more[1]
            forced = None if now[1] is None else places[index].pick(_bits(now[1]))
            if places[index].own.neuron.has_current:
                total, owed, lag = total + owed - lag, lag, 0.0
            if quadratic[index]:
                after = _quadratic(rules[index], state, total, lag, forced)
            else:
                after = _leaky(rules[index], state, total, forced)
            newest = jnp.stack([after.fired.astype("float32"), after.shift])
            window = jnp.concatenate([newest[None], window[:-1]])
            carry[index] = after[:4], owed, level + after.level, window
            sent[index] = after.fired, jnp.where(after.fired, after.past, 0), after.shift
        return carry, [
            sent[index] if slots[index] else sent[index][:1] for index in range(len(sent))
        ]

    forced = None if feed.forced is None else feed.forced.swapaxes(0, 1)
    inputs = [own for own, _ in outside], forced
    carry, sent = jax.lax.scan(step, [start(index) for index in range(len(places))], inputs)
    ends = []
    for index, ((first, current, second, _), owed, level, _) in enumerate(carry):
        late = outside[index][1] + owed
        for link in (link for link in links[index] if link.source >= 0):
            spikes = carry[link.source][3][:, 0]
            age = jnp.arange(len(spikes), dtype=jnp.int32)[:, None, None]
            late += jnp.where(age < link.lags[None, None], spikes, 0).sum(axis=0) @ link.weights
        count = sent[index][0].sum(axis=0, dtype="float32")
        rows = jnp.stack(
            [first, current, second, late, count, level - stop_gradient(level)], axis=1
        )
        ends.append(places[index].spread(rows))
    return Trial(jnp.concatenate(ends, axis=2), tuple(map(_first_spikes, sent, slots)))


def _bits(words: Array) -> Array:
    lane = jnp.arange(LANES, dtype=words.dtype)[None, None]
    return (words[..., None] >> lane & 1).reshape(len(words), -1) > 0


def _first_spikes(sent: Any, slots: int) -> Array:
    steps, samples, neurons = sent[0].shape
    spikes = jnp.full((samples, neurons, slots), jnp.inf, "float32")
    if not slots:
        return spikes
    fired, past, shift = sent
    times = jnp.maximum(jnp.arange(steps, dtype="float32")[:, None, None] + past, 0) + shift
    slot = jnp.where(fired, jnp.cumsum(fired, axis=0) - 1, slots)
    place = jnp.arange(samples)[None, :, None], jnp.arange(neurons)[None, None], slot
    found = jnp.zeros_like(spikes).at[place].add(times, mode="drop")
    return jnp.where(jnp.arange(slots)[None, None] < fired.sum(axis=0)[..., None], found, spikes)
