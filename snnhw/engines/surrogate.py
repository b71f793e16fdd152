"""Gradients for stepped networks, whose spike times have none: a surrogate stands in for a spike's.

A spike is a step function of the voltage. Backwards it is an arctangent, one threshold wide.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from snnhw.engines.pytree import Network
from snnhw.engines.simulate import Result
from snnhw.graph.connectivity.base import Connectivity
from snnhw.graph.connectivity.convolution import Convolution
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.connectivity.pooled import Pool, Pooled
from snnhw.graph.ends import readout_of
from snnhw.graph.network import INPUT, Population, in_numpy
from snnhw.graph.stages import delay_steps, network_stages
from snnhw.neurons.flow import with_value
from snnhw.neurons.registry import flow_of

Rasters = Mapping[str, Any]
"""By source: steps × samples × neurons."""


class SurrogateRun:
    """Differentiable in the weights. Neurons, delays and initial states are those of `net`."""

    def __init__(self, net: Network) -> None:
        fixed = in_numpy(net)
        assert fixed.dt is not None
        self.steps, self._stages = round(fixed.duration / fixed.dt), network_stages(fixed)
        self._fixed = {own.name: own for own in fixed.populations}
        self._lags = {
            own.name: [delay_steps(p, fixed.dt) for p in own.incoming] for own in fixed.populations
        }

    def __call__(self, net: Network, given: Rasters, end_voltage: Any = None) -> Result:
        """`given` holds the input and, from a chip, spikes that replace the host's."""
        populations = {own.name: own for own in net.populations}
        sent = {INPUT: jnp.asarray(given[INPUT], net.dtype)}
        voltages: dict[str, Array] = {}
        for stage in self._stages:
            spikes, ends = self._run_stage([populations[name] for name in stage], sent, given)
            sent, voltages = sent | spikes, voltages | ends
        voltage = voltages[net.populations[-1].name]
        voltage = voltage if end_voltage is None else with_value(voltage, end_voltage)
        return Result(
            times=jnp.full((*voltage.shape, 1), jnp.inf),
            spikes=(),
            voltage=voltage if readout_of(net).reads_voltage else None,
            counts=tuple(sent[name].sum(axis=0) for name in populations),
        )

    def _run_stage(
        self, members: list[Population], sent: Rasters, given: Rasters
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Input from earlier stages is summed for all steps at once; only a cycle needs each."""
        names, like = [own.name for own in members], sent[INPUT]
        outside, inside = {}, []
        for own in members:
            outside[own.name] = jnp.zeros((*like.shape[:2], own.size), like.dtype)
            for p, lags in zip(own.incoming, self._lags[own.name], strict=True):
                if p.source in names:
                    inside.append((own.name, p, np.maximum(lags, 1) - 1))
                else:
                    arriving = _delayed(sent[p.source], lags)
                    outside[own.name] += _summed(p.connectivity, p.weights, arriving)
        depth = 1 + max((int(ago.max()) for *_, ago in inside), default=0)

        def step(state: dict[str, Any], now: tuple[Any, Any]) -> tuple[Any, Any]:
            totals, forced = dict(now[0]), now[1]
            for name, p, ago in inside:
                history = state[p.source][2]  # newest first
                arriving = history[ago, :, np.arange(len(ago))].T if ago.any() else history[0]
                arriving = lax.stop_gradient(arriving)  # or it would grow with every round
                totals[name] += _summed(p.connectivity, p.weights, arriving)
            after = {x: self._advance(x, *state[x], totals[x], forced.get(x)) for x in names}
            return after, {name: own[2][0] for name, own in after.items()}

        start = {name: self._start(name, outside[name][0], depth) for name in names}
        forced = {name: given[name] for name in names if name in given}
        end, spikes = lax.scan(step, start, (outside, forced))
        return spikes, {name: own[0] for name, own in end.items()}

    def _flow(self, name: str) -> Any:
        own = self._fixed[name]
        values = {key: jnp.asarray(x, own.v_init.dtype) for key, x in own.parameters.items()}
        return flow_of(own.neuron.with_values(values, traced=True), jnp)

    def _start(self, name: str, like: Array, depth: int) -> tuple[Array, ...]:
        own, zeros = self._fixed[name], jnp.zeros_like(like)
        current = zeros if own.i_init is None else zeros + own.i_init
        due = zeros + self._flow(name).spikes(zeros + own.v_init)  # a late reset, at the start
        return zeros + own.v_init, current, jnp.zeros((depth, *like.shape), like.dtype), due

    def _advance(
        self, name: str, voltage: Array, current: Array, history: Array, due: Array, *now: Any
    ) -> tuple[Array, ...]:
        flow, (total, forced) = self._flow(name), now
        own, (peak, current) = flow.neuron, flow.charge(voltage, current, total, due)
        if not own.fires:
            return peak, current, history, due
        fired = (flow.spikes(peak) if forced is None else forced).astype(peak.dtype)
        if forced is not None:  # the chip's voltage lay on that side of the threshold
            sides = jnp.maximum(peak, own.threshold), jnp.minimum(peak, own.threshold)
            peak = with_value(peak, jnp.where(forced > 0, *sides))
        distance = (peak - own.threshold) / (own.threshold - own.reset)
        slope = lax.stop_gradient(1 / (1 + (math.pi * distance) ** 2))
        fired = with_value(slope * distance, fired)
        history = jnp.concatenate([fired[None], history[:-1]])
        return flow.reset(peak, fired), current, history, fired


def _delayed(raster: Array, lags: Any) -> Array:
    if not lags.any():
        return raster
    sent = np.arange(len(raster))[:, None, None] - lags
    return jnp.where(sent >= 0, jnp.take_along_axis(raster, jnp.maximum(sent, 0), axis=0), 0)


def _summed(connectivity: Connectivity, weights: Array, spikes: Array) -> Array:
    """The target's input. The last axis is neurons."""
    if connectivity == DENSE:
        return spikes @ weights.T
    if isinstance(connectivity, Pooled):
        pooled = _pooled(connectivity.before, spikes)
        return _pooled(connectivity.after, _summed(connectivity.inner, weights, pooled))
    if isinstance(connectivity, Convolution):
        own, images = connectivity, spikes.reshape(-1, *connectivity.image)
        padding = list(zip(own.padding, own.padding_after or own.padding, strict=True))
        maps = lax.conv_general_dilated(
            images, weights, own.stride, padding, None, own.dilation, feature_group_count=own.groups
        )
        return maps.reshape(*spikes.shape[:-1], -1)
    rows, columns, taps = connectivity.entries(weights.shape)
    matrix = jnp.zeros(connectivity.sides(weights.shape), weights.dtype)
    return spikes @ matrix.at[rows, columns].add(weights.ravel()[taps]).T


def _pooled(pool: Pool | None, spikes: Array) -> Array:
    if pool is None:
        return spikes
    window, stride = ((1, 1, *sides) for sides in (pool.size, pool.stride or pool.size))
    padding = [(0, 0), (0, 0), *((side, side) for side in pool.padding)]
    images = spikes.reshape(-1, *pool.image)
    sums = lax.reduce_window(images, 0.0, lax.add, window, stride, padding)
    return jnp.reshape(sums, (*spikes.shape[:-1], -1))
