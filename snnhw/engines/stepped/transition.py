"""One step of any neuron model, with a spike's derivative.

A spike has a shift, in steps, that is zero in value and moves as its margin over that margin's
rise. Under the spike-time derivative, that share of its weight arrives a step later. Under the
surrogate, the number of spikes has a derivative instead: the slope of a smooth step.
"""

import math
from typing import Any, NamedTuple, cast

from snnhw.engines.stepped.flawed import SURPRISE, FlawedStep, Flaws, observe, tallies
from snnhw.engines.stepped.layout import Carried, LayerState, Task
from snnhw.graph.ends import readout_of
from snnhw.graph.network import Network, Population
from snnhw.neurons.float_step import LEAST_RISE, OWED, FloatStep, Values
from snnhw.neurons.registry import FLOAT_STEPS
from snnhw.trace.reals import RealOps, Value

# Variables of every model, which start afresh in each chunk: its spikes, and its highest margin.
COUNT, PEAK = "#count", "#peak"
SPIKES = "#spikes"  # of one step, which can be recorded like a variable


class Stepped(NamedTuple):
    variables: dict[str, Value]
    spikes: Value
    shift: Value
    offset: Value


def advance(
    op: RealOps, model: FloatStep, surrogate: bool, s: Values, c: Values, *inputs: Value
) -> Stepped:
    """The `inputs` are the summed weights, their lag, and the spikes that are given or None."""
    total, lag, given = inputs
    if SURPRISE in s:
        observed, sent, shift = observe(op, model, s, c, total + lag, given)
        return Stepped({name: observed[name] for name in s}, sent, shift, 0.0)
    s = model.damped(op, s, c, total) if surrogate else s
    charged: Values = {**s, **model.shifted_step(op, s, c, total, lag)}
    if not model.neuron.can_fire:
        count = s[COUNT] + op.tangent(0.0 if surrogate else charged[model.voltage])
        return Stepped({name: charged[name] for name in s} | {COUNT: count}, 0.0, 0.0, 0.0)
    followed, crossing = charged, model.crossing(op, s, charged, c)
    if given is not None:
        only_here = (crossing.spikes > 0) & ~(given > 0)
        followed, crossing = model.follow(op, charged, c, crossing, given)
        followed = model.held(op, s, followed, only_here)
    spikes, margin, rise, offset = crossing
    moved = op.tangent(margin)
    shift = op.where(spikes > 0, -moved / op.stop(op.maximum(rise, c[LEAST_RISE])), 0.0)
    if surrogate:
        spikes = op.stop(spikes) + moved / op.stop(1 + math.pi**2 * margin * margin)
    after = dict(model.fire(op, followed, c, spikes))
    if not surrogate:  # a later spike is a later reset
        early = model.step(op, model.fire(op, s, c, 1.0), c, total)
        late = model.fire(op, charged, c, 1.0)
        for name in model.reset(op, charged, c) and early:
            after[name] += shift * op.stop(late[name] - early[name])
    after[COUNT] = s[COUNT] + (spikes if surrogate else spikes + moved)
    if PEAK in s:
        after[PEAK] = op.maximum(s[PEAK], margin)
    sent = spikes * model.strength(op, charged, c)
    return Stepped({name: after[name] for name in s}, sent, shift, offset)


def model_of(population: Population, dt: float, flaws: Flaws | None = None) -> FloatStep:
    """Its parameters have a leading axis, which lines them up with samples."""
    population.neuron.check_grid(dt)
    values = {name: x[None] for name, x in population.parameters.items()}
    model = FLOAT_STEPS[population.neuron.model](population.neuron.with_values(values, True), dt)
    return model if flaws is None else cast(FloatStep, FlawedStep(model, flaws))


def stream_records(net: Network) -> tuple[tuple[str, ...], ...]:
    """What a `Task` must record for the read-out: in a stream, the outputs' voltage."""
    if not readout_of(net).streams:
        return ()
    neuron = net.populations[-1].neuron
    return *[()] * (len(net.layers) - 1), (FLOAT_STEPS[neuron.model](neuron, 1.0).voltage,)


def has_stand_in(net: Network) -> bool:
    """Whether a silent output's highest margin stands in for the pseudospike that it lacks."""
    neuron = net.populations[-1].neuron
    return neuron.can_fire and not (
        neuron.pseudo_kinds or neuron.stepped or net.pseudo.kind == "off"
    )


def prepared(
    op: RealOps, net: Network, task: Task, state: Any = None, flaws: Any = None
) -> list[tuple[FloatStep, dict[str, Value], LayerState]]:
    """Each layer's model, coefficients and state at the start of a chunk, or else of a trial.

    `state` is each layer's, or is `Carried`.
    """
    found = []
    for index, population in enumerate(net.populations):
        model = model_of(population, task.grid.dt, flaws and flaws[index])
        zeros = op.zeros((1, population.size), net.dtype)
        current = zeros if population.i_init is None else population.i_init[None]
        variables = {**model.start(op, population.v_init[None], current), OWED: 0.0}
        in_flight = op.zeros((1, 2, 0, population.size), net.dtype)
        if isinstance(state, Carried):
            (held, in_flight), fresh = state.layers[index], state.fresh[:, None]
            variables = {name: op.where(fresh, x, held[name]) for name, x in variables.items()}
            in_flight = op.where(fresh[:, None, None], 0.0, in_flight)
        elif state is not None:
            variables, in_flight = state[index]
        sums: Values = {PEAK: -1e30} if index + 1 == len(net.layers) and has_stand_in(net) else {}
        sums = tallies(population.neuron) if task.observes else sums
        coefficients, variables = (
            {name: op.asarray(x + zeros, net.dtype) for name, x in sorted(values.items())}
            for values in (model.all_coefficients(op), {**variables, COUNT: 0.0, **sums})
        )
        found.append((model, coefficients, LayerState(variables, in_flight)))
    return found
