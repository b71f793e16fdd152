"""The spike-time derivative against finite differences, SciPy's integrator and the exact engine."""

from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.in_steps import wavy
from support.networks import MODELS, random_events, random_model

import snnhw
from snnhw.engines.pytree import on_device
from snnhw.training.host import Host
from snnhw.training.objective import Objective

TIMES, CHANNELS = np.array([0.1, 0.25, 0.9, 1.6]), np.array([0, 1, 0, 1])


def small_network(model):
    """Two neurons on a cycle, then a third, which feeds back, and an output that integrates."""
    neuron, gain, values = {
        "lif": (snnhw.LIF(), 4.5, {"tau": 1.0, "tau_syn": 0.7, "bias": 0.4}),
        "qif": (snnhw.QIF(), 13.0, {"tau": 0.6, "tau_syn": 0.45, "bias": 0.1}),
        "theta": (snnhw.Theta(), 0.9, {"tau": 0.4, "drive": 1.4}),
    }[model]

    def layer(name, size, *incoming, neuron=neuron, values=values):
        spread = np.array([1.0, 0.85])[:size]
        keys = {"parameters": {key: x * spread for key, x in values.items()}, "neuron": neuron}
        current = 0.3 * spread if neuron.has_current else None
        return snnhw.Layer(None, 0.2 * spread, current, projections=incoming, name=name, **keys)

    def link(source, weights, *delays):
        return snnhw.Projection(source, gain * np.array(weights), np.array(delays))

    layers = (
        layer(
            "a",
            2,
            link("input", [[0.7, 0.3], [0.2, 0.8]], 0.05, 0.12),
            link("a", [[0.0, -0.1], [0.15, 0.0]], 0.07, 0.04),
            link("b", [[0.1], [-0.1]], 0.09),
        ),
        layer("b", 1, link("a", [[0.45, 0.4]], 0.03, 0.11)),
        layer(
            "out",
            1,
            link("a", [[0.1, -0.2]], 0.06, 0.02),
            link("b", [[0.2]], 0.08),
            neuron=snnhw.LIF(fires=False),
            values={"tau": 2.0, "tau_syn": 0.5, "bias": 0.2},
        ),
    )
    return snnhw.Network(layers, neuron, 2.4, snnhw.Pseudo("off"), max_spikes=16, steps=48_000)


def integrated(net, times):
    """The neurons' first two spike times and the output's voltage, from the equations alone."""
    cells = [(layer, n) for layer in net.populations for n in range(layer.size)]
    tangent = np.array([layer.neuron.diverges for layer, _ in cells])  # V = tan(state)
    delta = [not layer.neuron.has_current for layer, _ in cells]

    def column(*names):
        found = ([x.parameters[k][n] for k in names if k in x.parameters] for x, n in cells)
        return np.array([(values or [1.0])[0] for values in found])

    tau, tau_syn, bias = column("tau"), column("tau_syn"), column("bias", "drive")

    def slope(_, state):
        v, current = np.split(state, 2)
        cos, sin, drive = np.cos(v), np.sin(v), current + bias
        rise = np.where(tangent, sin * (sin - cos) + drive * cos**2, drive - v)
        return np.concatenate([rise / tau, -current / tau_syn])

    def threshold(cell):
        def distance(_, state):
            return state[cell] - (np.pi / 2 if tangent[cell] else 1)

        distance.terminal = True
        return distance

    def send(source, neuron, now):
        for cell, (layer, n) in enumerate(cells):
            for p in (p for p in layer.incoming if p.source == source):
                arrivals.append((now + p.delays[neuron], cell, p.weights[n, neuron]))

    v = np.array([layer.v_init[n] for layer, n in cells])
    current = [0 if layer.i_init is None else layer.i_init[n] for layer, n in cells]
    state, now = np.concatenate([np.where(tangent, np.arctan(v), v), current]), 0.0
    arrivals, spikes = [(net.duration, 0, 0.0)], [[] for _ in cells[:-1]]
    for time, channel in zip(times, CHANNELS, strict=True):
        send("input", channel, time)
    while now < net.duration:
        until, cell, weight = min(arrivals)
        events = [threshold(n) for n in range(len(spikes))]
        run = solve_ivp(slope, (now, until), state, "DOP853", events=events, rtol=1e-10, atol=1e-11)
        now, state = run.t[-1], run.y[:, -1]
        if run.status == 1:
            cell = next(n for n, found in enumerate(run.t_events) if len(found))
            state[cell] = -np.pi / 2 if tangent[cell] else 0
            spikes[cell].append(now)
            send(cells[cell][0].name, cells[cell][1], now)
            continue
        arrivals.remove((until, cell, weight))
        if delta[cell]:
            state[cell] = np.arctan(np.tan(state[cell]) + weight)
        else:
            state[len(cells) + cell] += weight
    return np.array([*(x[0] for x in spikes), *(x[1] for x in spikes), state[len(cells) - 1]])


def along_each_array(function, point, step):
    """For each array, its name, a direction, and the derivative along it by finite differences."""
    leaves, tree = jax.tree.flatten(point)
    for index, (path, leaf) in enumerate(jax.tree.leaves_with_path(point)):
        direction = np.random.default_rng(index).uniform(0.5, 1, np.shape(leaf))
        late, early = (
            function(
                *jax.tree.unflatten(
                    tree, [*leaves[:index], leaf + x * direction, *leaves[index + 1 :]]
                )
            )
            for x in (step, -step)
        )
        yield jax.tree_util.keystr(path), direction, (late - early) / (2 * step)


@cache
def differences(model):
    return list(along_each_array(integrated, (small_network(model), TIMES), 1e-5))


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_every_parameter_moves_first_spikes_later_ones_and_voltages_as_in_the_equations(x64, model):
    def outputs(net, times):
        result = snnhw.simulate(net, times, CHANNELS, engine="grid")
        spikes = jnp.concatenate(result.spikes[:2])
        return jnp.concatenate([spikes[:, 0], spikes[:, 1], result.voltage])

    net = small_network(model)
    np.testing.assert_allclose(outputs(net, TIMES), integrated(net, TIMES), atol=2e-3)
    jacobian = jax.jit(jax.jacrev(outputs, (0, 1)))(net, TIMES)
    for rows, (name, direction, expected) in zip(
        jax.tree.leaves(jacobian), differences(model), strict=True
    ):
        found = np.tensordot(rows, direction, direction.ndim)
        assert np.abs(expected).max() > 1e-3, name
        np.testing.assert_allclose(
            found, expected, 0.02, 0.002 * np.abs(expected).max(), err_msg=name
        )


@pytest.mark.parametrize("engine", ["grid", pytest.param("grid-jax", marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", ["lif", "qif", "theta"])
def test_below_the_threshold_the_gradient_is_exact(x64, model, engine):
    """It covers the voltage, and a silent output's pseudospike or, for a LIF, its stand-in."""
    first = small_network(model).layers[0]
    weak = snnhw.Projection("input", first.projections[0].weights / 12)
    slow = first.parameters | {"tau": 4 * first.parameters["tau"]}
    layer = replace(first, projections=(weak,), parameters=slow)
    net = snnhw.Network((layer,), first.neuron, 1.7, readout="voltage", steps=30)

    @jax.jit
    def outputs(net):
        result = snnhw.simulate(net, TIMES, CHANNELS, engine=engine)
        return jnp.concatenate([result.voltage, result.times[:, 0]])

    assert (outputs(net)[2:] > net.duration).all()
    jacobian = jax.tree.leaves(jax.jacrev(outputs)(net))
    for rows, (name, direction, expected) in zip(
        jacobian, along_each_array(outputs, (net,), 1e-6), strict=True
    ):
        found = np.tensordot(rows, direction, direction.ndim)
        # A LIF's stand-in takes tau only as its unit.
        seen = slice(2 if model == "lif" and name.endswith("['tau']") else None)
        assert np.abs(expected[seen]).min() > 1e-5, name
        np.testing.assert_allclose(found[seen], expected[seen], 1e-5, err_msg=name)


def test_a_count_moves_as_the_voltage_summed_over_the_steps(x64):
    """A LIF without leak or current decay gains `weight * dt / tau` in each step after an input."""
    tau, steps = 1e3, 20
    layer = snnhw.Layer(np.array([[1e-3]]), np.zeros(1), np.zeros(1))
    net = snnhw.Network((layer,), snnhw.LIF(tau, tau_syn=1e9), 20.0, steps=steps)
    count = jax.grad(lambda x: snnhw.simulate(x, [0.0], [0], engine="grid").counts[0][0])(net)
    expected = sum(-np.expm1(-(step + 1) / tau) for step in range(steps)) / tau
    assert count.layers[0].weights.item() == pytest.approx(expected, rel=1e-6)


def first_times(result, _):
    return jnp.where(result.times < np.inf, result.times, 0).mean()


def third_spikes(result, _):
    return jnp.where(result.times < 3, result.times, 0)[..., 2].mean()


def end_voltages(result, _):
    return wavy(result.voltage)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["delays", "recurrent", "voltage", "later", "pseudospikes"])
@pytest.mark.parametrize("model", MODELS)
def test_its_gradients_tend_to_the_exact_ones_in_first_order_at_least(model, case):
    """Medians over single trials: where a LIF's spike grazes the threshold, nothing converges."""
    net = random_model(
        model, 2, (6, 9, 4), **{case: True} if case in ("delays", "recurrent") else {}
    )
    objective = Objective(first_times, all_layers=False)
    if case == "voltage":
        last = replace(net.layers[1], neuron=snnhw.LIF(6.0, fires=False), i_init=np.zeros(4))
        net = replace(net, layers=(net.layers[0], last), readout="voltage")
        objective = Objective(end_voltages, all_layers=False)
    if case == "later":
        last = replace(
            net.layers[1], weights=np.abs(net.layers[1].weights) * (8 if model == "qif" else 1.5)
        )
        faster = replace(net.neuron, tau=0.3) if model == "theta" else net.neuron
        net = replace(net, layers=(net.layers[0], last), neuron=faster)
        objective = Objective(third_spikes, 3, False)
    if case == "pseudospikes" and model != "lif":  # all outputs are silent
        last = replace(net.layers[1], weights=-np.abs(net.layers[1].weights) / 4)
        net = replace(net, layers=(net.layers[0], last), duration=1.6)
    if not net.neuron.pseudo_kinds:  # the exact engine has no stand-in for a silent LIF
        net = replace(net, pseudo=snnhw.Pseudo("off"))
    net = on_device(net)
    trials = [random_events(net, 1, seed) for seed in range(40)]

    def gradients(engine, steps=None):
        host = Host(replace(net, steps=steps), engine)
        found = (host.gradients(net, events, np.zeros(1), objective)[1] for events in trials)
        return np.array([np.concatenate([x.ravel() for x in jax.tree.leaves(g)]) for g in found])

    exact, steps = gradients("jax"), [100, 400, 1600]
    sizes = np.linalg.norm(exact, axis=1)
    assert np.mean(sizes > 0) > 0.8
    errors = [
        np.median(
            np.linalg.norm(gradients("grid", n) - exact, axis=1)[sizes > 0] / sizes[sizes > 0]
        )
        for n in steps
    ]
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] > 0.8, errors
    assert errors[-1] < 0.02
