"""Traces against a recurrence by hand, the exact engine, and trials that are cut short."""

import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest
from support.networks import MODELS, random_events, random_graph, random_model
from support.stepping import run_plainly

import snnhw
from snnhw.emulator.chip import Chip
from snnhw.graph.spikes import Spikes
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.neurons.subtracting_lif.settings import SubtractingLIF

STEPS = 20
DECAYS = {"current_decay": 0.25, "voltage_decay": 0.125}
WEIGHTS = np.array([[0.45, -0.1, 0.2], [0.1, 0.3, 0.05]])
RASTER = np.random.default_rng(0).random((4, STEPS, 3)) < 0.4


def imported(neuron):
    layer = snnhw.Layer(WEIGHTS, np.zeros(2), np.zeros(2), name="cell")
    return snnhw.Network((layer,), neuron, float(STEPS), dt=1.0)


def by_hand(raster, subtracts):
    i, v, rows = 0.0, 0.0, []
    for step in range(STEPS):
        i = 0.75 * i + raster[:, step] @ WEIGHTS.T
        v = 0.875 * v + i
        fired = np.maximum(np.ceil(v) - 1, 0) if subtracts else 1.0 * (v > 1)
        v = v - fired if subtracts else v * (1 - fired)
        rows.append((i, v, fired))
    return np.moveaxis(rows, 0, 2)


@pytest.mark.parametrize("engine", ["auto", pytest.param("grid-jax", marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", [SteppedLIF, SubtractingLIF])
def test_an_import_follows_its_recurrence_with_real_input(model, engine):
    net, raster = imported(model(**DECAYS)), RASTER * np.array([2.5, 0.7, 1.3])
    events = snnhw.encode(net, raster)
    (trace,) = snnhw.traces(net, events, engine=engine)
    i, v, fired = by_hand(raster, model is SubtractingLIF)
    assert (trace.name, sorted(trace.state)) == ("cell", ["i", "v"])
    assert fired.max() == (3 if model is SubtractingLIF else 1)
    np.testing.assert_array_equal(trace.spikes, fired)
    np.testing.assert_allclose([trace.state["i"], trace.voltage], [i, v], atol=1e-5)
    counts = snnhw.simulate(net, events, engine=engine).counts
    np.testing.assert_array_equal(counts[0], fired.sum(axis=1))


def test_padding_says_that_it_drops_values():
    with pytest.warns(snnhw.SnnhwWarning, match="leaves out the events' values"):
        snnhw.encode(imported(SteppedLIF()), 0.5 * RASTER).padded()


def test_an_imports_trace_on_the_emulator_lies_on_the_hosts():
    net = imported(SteppedLIF(**DECAYS, threshold=1.5, reset=-0.25, gain=1.5))
    compiled = snnhw.compile(net)
    (host,), (chip,) = (snnhw.traces(x, snnhw.encode(x, RASTER)) for x in (net, compiled))
    assert host.spikes.sum() > 20
    np.testing.assert_array_equal(chip.spikes, host.spikes)
    np.testing.assert_allclose(chip.times, host.times)
    np.testing.assert_allclose(chip.voltage, host.voltage, atol=0.03)
    np.testing.assert_allclose(chip.current[:, 1:], host.current[:, 1:], atol=0.03)


def distances(found, expected):
    """Medians, since a spike that moves by a step leaves a few far apart."""
    pairs = [(np.arctan(found.voltage), np.arctan(expected.voltage))]
    pairs += [] if expected.current is None else [(found.current, expected.current)]
    return np.array([np.median(np.abs(a - b)) for a, b in pairs])


def on_steps(net, samples=4):
    """Input on whole steps, so that rounding its times hides nothing."""
    events, dt = random_events(net, samples), net.duration / net.steps
    return replace(events, times=np.round(events.times / dt) * dt)


@pytest.mark.slow
@pytest.mark.parametrize("neuron", MODELS)
def test_each_row_is_the_exact_state_at_its_time(neuron):
    net = replace(random_model(neuron, sizes=(6, 9)), steps=100)
    if neuron == "lif":  # whose reset waits for the step's end, which is an error of that size
        net = replace(net, neuron=snnhw.LIF(fires=False))
    events, half = on_steps(net), net.duration / net.steps / 2
    (stepped,) = snnhw.traces(net, events)
    inner = stepped.take(np.s_[:, 1:-1])
    right, early, late = (
        distances(inner, snnhw.traces(net, events, at=stepped.times[1:-1] + x, engine="jax")[0])
        for x in (-1e-4, -half, half)
    )
    assert np.all(right < 0.3 * np.minimum(early, late))


@pytest.mark.parametrize("neuron", MODELS)
def test_the_emulator_is_in_step_with_the_host(neuron):
    net = replace(random_model(neuron, sizes=(6, 9, 7, 4), initial_state=False), steps=60)
    compiled, events = snnhw.compile(net), on_steps(net)
    chips = snnhw.traces(compiled, snnhw.encode(compiled, events))
    for host, chip in zip(snnhw.traces(net, events), chips, strict=True):
        assert (host.name, host.spikes.any()) == (chip.name, True)
        np.testing.assert_allclose(chip.times, host.times, rtol=1e-6)
        right, early, late = (
            distances(chip.take(np.s_[:, 30:59]), host.take(np.s_[:, 30 + x : 59 + x]))
            for x in (0, -1, 1)
        )
        assert np.all(right < 0.5 * np.minimum(early, late)), host.name


def assert_rows_are_the_ends_of_shorter_trials(compiled, inputs, chip_seed=0):
    layers = snnhw.traces(compiled, inputs, chip_seed=chip_seed)
    assert layers[-1].name == compiled.output
    realised, raster = Chip(chip_seed).realise(compiled), inputs.raster(20, compiled.inputs)
    for steps in 1, 7, 20:
        short = run_plainly(replace(realised, steps=steps), Spikes.from_raster(raster[:, :steps]))
        for layer in layers:
            fired = short.spikes[layer.name].raster(steps, compiled.sizes[layer.name])
            np.testing.assert_array_equal(layer.spikes[:, :steps], fired)
            for name, register in short.state[layer.name].items():
                np.testing.assert_array_equal(layer.state[name][:, steps - 1], register)


@pytest.mark.parametrize("neuron", MODELS)
def test_registers_on_an_imperfect_chip(neuron):
    net = random_model(neuron, recurrent=True, delays=True)
    compiled = snnhw.compile(replace(net, steps=20), "noisy20")
    inputs = snnhw.encode(compiled, random_events(net))
    assert_rows_are_the_ends_of_shorter_trials(compiled, inputs, chip_seed=3)


def test_the_last_row_is_what_read_state_gives_in_any_graph():
    compiled = random_graph(1)
    inputs = Spikes.from_raster(np.random.default_rng(0).random((70, 20, 7)) < 0.5)
    state = snnhw.open_backend(compiled).run(inputs, read_state=True).state
    layers = snnhw.traces(compiled, inputs)
    assert [layer.name for layer in layers] == ["a", "b", "mute", "c"]
    for layer in layers:
        for name, register in state[layer.name].items():
            np.testing.assert_array_equal(layer.state[name][:, -1], register)


LIF = replace(random_model("lif", sizes=(2, 3)), steps=30)
ONE = [0.2, 0.5], [0, 1]


def test_chosen_times_take_the_nearest_step():
    compiled = snnhw.compile(LIF)
    inputs = snnhw.encode(compiled, snnhw.Events.from_padded(*([x] for x in ONE)))
    for arguments in (LIF, *ONE), (compiled, inputs):
        (whole,), (some,) = (snnhw.traces(*arguments, at=at) for at in (None, [3.0, 0.0, 1.04]))
        np.testing.assert_allclose(some.times, [3.0, 0.1, 1.0], rtol=1e-6)
        np.testing.assert_array_equal(some.voltage, whole.voltage[..., [29, 0, 9], :])
        np.testing.assert_array_equal(some.state["v"], whole.state["v"][..., [29, 0, 9], :])


def test_under_jit_the_gradient_is_the_finite_difference(x64):
    def mean_voltage(net):
        return snnhw.traces(net, *ONE)[0].voltage.mean()

    def scaled(factor):  # too weak to fire, so that the voltage is smooth
        return replace(LIF, layers=(replace(layer, weights=factor * layer.weights),))

    (layer,) = LIF.layers
    found = jax.jit(jax.grad(lambda x: mean_voltage(scaled(x))))(0.05)
    assert found == pytest.approx((mean_voltage(scaled(0.06)) - mean_voltage(scaled(0.04))) / 0.02)
    with pytest.raises(Exception, match="channels must be from 0 to 1"):
        jax.block_until_ready(jax.jit(snnhw.traces)(LIF, np.array([0.1]), np.array([2])))


def test_bad_arguments_are_named():
    compiled, inputs = snnhw.compile(LIF), Spikes.from_raster([[[1, 0]]])
    for words, arguments, keys in [
        ("at: an exact simulation has no steps", (LIF, *ONE), {"engine": "jax"}),
        ("at must lie in the trial", (LIF, *ONE, [3.5]), {}),
        ("engine is 'fast'", (LIF, *ONE), {"engine": "fast"}),
        ("channels: give one for each", (LIF, inputs), {}),
        ("chip_seed: is for a compiled", (LIF, *ONE), {"chip_seed": 1}),
        ("snnhw.encode", (compiled, *ONE), {}),
        ("are for the host", (compiled, inputs), {"engine": "jax"}),
        ("at must be a list of times", (compiled, inputs), {"at": [3.5]}),
        ("at must be a list of times", (compiled, inputs), {"at": "end"}),
    ]:
        with pytest.raises(snnhw.InputError, match=words):
            snnhw.traces(*arguments, **keys)


def test_a_compiled_network_is_inspected_without_jax(tmp_path):
    snnhw.write_compiled(snnhw.compile(LIF), tmp_path / "compiled.onnx")
    program = """
import sys, snnhw
compiled, events = snnhw.read_compiled("compiled.onnx"), snnhw.Events.from_padded([[0.2]], [[0]])
snnhw.traces(compiled, snnhw.encode(compiled, events))
snnhw.statistics(compiled, events, [0]), snnhw.cost(compiled, events)
sys.exit("jax" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
