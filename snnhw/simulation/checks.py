"""Checks of networks and input spikes, which hold under `jit` too."""

import math
from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from snnhw.errors import InputError
from snnhw.simulation.events import Arrivals, is_late
from snnhw.simulation.network import Layer, Network

T = TypeVar("T")
Faults = dict[str, Array]  # a message, and whether it applies


def checked_network(net: Network) -> Network:
    """Refuse a wrong shape or combination; give every parameter the first layer's precision."""
    if not isinstance(net, Network) or not net.layers:
        raise InputError("net must be a Network with at least one layer; snnhw.load reads one")
    if not 0 < net.duration < math.inf:
        raise InputError(f"duration is {net.duration}; it must be positive and finite")
    if net.max_spikes is not None:
        check_count("max_spikes", net.max_spikes)
    width = None
    for index, layer in enumerate(net.layers):
        width = _check_layer(net, layer, f"layers[{index}]", width)
    _check_pseudo(net)
    dtype = jnp.result_type(net.layers[0].weights)
    dtype = dtype if dtype in (jnp.float32, jnp.float64) else jnp.result_type(float)
    cast: Network = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), net)
    return cast


def check_count(name: str, value: Any) -> None:
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < 1:
        raise InputError(f"{name} is {value!r}; it must be a whole number from 1, static under jit")


def _check_layer(net: Network, layer: Layer, name: str, width: int | None) -> int:
    if np.ndim(layer.weights) != 2 or 0 in np.shape(layer.weights):
        raise InputError(f"{name}.weights must be a matrix of neurons × inputs")
    neurons, inputs = np.shape(layer.weights)
    shapes = {
        "weights": (neurons, width or inputs),
        "v_init": (neurons,),
        "i_init": (neurons,),
        "recurrent": (neurons, neurons),
        "delays": (inputs,),
    }
    for field, shape in shapes.items():
        value = getattr(layer, field)
        if (value is not None or field == "v_init") and np.shape(value) != shape:
            raise InputError(f"{name}.{field} has the shape {np.shape(value)}; it must be {shape}")
    if layer.i_init is not None and not net.neuron.has_current:
        raise InputError(f"{name}.i_init: {net.neuron.model} neurons have no current; leave it out")
    return int(neurons)


def _check_pseudo(net: Network) -> None:
    kind = net.pseudo.kind
    if kind not in ("rate", "smooth", "off"):
        raise InputError(f"pseudo.kind is {kind!r}; it must be rate, smooth or off")
    if kind != "smooth":
        return
    lacking = {
        f"{net.neuron.model} neurons": kind not in net.neuron.pseudo_kinds,
        "recurrent layers": any(layer.recurrent is not None for layer in net.layers),
        "layers with delays": any(layer.delays is not None for layer in net.layers),
    }
    for name, applies in lacking.items():
        if applies:
            other = "rate" if net.neuron.pseudo_kinds else "off"
            raise InputError(f"{name} have no smooth pseudodynamics; set pseudo.kind to {other}")
    if not 1 < net.pseudo.d < math.inf:
        raise InputError(f"pseudo.d is {net.pseudo.d}; smooth pseudodynamics need it above 1")


def as_array(name: str, value: Any) -> Any:
    """An array of numbers; one that is not JAX's stays in NumPy, at its full precision."""
    try:
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
        array = jnp.asarray(value) if traced or isinstance(value, Array) else np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if not jnp.issubdtype(array.dtype, jnp.floating) and array.dtype.kind not in "iu":
        raise InputError(f"{name} must be a rectangular array of numbers; pad times with inf")
    return array


def checked_input(net: Network, times: Any, channels: Any) -> tuple[Arrivals, bool]:
    """The input as a batch, and whether it was given as one."""
    times, channels = as_array("times", times), as_array("channels", channels)
    if times.ndim not in (1, 2) or channels.shape not in (times.shape, times.shape[-1:]):
        raise InputError(
            f"times has the shape {times.shape} and channels {channels.shape}; "
            "both must be [events] or [samples, events]"
        )
    if channels.size and channels.dtype.kind not in "iu":
        raise InputError(f"channels must be integers, not {channels.dtype}")
    if channels.dtype.itemsize > 4:
        channels = channels.clip(-1, 2**31 - 1)  # or a huge one could wrap to a valid one
    batch = jnp.atleast_2d(jnp.asarray(times, net.layers[0].weights.dtype))
    channels = jnp.broadcast_to(jnp.asarray(channels, jnp.int32), batch.shape)
    return Arrivals(batch, channels), times.ndim == 2


def outside_trial(times: Array, duration: float) -> Array:
    return (~(times >= 0) | is_late(times, duration)).any()


@jax.jit
def input_faults(net: Network, arrivals: Arrivals) -> Faults:
    times, channels = arrivals
    inputs = net.layers[0].weights.shape[1]
    unknown = (times < jnp.inf) & ((channels < 0) | (channels >= inputs))
    faults = {
        f"times must lie in the trial, [0, {net.duration:g}], or be inf for padding; "
        "one is outside it or NaN": outside_trial(times, net.duration),
        f"channels must be from 0 to {inputs - 1}, the network's inputs": unknown.any(),
    }
    for index, layer in enumerate(net.layers):
        finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(layer)])
        faults[f"layers[{index}] has a parameter that is NaN or infinite"] = ~finite.all()
        if layer.delays is not None:
            faults[f"layers[{index}].delays must not be negative"] = (layer.delays < 0).any()
    return faults


def budget_fault(net: Network, most: Array) -> Faults:
    message = f"a neuron fired more than {net.budget} spikes in a trial; raise max_spikes"
    return {message: most > net.budget}


def raise_known(faults: Faults) -> Faults:
    """Raise the first fault that is known to apply; give those that only running can tell."""
    unknown: Faults = {}
    for message, applies in faults.items():
        if isinstance(applies, jax.core.Tracer):
            unknown[message] = applies
        elif applies:
            raise InputError(message)
    return unknown


def guarded(value: T, faults: Faults) -> T:
    """`value`, unless a fault applies. In compiled code the error comes from JAX's runtime."""
    faults = raise_known(faults)
    if not faults:
        return value
    result: T = _guard(tuple(faults), value, jnp.stack(list(faults.values())))
    return result


def _fail_if(messages: tuple[str, ...], value: Any, applies: Array) -> Any:
    # Under vmap the largest index of any sample is shown, so samples without a fault give 0.
    return eqx.branched_error_if(value, applies.any(), jnp.argmax(applies), messages)


# The cotangent is checked too: where only a gradient is used, the compiler drops the value.
@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _guard(messages: tuple[str, ...], value: Any, applies: Array) -> Any:
    return _fail_if(messages, value, applies)


_guard.defvjp(
    lambda messages, value, applies: (_fail_if(messages, value, applies), applies),
    lambda messages, applies, cotangent: (_fail_if(messages, cotangent, applies), None),
)
