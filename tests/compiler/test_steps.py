"""The integer steps against the exact simulation, a chip's recording and their stated widths."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.networks import MODELS, random_events, random_model
from support.stepping import emulate, first_times, lif_network, run_plainly, with_target

from snnhw.compiler.compile import compile_model
from snnhw.compiler.requantise import dequantise
from snnhw.emulator.chip import Chip
from snnhw.graph.inputs import to_spikes
from snnhw.graph.network import Layer, Network
from snnhw.graph.spikes import Spikes
from snnhw.graph.target import Recipe
from snnhw.integer.arithmetic import NumpyOps, Widths
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.registry import STEPS, end_state
from snnhw.neurons.theta.settings import Theta
from snnhw.scoring.classify import predict
from snnhw.signals.events import Events

STEP_COUNTS = (32, 64, 128, 256, 512, 1024)


def one_input(time=0.0):
    return Events.from_padded(np.array([[time]]), np.array([0]))


def single_layer(neuron, duration, weights, v_init=0.0):
    weights = np.array(weights, float)[:, None]
    return Network((Layer(weights, np.full(len(weights), v_init)),), neuron, duration)


def exact_spikes(model, events):
    from snnhw.engines.pytree import on_device
    from snnhw.engines.simulate import simulate

    return simulate(on_device(model), *events.padded(), engine="jax").spikes


def timing_errors(model, steps, which=0):
    """By layer, the errors of each neuron's spike number `which`, and the step's length."""
    events = random_events(model, 40)
    compiled = compile_model(model, recipe=Recipe(steps=steps))
    measured = emulate(compiled, events)
    errors = []
    for exact, p in zip(
        exact_spikes(dequantise(compiled, model), events), compiled.populations, strict=True
    ):
        ours = first_times(compiled, measured, p.name, which)
        exact = np.asarray(exact)[..., which]
        both = np.isfinite(ours) & np.isfinite(exact)
        assert both.sum() > 0.85 * np.isfinite(exact).sum() > 20
        errors.append(ours[both] - exact[both])
    return errors, compiled.dt


@pytest.mark.parametrize(
    ("neuron", "options", "which"),
    [
        ("theta", {"delays": True}, 0),
        ("qif", {"delays": True}, 0),
        pytest.param("theta", {}, 1, marks=pytest.mark.slow),
        pytest.param("theta", {"recurrent": True}, 0, marks=pytest.mark.slow),
        pytest.param("qif", {"recurrent": True}, 0, marks=pytest.mark.slow),
    ],
)
def test_spike_time_error_is_of_first_order(x64, neuron, options, which):
    model = random_model(neuron, 1, (6, 9, 8), **options)
    # Only the longer trial has second spikes.
    model = replace(model, duration=6.0 if which else 2.6)
    runs = [timing_errors(model, steps, which) for steps in STEP_COUNTS]
    typical = [np.median(np.abs(errors[-1])) for errors, _ in runs]
    order = np.polyfit(np.log([dt for _, dt in runs]), np.log(typical), 1)[0]
    assert order == pytest.approx(1, abs=0.15)
    if not options.get("recurrent"):  # a recurrent synapse cannot hide its one step of lag
        for errors, dt in runs:
            for layer in errors:
                assert np.median(np.abs(layer)) < 0.6 * dt
                assert abs(np.median(layer)) < 0.3 * dt  # rounded to the nearest, latency removed


@pytest.mark.slow
def test_lif_error_is_of_first_order_until_lavas_rounding_sets_a_floor(x64):
    model = random_model("lif", 1, (6, 9, 8, 4))
    runs = {steps: timing_errors(model, steps) for steps in STEP_COUNTS}
    typical = {steps: np.median(np.abs(errors[0])) for steps, (errors, _) in runs.items()}
    order = -np.polyfit(np.log(STEP_COUNTS[:-1]), np.log([*typical.values()][:-1]), 1)[0]
    assert order == pytest.approx(1, abs=0.15)
    assert typical[1024] < typical[256]
    errors, dt = runs[64]
    assert all(abs(np.median(layer)) < 0.6 * dt for layer in errors)  # the lead does not pile up


@pytest.mark.parametrize("steps", [16, 64, 1000])
def test_a_free_theta_neuron_fires_in_the_nearest_step_of_every_period(steps):
    model = single_layer(Theta(tau=0.8, drive=2.5), 7.0, [0.0], v_init=0.5)
    compiled = compile_model(model, recipe=Recipe(steps=steps))
    period = np.pi * 0.8 / 1.5
    exact = np.arange(period / 2, 7.0, period)
    spikes = emulate(compiled, one_input()).spikes["layer0"]
    np.testing.assert_array_equal(spikes.steps, np.rint(exact / compiled.dt))


@pytest.mark.parametrize(("neuron", "least"), [(QIF(), 2.47), (LIF(), 4.0)])
def test_the_least_weight_that_fires_is_the_papers(neuron, least):
    model = single_layer(neuron, 12.0, [0.98 * least, 1.02 * least])
    spikes = emulate(compile_model(model, recipe=Recipe(steps=256)), one_input()).spikes["layer0"]
    assert spikes.neurons.tolist() == [1]


@pytest.mark.parametrize("neuron", MODELS)
def test_end_state_solves_the_differential_equation(neuron):
    from scipy.integrate import solve_ivp

    spec = {
        "theta": Theta(tau=2.0, drive=0.7),
        "qif": QIF(tau=2.0),
        "lif": LIF(tau=2.0),
    }
    i_init = None if neuron == "theta" else np.array([0.4])
    model = Network((Layer(np.array([[-1.3]]), np.array([0.3]), i_init),), spec[neuron], 1.0)
    compiled = compile_model(model, recipe=Recipe(steps=32))

    def slope(_, state):
        v, i = state
        rise = {"theta": v * (v - 1) + 0.7, "qif": v * (v - 1) + i, "lif": i - v}[neuron]
        return [rise / 2, -i]

    start = [0.3 - 1.3, 0] if neuron == "theta" else [0.3, 0.4 - 1.3]
    end = compiled.steps * compiled.dt if neuron == "lif" else 1.0
    exact = solve_ivp(slope, (0, end), start, rtol=1e-9, atol=1e-12).y[:, -1]
    voltage, current = end_state(
        compiled.population("layer0"), emulate(compiled, one_input()).state["layer0"]
    )
    assert voltage[0, 0] == pytest.approx(exact[0], abs=5e-3)
    assert (
        current is None if neuron == "theta" else current[0, 0] == pytest.approx(exact[1], abs=5e-3)
    )


@pytest.mark.parametrize(("neuron", "weight"), [(Theta(), 2.0), (QIF(), 9.0)])
@pytest.mark.parametrize("winner", [0, 1, 2])
def test_overshoot_settles_a_tie(neuron, weight, winner):
    weights = np.full(3, weight)
    weights[winner] *= 1.004
    compiled = compile_model(single_layer(neuron, 2.0, weights), recipe=Recipe(steps=16))
    measured = emulate(compiled, one_input(0.2))
    assert len(set(measured.spikes["layer0"].steps[:3])) == 1
    assert predict(compiled, measured).tolist() == [winner]


def test_lif_reproduces_the_recording_from_a_loihi_2(data_folder):
    given_spikes, voltage, fired = np.loadtxt(
        data_folder("nir") / "lif_lava_loihi_fixed.csv", delimiter=","
    ).T
    arrivals = np.flatnonzero(given_spikes)
    ours = [0]  # the recording counts global steps, and the neuron starts at step 1
    for steps in range(1, len(voltage)):  # the end state of ever longer trials is the trace
        compiled = lif_network([[10]], steps, du=4095, dv=163, vth=25)
        sent = arrivals[arrivals < steps].astype(np.int32)
        measured = emulate(compiled, Spikes(np.array([0, len(sent)]), sent, 0 * sent))
        ours.append(measured.state["lif"]["v"][0, 0])
    assert fired.sum() == 4
    np.testing.assert_array_equal(measured.spikes["lif"].steps + 1, np.flatnonzero(fired))
    np.testing.assert_array_equal(np.array(ours)[fired == 0], voltage[fired == 0])


class CheckedOps(NumpyOps):
    """Fails on an operand that the target's multiplier could not take."""

    def __init__(self, target):
        self.bits, self.products = target.multiplier_bits, 0

    def product(self, short, long):
        self.products += 1
        for operand, bits in zip((short, long), self.bits, strict=True):
            assert np.abs(operand).max() <= 2 ** (bits - 1)
        return super().product(short, long)


@pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")
@given(
    seed=st.integers(0, 999),
    neuron=st.sampled_from(MODELS),
    widths=st.sampled_from([(16, 24, (16, 24)), (24, 24, (16, 24)), (12, 18, (12, 20))]),
    steps=st.sampled_from([32, 50]),
)
def test_no_register_or_operand_leaves_its_width(seed, neuron, widths, steps):
    keys = "accumulator_bits", "state_bits", "multiplier_bits"
    target = with_target(
        "mismatch30", **({} if neuron == "lif" else dict(zip(keys, widths, strict=True)))
    )
    model = random_model(neuron, seed, extreme=True, recurrent=True, initial_state=False)
    compiled = Chip(seed).realise(compile_model(model, target, Recipe(steps=steps)))
    op = CheckedOps(target)
    measured = run_plainly(compiled, to_spikes(compiled, random_events(model, repeats=True)), op=op)
    assert op.products
    for population in compiled.populations:
        for name, (low, high) in STEPS[neuron].ranges(Widths.of(target)).items():
            assert (
                low
                <= population.parameters[name].min()
                <= population.parameters[name].max()
                <= high
            )
        for values in measured.state[population.name].values():
            assert np.abs(values).max() <= 2 ** (target.state_bits - 1)
