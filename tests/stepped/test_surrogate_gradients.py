"""The surrogate derivative against JAX's own, through a network that is written out afresh here."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.lax import stop_gradient
from support.in_steps import assert_same_leaves, wavy

import snnhw
from snnhw.engines.result import ChipRun
from snnhw.engines.stepped.differentiable import run_chunk
from snnhw.engines.stepped.engine import SteppedEngine, Wanted
from snnhw.engines.stepped.layout import FEEDBACK_SHARE, Grid, Task
from snnhw.engines.stepped.transition import COUNT, SPIKES
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.neurons.subtracting_lif.settings import SubtractingLIF

STEPS, SAMPLES, INPUTS = 14, 3, 16
IMPORTED = {"current_decay": 0.6, "voltage_decay": 0.2, "gain": 0.9, "bias": 0.05, "rest": 0.1}
IMPORTED |= {"threshold": 0.8, "reset": -0.1}
NEURONS = {
    "lif": (snnhw.LIF(), {"tau": 3.0, "tau_syn": 1.6, "bias": 0.3}, 1.5),
    "zero": (SteppedLIF(), IMPORTED, 0.25),
    "subtract": (SubtractingLIF(), IMPORTED, 0.25),  # several times in a step
    "late": (SubtractingLIF(late=True), IMPORTED, 0.2),
}


def network(kind):
    """Maps, and then two layers with feedback between them and from one to itself."""
    (neuron, values, gain), rng = NEURONS[kind], np.random.default_rng(3)

    def link(source, shape, delays=None, **keys):
        weights = gain * rng.normal(0.4, 1, shape) / np.sqrt(np.prod(shape[1:]))
        return snnhw.Projection(source, weights, delays, **keys)

    def layer(name, size, *incoming):
        spread = {key: x * rng.uniform(0.9, 1.1, size) for key, x in values.items()}
        start = rng.uniform(0, 0.4, (2, size))
        return snnhw.Layer(None, *start, projections=incoming, parameters=spread, name=name)

    def convolution(*image):
        return {"connectivity": {"kind": "convolution", "image": image}}

    layers = (
        layer("maps", 72, link("input", (8, 1, 2, 2), **convolution(1, 4, 4))),
        layer("more", 32, link("maps", (8, 8, 2, 2), **convolution(8, 3, 3))),
        layer(
            "a",
            20,
            link("more", (20, 32)),
            link("input", (20, INPUTS), rng.integers(0, 3, INPUTS) + 0.2),
            link("a", (20, 20)),
            link("b", (20, 3), np.array([1.1, 2.0, 3.2])),
        ),
        layer("b", 3, link("a", (3, 20)), link("maps", (3, 72), rng.integers(0, 3, 72) + 0.1)),
    )
    grid = {"dt": 1.0} if neuron.stepped else {"steps": STEPS}
    return snnhw.Network(layers, neuron, float(STEPS), readout="voltage", **grid)


def shaped(value, derivative):
    return stop_gradient(value) + derivative - stop_gradient(derivative)


def neuron_step(kind, p, v, current, due, total, forced):
    """The state after the step, the spikes, and the time of the first with its derivative."""
    if kind == "lif":
        kept, fades = jnp.exp(-1 / p["tau"]), jnp.exp(-1 / p["tau_syn"])
        rise = (current + total) * p["tau_syn"] / (p["tau_syn"] - p["tau"]) * (fades - kept)
        peak, current = p["bias"] + (v - p["bias"]) * kept + rise, (current + total) * fades
        threshold, reset, least = 1.0, 0.0, p["tau"] ** -1.5 / 2
    else:
        current = current * (1 - p["current_decay"]) + total * p["gain"]
        peak = v * (1 - p["voltage_decay"]) + p["rest"] * p["voltage_decay"] + current + p["bias"]
        threshold, reset, least = p["threshold"], p["reset"], 0.1**1.5 / 2
    span = threshold - reset
    peak -= due * span * (kind == "late")
    margin = (peak - threshold) / span
    count = jnp.ceil(jnp.maximum(margin, 0)) if kind == "subtract" else 1.0 * (margin > 0)
    shift = -margin / stop_gradient(jnp.maximum((peak - v) / span, least))
    if forced is not None:
        wrong = (count > 0) != (forced > 0)
        peak = jnp.where(wrong, shaped(threshold, peak), peak)
        margin, count = jnp.where(wrong, shaped(0.0, margin), margin), forced
    spikes = shaped(count, jnp.arctan(np.pi * margin) / np.pi)
    after = {"subtract": peak - spikes * span, "late": peak}.get(
        kind, jnp.where(count > 0, reset, peak)
    )
    return after, current, spikes, shaped(0.5 * (kind == "lif"), shift)


def plainly(kind, net, concrete, raster, forced=None):
    """Each layer's spikes and voltages as samples × steps × neurons, and the first spike times."""
    order = ["input", *(x.name for x in net.populations)]
    # Each LIF is half a step early, so on the chip every second synapse of a path takes a step.
    waits = {("maps", "more"): 1, ("maps", "b"): 1} if kind == "lif" else {}

    def arrival(name, p, fixed, sent, step):
        cyclic, total = {p.source, name} <= {"a", "b"}, 0.0
        lags = np.maximum(0 if fixed.delays is None else np.rint(fixed.delays), cyclic)
        lags = np.broadcast_to(lags + waits.get((p.source, name), 0), p.shape[1]).astype(int)
        past = jnp.pad(sent[p.source], ((0, 0), (8, 0), (0, 0)))
        now, before = (past[:, step + 8 - lags - x, np.arange(len(lags))] for x in (0, 1))
        if cyclic and order.index(p.source) >= order.index(name):
            now = shaped(now, FEEDBACK_SHARE * now)
        if p.delays is not None:  # a longer delay moves a share of each spike to the next step
            now += stop_gradient(before - now) * shaped(0.0, p.delays)[None]
        rows, columns, taps = p.connectivity.entries(p.weights.shape)
        return total + now @ jnp.zeros(p.shape).at[rows, columns].add(p.weights.ravel()[taps]).T

    def advance(carry, step):
        sent, states = map(dict, carry)
        seen = []
        for index, (x, fixed) in enumerate(zip(net.populations, concrete.populations, strict=True)):
            total = sum(
                arrival(x.name, *pair, sent, step)
                for pair in zip(x.incoming, fixed.incoming, strict=True)
            )
            values = {key: value[None] for key, value in x.parameters.items()}
            given = None if forced is None else jnp.asarray(forced[index])[:, step]
            *states[x.name], late = neuron_step(kind, values, *states[x.name], total, given)
            sent[x.name] = sent[x.name].at[:, step].set(states[x.name][2])
            seen.append((states[x.name][0], step + late))
        return (sent, states), seen

    sent = {x.name: jnp.zeros((SAMPLES, STEPS, x.size)) for x in net.populations}
    states = {
        x.name: [jnp.tile(row, (SAMPLES, 1)) for row in (x.v_init, x.i_init, 0 * x.v_init)]
        for x in net.populations
    }
    (sent, _), seen = jax.lax.scan(advance, (sent | {"input": raster}, states), jnp.arange(STEPS))
    fired, times = sent["b"] > 0, seen[-1][1].swapaxes(0, 1)
    first = jnp.take_along_axis(times, fired.argmax(axis=1)[:, None], axis=1)[:, 0]
    layers = [(sent[name], v.swapaxes(0, 1)) for name, (v, _) in zip(order[1:], seen, strict=True)]
    return layers, jnp.where(fired.any(axis=1), first, jnp.inf)


def graded_input():
    rng = np.random.default_rng(0)
    raster = rng.uniform(0.5, 1.5, (SAMPLES, STEPS, INPUTS)) * (
        rng.random((SAMPLES, STEPS, INPUTS)) < 0.4
    )
    steps, channels = (np.tile(x.ravel(), (SAMPLES, 1)) for x in np.indices((STEPS, INPUTS)))
    values = raster.reshape(SAMPLES, -1)
    return raster, (np.where(values > 0, steps, np.inf), channels, values)


@pytest.mark.parametrize(
    ("kind", "kernel"),
    [
        *((x, True) for x in ("lif", "zero", "subtract", "late")),
        *((x, False) for x in ("lif", "subtract")),
    ],
)
@pytest.mark.slow
def test_every_parameter_under_every_read_out_has_the_gradient_of_autodiff(x64, kind, kernel):
    net, (raster, events) = network(kind), graded_input()
    task = Task(Grid(STEPS, 1.0), True, (0, 0, 0, 1), ((SPIKES, "v"),) * 4)

    def ours(moved):
        runs = run_chunk(moved, task, kernel, *events)
        (variables, _), times, _ = runs[-1]
        every_step = [(x.record[SPIKES], x.record["v"]) for x in runs]
        return jnp.stack(list(map(wavy, (every_step, variables[COUNT], variables["v"], times))))

    def theirs(moved):
        layers, times = plainly(kind, moved, net, raster)
        spikes, voltages = layers[-1]
        return jnp.stack(list(map(wavy, (layers, spikes.sum(axis=1), voltages[:, -1], times))))

    counts = [spikes for spikes, _ in plainly(kind, net, net, raster)[0]]
    rates = [np.mean(x > 0) for x in counts]
    assert 0.02 < min(rates) <= max(rates) < 0.8, rates
    assert (max(x.max() for x in counts) > 1) == (kind == "subtract")
    (found, value), (expected, wanted) = (
        jax.jit(jax.jacrev(lambda x, f=function: (f(x),) * 2, has_aux=True))(net)
        for function in (ours, theirs)
    )
    np.testing.assert_allclose(value, wanted, 1e-10)
    for readout in range(4):
        assert_same_leaves(*jax.tree.map(lambda x, n=readout: x[n], (found, expected)), 1e-8)


def counts_and_voltage(result, _):
    return wavy((result.counts, result.voltage))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lif", "late"])
def test_given_spikes_take_the_place_of_the_models_own(x64, kind):
    net, (raster, (times, channels, values)) = network(kind), graded_input()
    stronger = jax.tree.map(lambda x: x * 1.1 if x.ndim > 1 else x, net)
    forced = [np.asarray(spikes) for spikes, _ in plainly(kind, stronger, net, raster)[0]]
    assert (forced[2] != plainly(kind, net, net, raster)[0][2][0]).sum() > 10

    def theirs(moved):
        layers = plainly(kind, moved, net, raster, forced)[0]
        return wavy(([spikes.sum(axis=1) for spikes, _ in layers], layers[-1][1][:, -1]))

    events = replace(snnhw.Events.from_padded(times, channels), values=values[values > 0])
    chip = ChipRun([snnhw.Spikes.from_raster(np.rint(x)) for x in forced])
    task = net, events, Wanted(), counts_and_voltage, np.zeros(SAMPLES), chip
    found = SteppedEngine(Grid(STEPS, 1.0), True).gradients(*task)
    assert_same_leaves(found, jax.jit(jax.value_and_grad(theirs))(net), 1e-8)
