"""The grid's kernel against its plain JAX version, the emulator, and the exact engine."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.graphs import CONVOLUTION, LISTED
from support.networks import MODELS, random_events, random_model

import snnhw
from snnhw.compiler.requantise import dequantise
from snnhw.engines.grid import engine
from snnhw.engines.grid.engine import ChipRun, GridEngine, Wanted
from snnhw.engines.grid.layout import Grid
from snnhw.engines.grid.result import Seen
from snnhw.engines.pytree import on_device
from snnhw.graph.inputs import to_spikes
from snnhw.training.engine_choice import grid_of
from snnhw.training.host import Host
from snnhw.training.objective import Objective

SAMPLES, STEPS, DURATION = 6, 40, 4.0


def every_kind(seed, output):
    """All three models, with a convolution, listed synapses, taps, a loop and a longer cycle."""
    rng, link = np.random.default_rng(seed), snnhw.Projection

    def layer(name, neuron, size, *incoming, **own):
        spread = {key: value * rng.uniform(0.8, 1.2, size) for key, value in own.items()}
        current = rng.uniform(0, 1, size) if neuron.has_current else None
        keys = {"projections": incoming, "parameters": spread or None, "neuron": neuron}
        return snnhw.Layer(None, rng.uniform(0, 0.5, size), current, name=name, **keys)

    def delays(size):
        return rng.uniform(0.42, 0.7, size)  # 4 to 7 steps, so that no shape changes

    layers = (
        layer(
            "maps",
            snnhw.Theta(),
            8,
            link("input", rng.normal(0.3, 0.5, (2, 1, 2, 2)), delays(9), CONVOLUTION),
            link("maps", rng.normal(0, 0.3, (8, 8))),
            tau=1.0,
            drive=1.5,
        ),
        layer(
            "wide",
            snnhw.LIF(0.8, tau_syn=0.8),
            83,
            link("input", rng.normal(0.2, 0.5, (83, 9))),
            link("input", rng.normal(0, 0.5, (83, 9)), np.full(9, 0.5)),
            link("maps", rng.normal(0, 0.5, (83, 8)), delays(8)),
            link("back", rng.normal(0, 0.3, (83, 3)), delays(3)),
            tau=0.8,
            tau_syn=0.8,
            bias=0.2,
        ),
        layer(
            "back",
            snnhw.QIF(0.7, bias=0.1, tau_syn=0.2),
            3,
            link("wide", rng.normal(0.2, 0.5, (3, 83))),
            link("input", rng.uniform(1, 3, 4), None, LISTED),
            tau=0.7,
            tau_syn=0.2,
        ),
        layer(
            "last",
            output,
            8,
            link("back", rng.normal(0, 2, (8, 3))),
            link("wide", rng.normal(0, 0.3, (8, 83)), delays(83)),
        ),
    )
    readout = "first_spike" if output.can_fire else "voltage"
    return on_device(snnhw.Network(layers, snnhw.Theta(), DURATION, readout=readout, steps=STEPS))


def some_events(seed, channels=9, most=30):
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, DURATION, (SAMPLES, most))
    times[rng.random(times.shape) < rng.random((SAMPLES, 1))] = np.inf
    return snnhw.Events.from_padded(times, rng.integers(0, channels, times.shape))


def of_everything(result, _):
    arrays = (result.times, *result.spikes, *result.counts)
    arrays += () if result.voltage is None else (result.voltage,)
    return sum(jnp.sin(jnp.where(x < np.inf, x, 0) + n).mean() for n, x in enumerate(arrays))


def assert_same_gradients(net, events, chip=None):
    task = net, events, Wanted(2, True), of_everything, np.zeros(SAMPLES), chip
    (loss, found), (expected_loss, expected) = (
        GridEngine(grid_of(net), kernel, _slots=STEPS).gradients(*task) for kernel in (True, False)
    )
    assert float(loss) == pytest.approx(float(expected_loss), rel=1e-4)
    for (path, ours), theirs in zip(
        jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True
    ):
        size = np.abs(theirs).max()
        assert size > 0, jax.tree_util.keystr(path)
        assert np.abs(ours - theirs).max() < 2e-3 * size, jax.tree_util.keystr(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "output", [snnhw.LIF(), snnhw.QIF(), snnhw.LIF(9.0, fires=False)], ids=["lif", "qif", "voltage"]
)
@settings(max_examples=10)
@given(seed=st.integers(0, 10_000))
def test_the_kernel_and_plain_jax_give_the_same_loss_and_gradients(output, seed):
    assert_same_gradients(every_kind(seed, output), some_events(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_they_agree_on_the_spikes_of_a_chip_that_differs_from_the_model(seed):
    net, events = every_kind(seed, snnhw.QIF()), some_events(seed)
    compiled = snnhw.compile(net, "mismatch20")
    measured = snnhw.open_backend(compiled).run(to_spikes(compiled, events))
    spikes = [measured.spikes[own.name] for own in net.populations]
    factors = [np.linspace(0.9, 1.1, own.size, dtype="f4") for own in net.populations]
    chip = ChipRun(spikes, Seen(None, factors))
    assert_same_gradients(net, events, chip)
    counts = GridEngine(grid_of(net)).run(net, events, Wanted(), chip).counts
    assert [int(x.sum()) for x in counts] == [len(x.steps) for x in spikes]


def spikes_of_both(model, gain=1.0):
    """For each layer, the engine's and the emulator's sets of sample, neuron and step."""
    net = random_model(model, 1, (20, 30, 20, 10), recurrent=True, delays=True)
    net, events = replace(net, steps=48), random_events(net, 20)
    compiled = snnhw.compile(net)
    fired = snnhw.open_backend(compiled).run(to_spikes(compiled, events)).spikes
    held = dequantise(compiled, net)
    held = replace(held, layers=tuple(replace(x, weights=gain * x.weights) for x in held.layers))
    result = Host(net).run(on_device(held), events, all_layers=True)
    for own, times in zip(net.populations, map(np.asarray, result.spikes), strict=True):
        samples, neurons, _ = found = np.nonzero(times < np.inf)
        steps = np.floor(times[found] / compiled.dt + 0.5 * own.neuron.diverges).astype(int)
        chip = fired[own.name]
        yield (
            set(zip(samples, neurons, steps, strict=True)),
            set(zip(chip.samples, chip.neurons, chip.steps, strict=True)),
        )


@pytest.mark.parametrize("model", ["theta", "qif"])
def test_it_fires_in_the_steps_in_which_the_emulator_does(model):
    for ours, theirs in spikes_of_both(model):
        assert len(theirs) > 100
        assert len(ours & theirs) > 0.95 * len(ours | theirs)  # its registers round too


def test_a_lif_seldom_parts_from_the_emulator():
    """Rounded decays move a spike now and then. Its reset moves later ones: those don't count."""

    def share_that_parts(gain):
        layers, parted = list(spikes_of_both("lif", gain)), {}
        for sample, _, step in set.union(*(ours ^ theirs for ours, theirs in layers)):
            parted[sample] = min(step, parted.get(sample, step))
        before = [sum(step < parted.get(x, 48) for x, _, step in ours) for ours, _ in layers]
        assert min(before) > 100 or gain != 1
        return len(parted) / sum(before)

    assert share_that_parts(1.0) < 0.02 < share_that_parts(0.99)


def first_times(result, _):
    return jnp.where(result.times < np.inf, result.times, 0).mean()


def end_voltages(result, _):
    return jnp.sin(result.voltage).mean()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["delays", "recurrent", "voltage"])
@pytest.mark.parametrize("model", MODELS)
def test_its_gradients_tend_to_the_exact_ones_in_first_order_at_least(model, case):
    """Medians over single trials: where a LIF's spike grazes the threshold, nothing converges."""
    net = random_model(model, 2, (6, 9, 4), **{case: True} if case != "voltage" else {})
    if case == "voltage":
        last = replace(net.layers[1], neuron=snnhw.LIF(6.0, fires=False), i_init=np.zeros(4))
        net = replace(net, layers=(net.layers[0], last), readout="voltage")
    if not net.neuron.pseudo_kinds:  # the exact engine has no stand-in for a silent LIF
        net = replace(net, pseudo=snnhw.Pseudo("off"))
    net = on_device(net)
    objective = Objective(end_voltages if case == "voltage" else first_times, all_layers=False)
    trials = [random_events(net, 1, seed) for seed in range(40)]

    def gradients(engine, steps=None):
        host = Host(replace(net, steps=steps), engine)
        found = (host.gradients(net, events, np.zeros(1), objective)[1] for events in trials)
        return np.array([np.concatenate([x.ravel() for x in jax.tree.leaves(g)]) for g in found])

    exact, steps = gradients("jax"), [100, 400, 1600]
    sizes = np.linalg.norm(exact, axis=1)
    errors = [
        np.median(np.linalg.norm(gradients("grid", n) - exact, axis=1) / sizes) for n in steps
    ]
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] > 0.8, errors
    assert errors[-1] < 0.02


def test_time_constants_of_each_neuron_have_the_gradients_of_finite_differences():
    """Of the emulator's reference: no exact engine runs them, so SciPy integrates one neuron."""
    from scipy.integrate import solve_ivp

    def spike_time(model, tau, tau_syn):
        def slope(t, state):
            current = 9 * np.exp(-t / tau_syn)
            if model == "lif":
                return (current - state) / tau
            cos, sin = np.cos(state), np.sin(state)  # V = tan(state)
            return (sin * (sin - cos) + current * cos**2) / tau

        def fires(t, state):
            return state[0] - (1 if model == "lif" else np.pi / 2)

        return solve_ivp(slope, (0, 3), [0.0], events=fires, rtol=1e-10, atol=1e-12).t_events[0][0]

    for neuron, tau, tau_syn in [(snnhw.LIF(), 2.0, 2.0), (snnhw.QIF(), 0.9, 1.3)]:
        own = {"tau": np.array([tau]), "tau_syn": np.array([tau_syn])}
        layer = snnhw.Layer(np.array([[9.0]]), np.zeros(1), np.zeros(1), parameters=own)
        net = on_device(snnhw.Network((layer,), neuron, 3.0))
        events = snnhw.Events.from_padded(np.zeros((1, 1)), np.zeros(1, int))
        task = net, events, Wanted(), first_times, np.zeros(1)
        found = GridEngine(Grid(3000, 1e-3)).gradients(*task)[1].layers[0].parameters
        for name, (a, b) in {"tau": (1e-4, 0), "tau_syn": (0, 1e-4)}.items():
            late, early = (spike_time(neuron.model, tau + x * a, tau_syn + x * b) for x in (1, -1))
            assert found[name][0] == pytest.approx((late - early) / 2e-4, rel=0.02)


@pytest.mark.slow
def test_samples_of_any_length_share_their_compiled_code():
    net = on_device(replace(random_model("lif"), duration=DURATION, steps=STEPS))
    objective, functions = (
        Objective(first_times, 1, False),
        (engine._cotangents, engine._jax_gradients),
    )
    for name, function in zip(("grid", "grid-jax"), functions, strict=True):
        host, before = Host(net, name), function._cache_size()
        for most in (0, 1, 17, 300, 5000):
            host.gradients(net, some_events(most, 6, most), np.zeros(SAMPLES), objective)
        assert function._cache_size() == before + 1


def test_threads_do_not_change_a_bit(monkeypatch):
    net = on_device(replace(random_model("qif", recurrent=True), steps=STEPS))
    task, found = (random_events(net, 100), np.zeros(100), Objective(first_times)), []
    for threads in ("1", "3"):
        monkeypatch.setenv("SNNHW_THREADS", threads)
        found.append(Host(net).gradients(net, *task))
    assert found[0] == found[1]


def test_inputs_that_are_kept_for_the_way_back_do_not_change_a_bit(monkeypatch):
    from snnhw.engines.grid import on_cpu

    net, events = every_kind(0, snnhw.LIF()), some_events(0, most=1000)
    task = net, events, Wanted(2, True), of_everything, np.zeros(SAMPLES)
    monkeypatch.setattr(on_cpu._kept, "inputs", (), raising=False)
    kept = GridEngine(grid_of(net), _slots=STEPS).gradients(*task)
    assert np.any(on_cpu._kept.inputs)
    monkeypatch.setattr(on_cpu, "_MOST_KEPT", 0)
    assert GridEngine(grid_of(net), _slots=STEPS).gradients(*task) == kept
