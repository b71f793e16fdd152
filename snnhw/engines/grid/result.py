"""From what a batch did on the grid to a `Result`, in JAX: pseudospikes, voltages and counts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from snnhw.engines.exact.events import Activity
from snnhw.engines.grid import rows
from snnhw.engines.grid.layout import grid_flow, split_lanes
from snnhw.engines.pseudo import output_times
from snnhw.engines.pytree import Network
from snnhw.engines.simulate import Result
from snnhw.graph.ends import readout_of
from snnhw.graph.network import Population
from snnhw.neurons.flow import State
from snnhw.neurons.registry import flow_of


class Seen(NamedTuple):
    """What is known of a chip beside its spikes. Each has an entry for each layer."""

    end_states: Sequence[tuple[Any, Any] | None] | None = None  # voltage, and current or None
    tau_factors: Sequence[Any] | None = None


def _at_end(own: Population, dt: float, end: Array, tau_factors: Any = None) -> tuple[Any, State]:
    """The model's flow, and its state after the last step."""
    stepped = grid_flow(own, dt, tau_factors)
    # A leading axis lines each neuron's parameters up with the samples.
    spread = {key: x[None] for key, x in vars(stepped.neuron).items() if isinstance(x, Array)}
    stepped = replace(stepped, neuron=stepped.neuron.with_values(spread, traced=True))
    state = stepped.end(end[:, rows.FIRST], end[:, rows.SECOND], end[:, rows.FLOWING])
    return flow_of(stepped.neuron), state


def end_voltages(net: Network, dt: float, ends: Array) -> list[Array]:
    layers = zip(net.populations, split_lanes(net, ends), strict=True)
    found = (_at_end(own, dt, end) for own, end in layers)
    return [flow.read(state)[0] for flow, state in found]


def grid_result(net: Network, dt: float, trial: rows.Trial, n_spikes: int, seen: Seen) -> Result:
    layers, counts, voltage = [], [], None
    ends = split_lanes(net, trial.ends.astype(net.dtype))
    for index, (own, end) in enumerate(zip(net.populations, ends, strict=True)):
        flow, state = _at_end(own, dt, end, seen.tau_factors and seen.tau_factors[index])
        tau = flow.neuron.tau
        if measured := seen.end_states and seen.end_states[index]:
            state = _as_measured(flow, own, state, *measured)
        if readout_of(net).reads_voltage:
            voltage = flow.read(state)[0]
        count, spikes = stop_gradient(end[:, rows.COUNT]), trial.spikes[index].astype(net.dtype)
        state = flow.kick(state, end[:, rows.LATE])
        layers.append(Activity(spikes * dt, count.astype(jnp.int32), state))
        counts.append(count + end[:, rows.LEVEL] * stop_gradient(dt / tau))
    slower = jnp.broadcast_to(tau / own.neuron.time_scale, (1, own.size))[0]
    times, _ = output_times(net, layers, n_spikes, slower)
    if own.neuron.can_fire and not own.neuron.pseudo_kinds and net.pseudo.kind != "off":
        # The further its highest voltage stayed from the threshold, the later its stand-in.
        stand_in = net.duration + stop_gradient(tau) * (1 - end[:, rows.SECOND])
        times = times.at[..., 0].set(jnp.where(count == 0, stand_in, times[..., 0]))
    return Result(times, tuple(layer.spikes for layer in layers), voltage, tuple(counts))


def _as_measured(flow: Any, own: Population, state: State, voltage: Array, current: Any) -> State:
    if current is None and own.neuron.has_current:
        current = flow.read(state)[1]
    values = flow.start(voltage, voltage if current is None else current)
    grafted: State = flow.graft(state, values)
    return grafted
