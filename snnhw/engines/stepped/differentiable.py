"""The stepped engine as a JAX function, which works under `jit`, `vmap` and `grad`."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from snnhw.engines.exact.events import Arrivals
from snnhw.engines.pytree import Network, Projection
from snnhw.engines.result import Result, Seen
from snnhw.engines.stepped import layout
from snnhw.engines.stepped.in_jax import JAX, Feed, run_in_jax
from snnhw.engines.stepped.kernel.batch import Batch
from snnhw.engines.stepped.kernel.plan import Plan
from snnhw.engines.stepped.layout import LayerRun, LayerState, Link, Task
from snnhw.engines.stepped.records import recording, traces_of
from snnhw.engines.stepped.result import result_of
from snnhw.engines.stepped.transition import stream_records
from snnhw.errors import InputError
from snnhw.graph.ends import rounds_down
from snnhw.graph.traces import Trace
from snnhw.signals.events import Events

_MOST_SLOTS = 4096  # beyond so many spikes of a neuron, the arrays grow only on request
_on_host = partial(jax.pure_callback, vmap_method="sequential")
_result_of = jax.jit(result_of, static_argnums=(1, 3))


def simulate_in_steps(
    net: Network,
    arrivals: Arrivals,
    values: Array | None,
    n_spikes: int,
    surrogate: bool,
    kernel: bool,
) -> tuple[Network, Result, Array]:
    """The network with its budget of spikes, a trial's result, and the most that a neuron fired."""
    grid = _grid(net)
    # A reset by subtraction may fire several times in a step.
    budget = net.max_spikes or grid.steps * (1 if net.dt is None else 4)
    while True:
        net = replace(net, max_spikes=budget)
        task = Task(grid, surrogate, (net.budget,) * len(net.layers), stream_records(net))
        runs = run_chunk(net, task, kernel, *arrivals, values)
        result = _result_of(net, task, runs, n_spikes, Seen())
        most = jnp.stack([JAX.stop(x).max(initial=0) for x in result.counts]).max()
        # Training on the grid knows no budget, so the arrays grow wherever their shape is free to.
        if isinstance(most, jax.core.Tracer) or not budget < most <= _MOST_SLOTS:
            return net, result, most
        budget = 1 << (int(most) - 1).bit_length()


def traces_in_steps(
    net: Network, arrivals: Arrivals, values: Array | None, surrogate: bool, kernel: bool
) -> tuple[Trace, ...]:
    grid = _grid(net)
    runs = run_chunk(net, recording(JAX, net, grid, surrogate), kernel, *arrivals, values)
    return traces_of(JAX, net, grid, runs)


def _grid(net: Network) -> layout.Grid:
    """As `grid_of`, which needs the parameters' values, where these may be traced."""
    if not (net.steps or net.dt) and any(layer.parameters for layer in net.layers):
        raise InputError("net: has parameters for each neuron, and no grid; give it its `steps`")
    steps = net.steps or round(net.duration / (net.dt or np.inf))
    return layout.Grid(steps, net.duration / steps) if steps else layout.grid_of(net)


@partial(jax.jit, static_argnums=(1, 2))
def run_chunk(
    net: Network,
    task: Task,
    kernel: bool,
    times: Array,
    channels: Array,
    values: Array | None = None,
    state: list[LayerState] | None = None,
) -> list[LayerRun]:
    """The events are samples × events, with times from the chunk's start and padded with inf."""
    (steps, dt), real, projections = task.grid, times < jnp.inf, layout.projections(net)
    lags = [_lags(*pair, task) for pair in zip(layout.links(net), projections, strict=True)]
    moments = jnp.where(real, times, 0) / dt
    values = JAX.stop(real * (1 if values is None else values)).astype(net.dtype)
    steps_of = partial(layout.nearest_steps, task.grid, down=rounds_down(net))
    at = _on_host(steps_of, channels.astype("i4"), JAX.stop(times))
    if kernel:
        plan = Plan(JAX, net, task, state)
        events = jnp.where(real, at, -1), channels, values
        return plan.unpack(JAX, _kernel(plan, plan.pack(JAX, net, state), moments, lags, events))
    cells = jnp.zeros((steps, len(times), net.inputs), net.dtype)
    place = cells.at[at, jnp.arange(len(times), dtype=at.dtype)[:, None], channels]
    feed = Feed(place.add(values), place.add(values * moments), None, lags)
    reach = steps if any(p.delays is not None for p in projections) else 1
    return run_in_jax(net, task, task.depth or reach, feed, state)


def _lags(link: Link, projection: Projection, task: Task) -> Any:
    if projection.delays is None:
        return jnp.asarray(link.lags(projection, task))

    def of(delays: Any) -> Any:  # in NumPy, which rounds as the compiler does
        return link.lags(Projection("", None, np.asarray(delays)), task)

    like = jax.ShapeDtypeStruct(projection.delays.shape, np.int32)
    return _on_host(of, like, JAX.stop(projection.delays))


def _batch(plan: Plan, learned: tuple[str, ...], *arguments: Any) -> Batch:
    parameters, lags, (steps, channels, values) = jax.tree.map(np.asarray, arguments)
    times = np.where(steps < 0, np.inf, steps * plan.task.grid.dt)
    events = replace(Events.from_padded(times, channels), values=values[steps >= 0])
    return Batch(plan, parameters, lags, events, None, learned)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _kernel(plan: Plan, parameters: Array, moments: Array, *inputs: Any) -> Any:
    like = jax.ShapeDtypeStruct((len(moments), sum(plan.outputs.values())), plan.dtype)
    return _on_host(lambda *x: _batch(plan, (), *x).forward(), like, parameters, *inputs)


def _kernel_back(plan: Plan, saved: Any, cotangents: Array) -> Any:
    def back(cotangents: Any, *arguments: Any) -> Any:
        batch = _batch(plan, ("coefficients", "delays", "times"), *arguments)
        gradients, of_events = batch.backward(cotangents)
        real = np.asarray(arguments[-1][0]) >= 0
        of_moments = np.zeros(real.shape, plan.dtype)
        of_moments[real] = of_events
        return gradients.sum(axis=0), of_moments

    parameters, moments, *inputs = saved
    return *_on_host(back, (parameters, moments), cotangents, parameters, *inputs), None, None


_kernel.defvjp(lambda plan, *arguments: (_kernel(plan, *arguments), arguments), _kernel_back)
