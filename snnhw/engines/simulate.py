"""Simulating a network as a JAX function: exactly, event by event, or in steps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, get_args

import jax
import jax.numpy as jnp
from jax import Array

from snnhw.engines import checks
from snnhw.engines.exact.events import Activity, Arrivals, Feed, initial_state
from snnhw.engines.exact.feedforward import run_feedforward
from snnhw.engines.exact.recurrent import run_recurrent
from snnhw.engines.exact.theta_layer import ThetaLayer, run_theta
from snnhw.engines.pseudo import output_times
from snnhw.engines.pytree import Network
from snnhw.engines.result import Result
from snnhw.engines.scope import (
    STEPPED,
    Engine,
    Gradient,
    needs_grid,
    require_engine,
    runs,
    uses_surrogate,
)
from snnhw.engines.stepped.differentiable import simulate_in_steps
from snnhw.errors import InputError
from snnhw.graph.ends import readout_of
from snnhw.graph.network import INPUT, Population
from snnhw.graph.network_checks import check_count
from snnhw.neurons.registry import flow_of
from snnhw.neurons.theta.settings import Theta
from snnhw.signals.events import Events


def simulate(
    net: Network,
    times: Any,
    channels: Any = None,
    n_spikes: int = 1,
    *,
    engine: Engine = "auto",
    gradient: Gradient = "auto",
) -> Result:
    """Compute a network's spike times as it was trained: on its grid of steps, or else exactly.

    It works under `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        net: The network.
        times: The times of the input spikes in any order, as events or as samples × events. They
            lie from 0 to the network's `duration`; `inf` is padding. Or the `Events` that
            `encode` gives, which alone can hold an import's real values.
        channels: The input channel of each of those times.
        n_spikes: How many spike times of each output neuron to give in the result's `times`.
        engine: `auto` takes the one that `evaluate` takes. `jax` is exact, and so are its
            gradients; likewise `kernel`, which is for chains of dense theta layers on a CPU.
            `grid` runs any network in steps, as its chip does, and `grid-jax` is the same in plain
            JAX, which `grid` also uses on an accelerator.
        gradient: On the grid, a spike's derivative: that of its time, `spike_time`, or a
            `surrogate`. `auto` takes the surrogate only for an import.

    Returns:
        The outputs' first spike times, and all spikes of every layer.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2), i_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.QIF(), duration=4.0)
        >>> result = snnhw.simulate(net, times=[0.5], channels=[0])
        >>> [round(t, 1) for t in result.times[:, 0].tolist()]  # a spike and a pseudospike
        [1.5, 4.7]
    """
    call = checked_call(net, times, channels, engine, gradient)
    check_count("n_spikes", n_spikes)
    net, arrivals = call.net, call.arrivals
    if call.engine in STEPPED:
        how = int(n_spikes), call.surrogate, call.kernel
        net, result, most = simulate_in_steps(net, arrivals, call.values, *how)
    else:
        result, most = simulate_unchecked(net, *arrivals, int(n_spikes), engine)
    batch: Result = checks.guarded(result, call.faults | checks.budget_fault(net, most))
    return batch if call.batched else jax.tree.map(lambda x: x[0], batch)


class Call(NamedTuple):
    """The checked arguments of `simulate` or `traces`."""

    net: Network
    arrivals: Arrivals
    values: Array | None  # of the input spikes
    batched: bool
    engine: Engine
    surrogate: bool
    faults: checks.Faults  # those that only running can tell

    @property
    def kernel(self) -> bool:
        """Which version of the stepped engine to take."""
        return self.engine != "grid-jax" and jax.default_backend() == "cpu"


def checked_call(
    net: Network, times: Any, channels: Any, engine: Engine, gradient: Gradient
) -> Call:
    if engine not in get_args(Engine):
        raise InputError(f"engine is {engine!r}; it must be auto, jax, kernel, grid or grid-jax")
    checks.check_graph(net)
    engine = "stepped" if engine == "auto" and needs_grid(net) else engine
    net = checks.checked_network(net, "grid" if engine in STEPPED else "jax")
    if (surrogate := uses_surrogate(net, engine, gradient)) and engine not in STEPPED:
        raise InputError("gradient: exact simulation has no surrogate; give engine='grid' too")
    values = None
    if isinstance(times, Events) and channels is None:
        checks.check_values(net, times)
        values = None if times.values is None else jnp.asarray(times.padded_values(), net.dtype)
        times, channels = replace(times, values=None).padded()
    elif channels is None or isinstance(times, Events):
        raise InputError(
            "channels: give one for each of the times or, in place of both, the Events of "
            "snnhw.encode(net, samples)"
        )
    arrivals, batched = checks.checked_input(net, times, channels)
    faults = checks.raise_known(checks.input_faults(net, arrivals))
    return Call(net, arrivals, values, batched, engine, surrogate, faults)


@partial(jax.jit, static_argnames=("n_spikes", "engine"))
def simulate_unchecked(
    net: Network, times: Array, channels: Array, n_spikes: int = 1, engine: Engine = "auto"
) -> tuple[Result, Array]:
    """A batch's result and the most spikes of any neuron, which must not exceed `net.budget`.

    Checks in compiled code call back into Python, which keeps that code out of JAX's cache on disk.
    A caller that has checked its input can use this and check the count afterwards.
    """
    if uses_kernel(net, engine):
        from snnhw.engines.exact.kernel.bridge import simulate_batch

        first, spikes, most = simulate_batch(net, times, channels, n_spikes, net.budget)
        return Result(first, tuple(spikes)), most
    sent, layers = {INPUT: Arrivals(times, channels)}, []
    for population in net.populations:
        layers.append(_run_layer(net, population, Feed.of(net, population, sent)))
        sent[population.name] = Arrivals.of(layers[-1].spikes)
    result, most = result_of(net, layers, n_spikes)
    return result, jnp.stack([most, *(layer.fired.max(initial=0) for layer in layers)]).max()


def result_of(
    net: Network, layers: Sequence[Activity], n_spikes: int, tau_factors: Array | None = None
) -> tuple[Result, Array]:
    """With the most spikes that a neuron fired after the trial."""
    first, most = output_times(net, layers, n_spikes, tau_factors)
    voltage = None
    if readout_of(net).reads_voltage:
        voltage = flow_of(net.populations[-1].neuron).read(layers[-1].end)[0]
    return Result(first, tuple(layer.spikes for layer in layers), voltage), most


def _run_layer(net: Network, population: Population, feed: Feed) -> Activity:
    flow, (arrivals, weights, recurrent) = flow_of(population.neuron), feed
    state = initial_state(flow, population, len(arrivals.times))
    trial = (arrivals, float(net.duration), net.budget)
    if recurrent is not None:
        return run_recurrent(flow, state, weights, recurrent, *trial)
    if type(population.neuron) is Theta:
        may_coincide = all(p.source == INPUT and p.delays is None for p in population.incoming)
        fast = ThetaLayer(population.neuron, float(net.duration), net.budget, may_coincide)
        return run_theta(fast, state, weights, arrivals)
    return run_feedforward(flow, state, weights, *trial)


def uses_kernel(net: Network, engine: str) -> bool:
    if engine not in ("auto", "jax", "kernel"):
        raise InputError(f"engine is {engine!r}; it must be auto, jax, kernel, grid or grid-jax")
    on_cpu = jax.default_backend() == "cpu"
    if engine == "kernel":
        require_engine("kernel", net)
        if not on_cpu:
            raise InputError("engine 'kernel' runs only on a CPU; use 'auto' or 'jax'")
    return engine != "jax" and on_cpu and runs("kernel", net)
