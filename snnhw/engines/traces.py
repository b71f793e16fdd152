"""A network's traces on the host, by the engine that `simulate` takes."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from snnhw.engines import checks
from snnhw.engines.exact.traces import exact_traces
from snnhw.engines.pytree import Network
from snnhw.engines.scope import STEPPED, Engine, Gradient
from snnhw.engines.simulate import checked_call, simulate
from snnhw.engines.stepped.differentiable import traces_in_steps
from snnhw.errors import InputError
from snnhw.graph.traces import Trace


def host_traces(
    net: Network,
    times: Any,
    channels: Any,
    at: Any,
    spikes: Sequence[Any] | None = None,
    engine: Engine = "auto",
    gradient: Gradient = "auto",
) -> tuple[Trace, ...]:
    call = checked_call(net, times, channels, engine, gradient)
    net, arrivals, faults = call.net, call.arrivals, call.faults
    if at is not None:
        at = jnp.asarray(checks.as_array("at", at), arrivals.times.dtype)
        if at.ndim != 1:
            raise InputError(f"at has the shape {at.shape}; it must be a list of times")
        outside = ~((at >= 0) & (at <= net.duration)).all()
        faults |= checks.raise_known({f"at must lie in the trial, [0, {net.duration:g}]": outside})
    if call.engine in STEPPED:
        layers = traces_in_steps(net, arrivals, call.values, call.surrogate, call.kernel)
        layers = layers if at is None else tuple(layer.nearest(at) for layer in layers)
    elif at is None:
        raise InputError(
            "at: an exact simulation has no steps; give the times that you want, or engine='grid'"
        )
    else:
        if spikes is None:
            spikes = simulate(net, *arrivals, engine=call.engine).spikes
        else:
            spikes = [jnp.asarray(x if call.batched else x[None], at.dtype) for x in spikes]
        layers = exact_traces(net, arrivals, spikes, at)
    layers = checks.guarded(layers, faults)
    return layers if call.batched else tuple(layer.take(0) for layer in layers)
