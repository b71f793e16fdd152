"""Imperfections have the size that the target states, measured through the backend."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from support.networks import MODELS, random_events, random_model
from support.stepping import assert_same, emulate, first_times, with_target

from snnhw.compiler.compile import compile_model
from snnhw.emulator.chip import Chip
from snnhw.graph.inputs import to_spikes
from snnhw.graph.network import Layer, Network
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.target import Imperfections, Recipe
from snnhw.integer.disturbance import DRIFT_PERIOD
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.registry import end_state
from snnhw.neurons.theta.settings import Theta
from snnhw.signals.events import Events

NEURONS = {"theta": Theta(), "qif": QIF(), "lif": LIF()}
SIZE = 2000


def twins(neuron, duration, *, layers=1, weight=0.5, v_init=0.5, steps=64, **flaws):
    """Layers of identical neurons on a flawed chip, with two inputs."""
    shapes = [(SIZE, 2), (200, SIZE)][:layers]
    made = (Layer(np.full(s, weight * (s[1] == 2)), np.full(s[0], v_init)) for s in shapes)
    target = with_target(imperfections=Imperfections(**flaws))
    return compile_model(
        Network(tuple(made), NEURONS[neuron], duration), target, Recipe(steps=steps)
    )


def pulses(*channels):
    """A sample for each channel, in which that one fires at once; None for no input."""
    times = [[np.inf if channel is None else 0.0] for channel in channels]
    return Events.from_padded(np.array(times), np.array([[channel or 0] for channel in channels]))


def final(compiled, events, **options):
    return end_state(
        compiled.population("layer0"), emulate(compiled, events, **options).state["layer0"]
    )


@pytest.mark.parametrize(("flaw", "correlation"), [("synapse_mismatch", 0), ("gain_mismatch", 1)])
def test_weight_mismatch(flaw, correlation):
    nominal = final(twins("qif", 0.1), pulses(0))[1]
    logs = np.log(final(twins("qif", 0.1, **{flaw: 0.2}), pulses(0, 1))[1] / nominal)
    assert (logs.mean(), logs.std()) == pytest.approx((0, 0.2), abs=0.015)
    assert np.corrcoef(logs)[0, 1] == pytest.approx(correlation, abs=0.07)


@pytest.mark.parametrize("neuron", MODELS)
def test_tau_mismatch_stretches_each_neurons_time(neuron):
    settings = {"weight": 0.5 if neuron == "theta" else 8.0, "v_init": 0.0, "steps": 300}
    chips = [
        twins(neuron, 1.0 if neuron == "lif" else 5.0, **settings, tau_mismatch=s) for s in (0, 0.2)
    ]
    nominal, flawed = (first_times(c, emulate(c, pulses(0)), "layer0") for c in chips)
    logs = np.log(flawed / nominal)
    assert (logs.mean(), logs.std()) == pytest.approx((0, 0.2), abs=0.015)


@pytest.mark.parametrize("neuron", MODELS)
@pytest.mark.parametrize(("flaw", "correlation"), [("initial_state_mismatch", 1), ("noise", 0)])
def test_voltage_flaws(neuron, flaw, correlation):
    nominal = final(twins(neuron, 0.04), pulses(None))[0]
    errors = final(twins(neuron, 0.04, **{flaw: 0.05}), pulses(None, None))[0] - nominal
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.05), abs=0.004)
    assert np.corrcoef(errors)[0, 1] == pytest.approx(correlation, abs=0.07)


def test_dead_neurons_and_dropped_spikes_spare_the_output_unless_asked():
    def fired(**flaws):
        compiled = twins("theta", 2.0, layers=2, steps=8, **flaws)
        measured = emulate(compiled, pulses(*[None] * 20))
        return [np.isfinite(first_times(compiled, measured, f"layer{n}")) for n in range(2)]

    hidden, output = fired(dead_neurons=0.05, dropped_spikes=0.02)
    alive = hidden.any(axis=0)
    assert np.sum(~alive) == 0.05 * SIZE
    assert 1 - hidden[:, alive].mean() == pytest.approx(0.02, abs=0.003)
    assert output.all()
    hidden, output = fired(dropped_output_spikes=0.1)
    assert hidden.all()
    assert 1 - output.mean() == pytest.approx(0.1, abs=0.015)


def test_drift_starts_at_zero_and_is_slow():
    compiled, nominal = twins("qif", 0.1, drift=0.1), final(twins("qif", 0.1), pulses(0))[1]
    for share, spread in ((0, 0), (0.001, 0), (0.125, 0.05), (0.25, 0.1), (0.5, 0), (0.75, 0.1)):
        gains = final(compiled, pulses(0), first_trial=int(share * DRIFT_PERIOD))[1] / nominal
        assert (gains.mean(), gains.std()) == pytest.approx((1, spread), abs=0.006)


def test_noise_goes_by_trial_number_and_chip():
    model = random_model()
    compiled = compile_model(model, "noisy20")
    inputs = to_spikes(compiled, random_events(model, 6))
    whole = emulate(compiled, inputs, first_trial=10).state["layer0"]["x"]
    tail = spike_part(inputs, 4, 2)
    assert np.array_equal(emulate(compiled, tail, first_trial=14).state["layer0"]["x"], whole[4:])
    for other in ({"first_trial": 15}, {"first_trial": 14, "chip_seed": 1}):
        assert np.all(emulate(compiled, tail, **other).state["layer0"]["x"] != whole[4:])


def test_sparse_and_dense_synapses_draw_alike_and_the_original_is_untouched():
    model = random_model(recurrent=True)
    dense, events = compile_model(model, "noisy20"), random_events(model)
    before = [projection.weights.copy() for projection in dense.projections]
    sparse = replace(
        dense, projections=tuple(replace(p, weights=p.entries()) for p in dense.projections)
    )
    assert_same(emulate(dense, events), emulate(sparse, events))
    for weights, projection in zip(before, dense.projections, strict=True):
        np.testing.assert_array_equal(weights, projection.weights)
    assert not any("key" in population.parameters for population in dense.populations)


def test_a_seed_names_the_same_chip_in_every_release():
    chip = Chip(7).realise(twins("theta", 1.0, **dict.fromkeys(Imperfections.model_fields, 0.1)))
    parameters = chip.populations[0].parameters
    arrays = chip.projections[0].weights, *(parameters[name] for name in sorted(parameters))
    assert zlib.crc32(b"".join(array.astype("<i4").tobytes() for array in arrays)) == 3833265434
