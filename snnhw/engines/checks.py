"""Checks of networks and input spikes, which hold under `jit` too."""

import math
from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from snnhw.engines.exact.events import Arrivals, is_late
from snnhw.engines.forks import require_unforked
from snnhw.engines.pytree import Network
from snnhw.engines.scope import require_engine
from snnhw.errors import InputError
from snnhw.graph.ends import readout_of
from snnhw.graph.network import beyond_chain
from snnhw.graph.network_checks import check_structure
from snnhw.signals.events import Events

T = TypeVar("T")
Faults = dict[str, Array]  # a message, and whether it applies


def check_graph(net: Network) -> None:
    if not isinstance(net, Network) or not net.layers:
        raise InputError("net must be a Network with at least one layer; snnhw.load reads one")
    check_structure(net, "layers[{}].{}")


def check_values(net: Network, events: Events) -> None:
    graded = net.dt is not None or readout_of(net).streams or (net.encoder and net.encoder.graded)
    if events.values is not None and not graded:
        raise InputError("events: have values, which only an imported network takes; remove them")


def checked_network(net: Network, engine: str = "jax") -> Network:
    """Refuse a wrong shape or combination; give every parameter the first layer's precision."""
    require_unforked()
    check_graph(net)
    require_engine(engine, net)
    if net.pseudo.kind == "smooth":
        _check_smooth(net)
    dtype = jax.dtypes.canonicalize_dtype(net.dtype)
    dtype = dtype if dtype in (jnp.float32, jnp.float64) else jnp.result_type(float)
    cast: Network = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), net)
    return cast


def _check_smooth(net: Network) -> None:
    lacking = {
        f"{net.neuron.model} neurons": "smooth" not in net.neuron.pseudo_kinds,
        "recurrent layers": any(layer.recurrent is not None for layer in net.layers),
        "layers with delays": any(layer.delays is not None for layer in net.layers),
        "graphs other than chains of dense layers": any(beyond_chain(net)),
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
    batch = jnp.atleast_2d(jnp.asarray(times, net.dtype))
    channels = jnp.broadcast_to(jnp.asarray(channels, jnp.int32), batch.shape)
    return Arrivals(batch, channels), times.ndim == 2


@jax.jit
def input_faults(net: Network, arrivals: Arrivals) -> Faults:
    times, channels = arrivals
    inputs = net.inputs
    unknown = (times < jnp.inf) & ((channels < 0) | (channels >= inputs))
    faults = {
        f"times must lie in the trial, [0, {net.duration:g}], or be inf for padding; "
        "one is outside it or NaN": (~(times >= 0) | is_late(times, net.duration)).any(),
        f"channels must be from 0 to {inputs - 1}, the network's inputs": unknown.any(),
    }
    for index, (layer, population) in enumerate(zip(net.layers, net.populations, strict=True)):
        finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(layer)])
        faults[f"layers[{index}] has a parameter that is NaN or infinite"] = ~finite.all()
        delays = [p.delays for p in population.incoming if p.delays is not None]
        if early := [(delay < 0).any() for delay in delays]:
            faults[f"layers[{index}].delays must not be negative"] = jnp.stack(early).any()
    return faults


def budget_fault(net: Network, most: Array) -> Faults:
    message = (
        f"a neuron fired more than {net.budget} spikes in a trial; raise max_spikes (an "
        "experiment's network.max_spikes) or, if training ran away, lower learning_rate"
    )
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
