"""Exact, event-driven simulation with exact gradients."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from snnhw.errors import InputError
from snnhw.graph.ends import readout_of
from snnhw.graph.network import INPUT, Population
from snnhw.graph.network_checks import check_count
from snnhw.neurons.registry import flow_of
from snnhw.neurons.theta.settings import Theta
from snnhw.simulation import checks
from snnhw.simulation.engines import require_engine, runs
from snnhw.simulation.events import Activity, Arrivals, Feed, initial_state
from snnhw.simulation.feedforward import run_feedforward
from snnhw.simulation.pseudo import output_times
from snnhw.simulation.pytree import Network
from snnhw.simulation.recurrent import run_recurrent
from snnhw.simulation.theta_layer import Trial, run_theta

Engine = Literal["auto", "jax", "kernel"]


class Result(eqx.Module):
    """The spikes of a trial, or of a batch of trials along a leading axis."""

    times: Array  # outputs × n_spikes, with pseudospikes; inf where there are none
    spikes: tuple[Array, ...]  # for each layer, neurons × budget: ordinary spikes, padded with inf
    voltage: Array | None = None  # of the outputs at the trial's end, if the read-out takes that
    # On the grid, for each layer: each neuron's spikes, with the derivative of its mean voltage.
    counts: tuple[Array, ...] | None = None


def simulate(
    net: Network, times: Any, channels: Any, n_spikes: int = 1, *, engine: Engine = "auto"
) -> Result:
    """Run `net` on input spikes, and give the first `n_spikes` times of each output neuron.

    `times` and `channels` are [events] or [samples, events], in any order; a time of `inf` is
    padding. `engine` is "jax", "kernel" (feedforward theta networks on a CPU), or "auto" for the
    kernel where it applies. Works under `jit`, `vmap` and `grad`.
    """
    net = checks.checked_network(net)
    check_count("n_spikes", n_spikes)
    arrivals, batched = checks.checked_input(net, times, channels)
    faults = checks.raise_known(checks.input_faults(net, arrivals))
    result, most = simulate_unchecked(net, *arrivals, int(n_spikes), engine)
    batch: Result = checks.guarded(result, faults | checks.budget_fault(net, most))
    return batch if batched else jax.tree.map(lambda x: x[0], batch)


@partial(jax.jit, static_argnames=("n_spikes", "engine"))
def simulate_unchecked(
    net: Network, times: Array, channels: Array, n_spikes: int = 1, engine: Engine = "auto"
) -> tuple[Result, Array]:
    """A batch's result and the most spikes of any neuron, which must not exceed `net.budget`.

    Checks in compiled code call back into Python, which keeps that code out of JAX's cache on disk.
    A caller that has checked its input can use this and check the count afterwards.
    """
    if uses_kernel(net, engine):
        from snnhw.simulation.kernels.bridge import simulate_batch

        first, spikes, most = simulate_batch(net, times, channels, n_spikes, net.budget)
        return Result(first, tuple(spikes)), most
    sent, layers = {INPUT: Arrivals(times, channels)}, []
    for own in net.populations:
        layers.append(_run_layer(net, own, Feed.of(net, own, sent)))
        sent[own.name] = Arrivals.of(layers[-1].spikes)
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


def _run_layer(net: Network, own: Population, feed: Feed) -> Activity:
    flow, (arrivals, weights, recurrent) = flow_of(own.neuron), feed
    state = initial_state(flow, own, len(arrivals.times))
    trial = (arrivals, float(net.duration), net.budget)
    if recurrent is not None:
        return run_recurrent(flow, state, weights, recurrent, *trial)
    if type(own.neuron) is Theta:
        may_coincide = all(p.source == INPUT and p.delays is None for p in own.incoming)
        fast = Trial(own.neuron, float(net.duration), net.budget, may_coincide)
        return run_theta(fast, state, weights, arrivals)
    return run_feedforward(flow, state, weights, *trial)


def uses_kernel(net: Network, engine: str) -> bool:
    if engine not in ("auto", "jax", "kernel"):
        raise InputError(f"engine is {engine!r}; it must be auto, jax or kernel")
    on_cpu = jax.default_backend() == "cpu"
    if engine == "kernel":
        require_engine("kernel", net)
        if not on_cpu:
            raise InputError("engine 'kernel' runs only on a CPU; use 'auto' or 'jax'")
    return engine != "jax" and on_cpu and runs("kernel", net)
