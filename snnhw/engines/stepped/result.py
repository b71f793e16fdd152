"""From what each layer did to a `Result`, in JAX: pseudospikes, voltages and counts."""

from typing import Any

import jax.numpy as jnp

from snnhw.engines.exact.events import Activity
from snnhw.engines.pseudo import output_times
from snnhw.engines.pytree import Network
from snnhw.engines.result import Result, Seen
from snnhw.engines.stepped.in_jax import JAX
from snnhw.engines.stepped.layout import LayerRun, LayerState, Task
from snnhw.engines.stepped.transition import COUNT, PEAK, model_of
from snnhw.graph.ends import readout_of
from snnhw.neurons.float_step import OWED
from snnhw.neurons.flow import State, with_value
from snnhw.neurons.registry import flow_of


def result_of(net: Network, task: Task, runs: list[LayerRun], n_spikes: int, seen: Seen) -> Result:
    layers, counts, dt = [], [], task.grid.dt
    for index, population in enumerate(net.populations):
        state, spikes, record = runs[index]
        model = model_of(population, dt, seen.flaws and seen.flaws[index])
        measured, count = seen.end_states and seen.end_states[index], state.variables[COUNT]
        end = _after_the_trial(model, state, measured) if population.neuron.pseudo_kinds else ()
        layers.append(Activity(spikes * dt, JAX.stop(count).astype(jnp.int32), end))
        # Without a surrogate, a count moves as the margin summed over all steps.
        scale = 1 if task.surrogate else JAX.stop(dt / model.tau)
        counts.append(JAX.stop(count) + JAX.tangent(count) * scale)
    slower = jnp.broadcast_to(model.tau / population.neuron.time_scale, (1, population.size))[0]
    times, _ = output_times(net, layers, n_spikes, slower)
    if PEAK in state.variables:  # the further it stayed from the threshold, the later its stand-in
        stand_in = net.duration - JAX.stop(model.tau) * state.variables[PEAK]
        times = times.at[..., 0].set(jnp.where(count == 0, stand_in, times[..., 0]))
    voltage = model.read(JAX, state.variables) if readout_of(net).reads_voltage else None
    if readout_of(net).streams:  # a chip's spikes have moved it, so its own voltage is not needed
        voltage = model.read(JAX, record)
    elif measured and voltage is not None:
        voltage = with_value(voltage, measured[0].astype(voltage.dtype))
    return Result(times, tuple(layer.spikes for layer in layers), voltage, tuple(counts))


def _after_the_trial(model: Any, state: LayerState, measured: Any) -> State:
    """The state of the model's flow, as measured if it was, with the input that was in flight."""
    flow, end = flow_of(model.neuron), model.flow_state(JAX, state.variables)
    if measured:
        voltage, current = measured
        current = flow.read(end)[1] if current is None else current
        end = flow.graft(end, flow.start(voltage, current))
    kicked: State = flow.kick(end, state.in_flight[:, 0].sum(axis=1) + state.variables[OWED])
    return kicked
