"""Exact, event-driven simulation with exact gradients."""

from functools import partial
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from snnhw.errors import InputError
from snnhw.neurons import Theta
from snnhw.simulation import checks
from snnhw.simulation.events import Activity, Arrivals, initial_state
from snnhw.simulation.feedforward import run_feedforward
from snnhw.simulation.network import Layer, Network
from snnhw.simulation.pseudo import output_times
from snnhw.simulation.recurrent import run_recurrent
from snnhw.simulation.theta_layer import Trial, run_theta

Engine = Literal["auto", "jax", "kernel"]


class Result(eqx.Module):
    """The spikes of a trial, or of a batch of trials along a leading axis."""

    times: Array  # outputs × n_spikes, with pseudospikes; inf where there are none
    spikes: tuple[Array, ...]  # for each layer, neurons × budget: ordinary spikes, padded with inf


def simulate(
    net: Network, times: Any, channels: Any, n_spikes: int = 1, *, engine: Engine = "auto"
) -> Result:
    """Run `net` on input spikes, and give the first `n_spikes` times of each output neuron.

    `times` and `channels` are [events] or [samples, events], in any order; a time of `inf` is
    padding. `engine` is "jax", "kernel" (feedforward theta networks on a CPU), or "auto" for the
    kernel where it applies. Works under `jit`, `vmap` and `grad`.
    """
    net = checks.checked_network(net)
    checks.check_count("n_spikes", n_spikes)
    arrivals, batched = checks.checked_input(net, times, channels)
    faults = checks.raise_known(checks.input_faults(net, arrivals))
    result, most = simulate_unchecked(net, *arrivals, int(n_spikes), engine)
    batch: Result = checks.guarded(result, faults | checks.budget_fault(net, most))
    return batch if batched else Result(batch.times[0], tuple(x[0] for x in batch.spikes))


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
    arrivals, layers = Arrivals(times, channels), []
    for layer in net.layers:
        layers.append(_run_layer(net, layer, arrivals.delayed(layer.delays, net.duration)))
        arrivals = Arrivals.of(layers[-1].spikes)
    first, most = output_times(net, layers, n_spikes)
    most = jnp.stack([most, *(layer.fired.max(initial=0) for layer in layers)]).max()
    return Result(first, tuple(layer.spikes for layer in layers)), most


def _run_layer(net: Network, layer: Layer, arrivals: Arrivals) -> Activity:
    state = initial_state(net, layer, len(arrivals.times))
    trial = (arrivals, float(net.duration), net.budget)
    if layer.recurrent is not None:
        return run_recurrent(net.neuron, state, layer.weights, layer.recurrent, *trial)
    if type(net.neuron) is Theta:
        may_coincide = layer is net.layers[0] and layer.delays is None
        fast = Trial(net.neuron, float(net.duration), net.budget, may_coincide)
        return run_theta(fast, state, layer.weights, arrivals)
    return run_feedforward(net.neuron, state, layer.weights, *trial)


def uses_kernel(net: Network, engine: str) -> bool:
    if engine not in ("auto", "jax", "kernel"):
        raise InputError(f"engine is {engine!r}; it must be auto, jax or kernel")
    if engine == "jax":
        return False
    from snnhw.simulation.kernels.bridge import applies

    usable = jax.default_backend() == "cpu" and applies(net)
    if engine == "kernel" and not usable:
        raise InputError(
            "engine 'kernel' runs only feedforward theta networks on a CPU; use 'auto' or 'jax'"
        )
    return usable
