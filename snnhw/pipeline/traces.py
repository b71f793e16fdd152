"""Traces of a trained or a compiled network. Only the first kind needs JAX."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from snnhw.arrays import Floats
from snnhw.backends.identity import chosen_chip
from snnhw.emulator.traces import emulated_traces
from snnhw.engines.scope import Engine, Gradient
from snnhw.errors import InputError
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import Network
from snnhw.graph.spikes import Spikes
from snnhw.graph.traces import Trace


def traces(
    net: Network | Compiled,
    times: Any,
    channels: Any = None,
    at: Any = None,
    *,
    spikes: Sequence[Any] | None = None,
    engine: Engine = "auto",
    gradient: Gradient = "auto",
    chip_seed: int | None = None,
) -> tuple[Trace, ...]:
    """Follow each layer's state through a trial, on the host or on the emulator.

    A network runs as in `simulate`, also under `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        net: A network, or a compiled one.
        times: The input, as `encode(net, samples)` gives it. For a network it may also be the
            times of the input spikes, as for `simulate`.
        channels: The input channel of each of those times.
        at: A list of times within the trial, in any order. An exact engine needs it, and at the
            instant of an input gives the state just after it. In steps, each time takes the nearest
            state, and the default is every step.
        spikes: The `spikes` that `simulate` gave for the same input, which saves an exact engine
            from running it again.
        engine: For a network, as for `simulate`.
        gradient: Likewise.
        chip_seed: Which chip of an imperfect target; by default the one tuned for, or 0.

    Returns:
        For each layer, its `name`, the `times`, and its `voltage` and `current` in the trained
            network's units, as times × neurons; a batch adds a first axis. The current of theta
            neurons is `None`. In steps, there are also each step's number of `spikes`, and the
            `state`: each variable of the model by name, or each register of the emulator.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2), i_init=np.zeros(2))
        >>> net = snnhw.Network((layer,), snnhw.QIF(), duration=4.0)
        >>> (trace,) = snnhw.traces(net, times=[0.5], channels=[0], at=[0.0, 0.5, 1.0])
        >>> [round(current, 1) for current in trace.current[:, 0].tolist()]
        [0.0, 6.0, 2.2]
        >>> compiled = snnhw.compile(net, steps=32)
        >>> inputs = snnhw.encode(compiled, snnhw.Events.from_padded([[0.5]], [[0]]))
        >>> snnhw.traces(compiled, inputs)
        (Trace(layer0: voltage 1×32×2, current 1×32×2, spikes 1×32×2; state x, y, i),)
    """
    if not isinstance(net, Compiled):
        from snnhw.engines.traces import host_traces

        if chip_seed:
            raise InputError("chip_seed: is for a compiled network; use snnhw.compile first")
        return host_traces(net, times, channels, at, spikes, engine, gradient)
    if not isinstance(times, Spikes) or channels is not None:
        raise InputError(
            "times: a compiled network takes its input in steps; call "
            "traces(compiled, snnhw.encode(compiled, samples)), with any times as at="
        )
    if spikes is not None or (engine, gradient) != ("auto", "auto"):
        raise InputError(
            "spikes, engine and gradient: are for the host, and a compiled network runs on the "
            "emulator; leave them out"
        )
    layers = emulated_traces(net, times, chosen_chip(net, chip_seed))
    return layers if at is None else tuple(x.nearest(_checked_times(net, at)) for x in layers)


def _checked_times(compiled: Compiled, at: Any) -> Floats:
    end = compiled.steps * compiled.dt
    try:
        times = np.asarray(at, np.float64)
    except (TypeError, ValueError):
        times = np.asarray(np.nan)
    # Whole steps may fall short of the trained network's trial, by half of one.
    if times.ndim != 1 or not np.all((times >= 0) & (times <= end + compiled.dt / 2)):
        raise InputError(f"at must be a list of times in the trial, from 0 to about {end:.3g}")
    return times
