"""The stepped engine in plain JAX, for any device. No shape depends on the number of events.

Rasters are steps × samples × neurons.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from snnhw.engines.exact.events import dense_weights
from snnhw.engines.stepped import layout
from snnhw.engines.stepped.flawed import Flaws
from snnhw.engines.stepped.layout import LayerRun, LayerState, Link, Task
from snnhw.engines.stepped.transition import SPIKES, advance, prepared
from snnhw.graph.connectivity.convolution import Convolution
from snnhw.graph.network import Network, Projection
from snnhw.trace.reals import RealOps, Value

# Zeros that depend on the value, as `grad` of `vmap` needs them batched like their tangent.
_tangent = jax.custom_jvp(lambda value: jnp.greater(value, value).astype(jnp.result_type(value)))
_tangent.defjvps(lambda tangent, *_: tangent)


class _JaxOps(RealOps):
    library = jnp

    def stop(self, value: Value) -> Value:
        return lax.stop_gradient(value)

    def tangent(self, value: Value) -> Value:
        return _tangent(value)


JAX = _JaxOps()
jax.tree_util.register_dataclass(Flaws)


class Feed(NamedTuple):
    """A batch's input, and what else depends on values that a compiled function cannot see."""

    spikes: Any
    shifts: Any  # their sum in each cell of the raster; or None, if input times have no derivative
    given: Any  # for each layer, the raster of a chip's spikes; or None
    lags: Any  # for each link: one for all, or one for each source neuron


def run_in_jax(
    net: Network, task: Task, reach: int, feed: Feed, state: Any = None, flaws: Any = None
) -> list[LayerRun]:
    """No lag exceeds `reach`. Input from earlier stages is summed for all steps at once."""
    (steps, samples, _), layers = feed.spikes.shape, prepared(JAX, net, task, state, flaws)
    rows = steps + (task.depth or reach + 1)
    wires = zip(layout.links(net), layout.projections(net), feed.lags, strict=True)
    links = [_Synapses(task, *wire) for wire in wires]
    sent: dict[int, Any] = {-1: (feed.spikes, feed.shifts)}
    runs: dict[int, LayerRun] = {}

    def arriving(index: int, cyclic: bool, first: int) -> Any:
        """The summed weights and their lag, from the step `first` on."""
        in_flight = jnp.moveaxis(layers[index][2].in_flight, 0, 2)
        total = jnp.zeros((2, rows - first, samples, in_flight.shape[-1]), net.dtype)
        total = total if cyclic else total.at[:, : in_flight.shape[1]].add(in_flight)
        for x in (x for x in links if (x.link.target, x.link.cyclic) == (index, cyclic)):
            total += x.carry(*jax.tree.map(partial(x.delayed, first, rows), sent[x.link.source]))
        return total

    def step(carry: Any, now: Any) -> Any:
        after, outputs = {}, {}
        for index, ((total, lag), given) in now.items():
            for x in (x for x in links if x.link.target == index and x.link.cyclic):
                more = x.carry(*jax.tree.map(x.recalled, carry[x.link.source][1]))
                total, lag = total + more[0], lag + more[1]
            (model, coefficients, _), (before, window) = layers[index], carry[index]
            stepped = advance(JAX, model, task.surrogate, before, coefficients, total, lag, given)
            variables, spikes, shift, offset = jax.tree.map(
                lambda y, like=total: (y + jnp.zeros_like(like)).astype(like.dtype), stepped
            )
            signal = spikes, None if task.surrogate else JAX.stop(spikes) * shift
            window = jax.tree.map(lambda y, z: jnp.concatenate([y[None], z])[:-1], signal, window)
            record = {name: {**variables, SPIKES: spikes}[name] for name in task.recorded(index)}
            after[index], outputs[index] = (variables, window), (signal, offset, shift, record)
        return after, outputs

    for stage in layout.stages(net):
        outside = {index: jnp.split(arriving(index, False, 0), [steps], axis=1) for index in stage}
        start, inputs = {}, {}
        for index in stage:
            zeros = jnp.zeros_like(outside[index][0][0, 0])
            remembered = reach * any(x.link.cyclic and x.link.source == index for x in links)
            window = jnp.zeros((remembered, *zeros.shape), net.dtype)
            variables = jax.tree.map(zeros.__add__, layers[index][2].variables)
            start[index] = variables, (window, None if task.surrogate else window)
            given = feed.given and feed.given[index].astype(net.dtype)
            inputs[index] = tuple(outside[index][0]), given
        ends, outputs = lax.scan(step, start, inputs)
        sent |= {index: outputs[index][0] for index in stage}
        for index, ((spikes, _), offset, shift, record) in outputs.items():
            in_flight = jnp.moveaxis(outside[index][1] + arriving(index, True, steps), 2, 0)
            in_flight = in_flight if task.depth else in_flight.sum(axis=2, keepdims=True)
            runs[index] = LayerRun(
                LayerState(ends[index][0], in_flight),
                _first_times(JAX.stop(spikes), offset, shift, task.slots[index]),
                {name: x.swapaxes(0, 1) for name, x in record.items()},
            )
    return [runs[index] for index in range(len(layers))]


class _Synapses(NamedTuple):
    task: Task
    link: Link
    projection: Projection
    lags: Array

    def delayed(self, first: int, rows: int, raster: Array) -> Array:
        if not self.lags.ndim:
            empty = jnp.zeros((rows + len(raster), *raster.shape[1:]), raster.dtype)
            moved = lax.dynamic_update_slice_in_dim(empty, raster, self.lags, 0)
            return jnp.split(moved, [first, rows])[1]
        sent = jnp.arange(first, rows, dtype=jnp.int32)[:, None, None] - self.lags[None, None]
        taken = jnp.take_along_axis(raster, jnp.clip(sent, 0, len(raster) - 1), axis=0)
        return jnp.where((sent >= 0) & (sent < len(raster)), taken, 0)

    def recalled(self, window: Array) -> Array:
        """From the last steps' values, newest first, those that arrive now."""
        if not self.lags.ndim:
            return window[self.lags - 1]
        return jnp.take_along_axis(window, self.lags[None, None] - 1, axis=0)[0]

    def carry(self, spikes: Array, shifts: Array | None) -> Array:
        weights, delays = self.projection.weights, self.projection.delays
        total = self._summed(weights, JAX.stop(spikes) + self.link.share * JAX.tangent(spikes))
        if delays is not None:
            moved = JAX.stop(spikes) * jnp.broadcast_to(delays / self.task.grid.dt, spikes.shape)
            shifts = moved if shifts is None else shifts + moved
        lag = 0 * JAX.stop(total) if shifts is None else self._summed(JAX.stop(weights), shifts)
        return jnp.stack([total, JAX.tangent(lag)])

    def _summed(self, weights: Array, spikes: Array) -> Array:
        if not isinstance(conv := self.projection.connectivity, Convolution):
            matrix = dense_weights(Projection("", weights, None, conv))
            return jnp.tensordot(spikes, matrix, (-1, 1), precision="float32")
        padding = list(zip(conv.padding, conv.padding_after or conv.padding, strict=True))
        geometry = conv.stride, padding, None, conv.dilation, None, conv.groups, 1, "float32"
        maps = lax.conv_general_dilated(spikes.reshape(-1, *conv.image), weights, *geometry)
        return maps.reshape(*spikes.shape[:-1], self.projection.shape[0])


def _first_times(spikes: Array, offset: Array, shift: Array, slots: int) -> Array:
    steps = jnp.arange(len(spikes), dtype=spikes.dtype)[:, None, None]
    times, counts = jnp.maximum(steps + offset, 0) + shift, jnp.cumsum(jnp.ceil(spikes), axis=0)
    earlier = jnp.arange(slots, dtype=spikes.dtype)[:, None, None]
    at = (counts[None] <= earlier[:, None]).sum(axis=1)  # the step of each slot's spike
    found = jnp.take_along_axis(times, jnp.minimum(at, len(spikes) - 1), axis=0)
    return jnp.moveaxis(jnp.where(at < len(spikes), found, jnp.inf), 0, 2)
