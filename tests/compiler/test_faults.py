"""Faults that users of other tool chains have met: overflow, silence, and steps off by one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.networks import MODELS, random_events, random_model
from support.stepping import emulate, lif_network, with_target

from snnhw.compiler.compile import compile_model
from snnhw.compiler.finish import finish
from snnhw.compiler.overflow import overflow_ruled_out
from snnhw.compiler.rules import DesignRuleError, violations
from snnhw.errors import InputError, SnnhwWarning
from snnhw.graph.network import Layer, Network
from snnhw.graph.spikes import Spikes
from snnhw.graph.target import Recipe
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.theta.settings import Theta
from snnhw.signals.events import Events


def volley(channels, time=0.1):
    return Events.from_padded(np.full((1, channels), time), np.arange(channels))


def layered(neuron, *weights, duration=2.0):
    layers = (Layer(np.array(w, float), np.zeros(len(w))) for w in weights)
    return Network(tuple(layers), neuron, duration)


@pytest.mark.filterwarnings("ignore:.*fires on none")
@pytest.mark.parametrize("neuron", [Theta(), QIF()])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_full_accumulator_saturates_keeps_its_sign_and_is_counted(neuron, sign):
    model = layered(neuron, np.full((1, 400), sign * 0.05), duration=1.0)
    with pytest.warns(SnnhwWarning, match="a register saturated: once in layer0"):
        compiled = compile_model(model, profile=volley(400))
    assert (compiled.notes["layer0"].overflow, compiled.notes["layer0"].saturations) == (
        "measured",
        1,
    )
    assert bool(len(emulate(compiled, volley(400)).spikes["layer0"].steps)) == (sign > 0)
    assert compile_model(model).notes["layer0"].overflow == "possible"


def test_a_lif_current_that_wraps_as_in_lava_is_counted():
    compiled = lif_network([[127]], 8, du=0, dv=4095, vth=131071, exponent=8)
    measured = emulate(compiled, Spikes.from_raster(np.ones((1, 8, 1), int)))
    assert measured.state["lif"]["u"][0, 0] < 0
    assert measured.saturations["lif"] > 0


def test_a_bias_beyond_its_register_is_refused():
    with pytest.raises(DesignRuleError, match=r"lif: the register bias_mant: 4096 \(limit: -4096"):
        finish(lif_network([[1]], 8, bias_mant=4096))


@pytest.mark.parametrize(("neuron", "weight"), [(QIF(), 900.0), (LIF(), 40.0)])
def test_a_second_spike_in_one_step_is_counted(neuron, weight):
    compiled = compile_model(layered(neuron, [[weight / 8] * 8]), recipe=Recipe(steps=16))
    assert emulate(compiled, volley(8)).saturations["layer0"] > 0
    assert compiled.notes["layer0"].overflow == "possible"


def test_a_theta_neuron_kicked_through_a_whole_turn_within_a_step_is_counted():
    model = layered(Theta(), [[100.0]])
    compiled = compile_model(model, recipe=Recipe(steps=16))
    start = 0.5 + 1 / np.tan(3.55 * compiled.dt)  # it fires just before its input, and just after
    model = replace(model, layers=(replace(model.layers[0], v_init=np.array([start])),))
    measured = emulate(compile_model(model, recipe=Recipe(steps=16)), volley(1, 4 * compiled.dt))
    assert measured.spikes["layer0"].steps.tolist() == [4]
    assert measured.saturations["layer0"] == 1


@pytest.mark.parametrize("neuron", MODELS)
def test_the_overflow_proof_holds_against_the_worst_input_and_is_not_empty(neuron):
    verdicts = set()
    for seed, strength in enumerate(np.geomspace(0.002, 30, 24)):
        model = random_model(neuron, seed, (12, 1), initial_state=False)
        weights = model.layers[0].weights * strength
        model = replace(model, layers=(replace(model.layers[0], weights=weights),))
        compiled = compile_model(model, recipe=Recipe(steps=24), weight_range=1.0)
        raster = np.stack([np.tile(sign * weights > 0, (compiled.steps, 1)) for sign in (1, -1)])
        saturations = emulate(compiled, Spikes.from_raster(raster)).saturations["layer0"]
        verdicts.add((overflow_ruled_out(compiled, compiled.populations[0]), saturations > 0))
    assert (True, True) not in verdicts
    assert {(True, False), (False, True)} <= verdicts


def test_weights_that_all_round_to_zero_are_caught_by_layer():
    model = layered(LIF(), [[5.0]], [[1e-5]])
    with pytest.raises(DesignRuleError, match=r"layer1: weights that survive.*weight_bits"):
        compile_model(model)


def test_a_layer_that_rounding_keeps_from_firing_is_caught_on_data():
    model = layered(LIF(), [[0.6] * 10 + [-9.0]])
    assert compile_model(model, profile=volley(10)).notes["layer0"].silenced is False
    wide = replace(
        model, layers=(replace(model.layers[0], weights=np.array([[0.6] * 10 + [-90.0]])),)
    )
    with pytest.raises(
        DesignRuleError, match=r"layer0: spikes on the data after rounding.*weight_bits"
    ):
        compile_model(wide, recipe=Recipe(weight_bits=6), profile=volley(10))


def test_a_time_constant_that_rounds_to_no_decay_is_refused():
    with pytest.raises(InputError, match=r"tau of 1000 rounds to no decay; use fewer steps"):
        compile_model(layered(LIF(tau=1000.0), [[5.0]]))


def test_too_few_steps_are_refused_with_the_number_that_works():
    model = layered(Theta(), [[1.0]], duration=40.0)
    with pytest.raises(InputError, match="steps to at least 41"):
        compile_model(model, recipe=Recipe(steps=40))
    compile_model(model, recipe=Recipe(steps=41))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("neuron", [Theta(), QIF(), LIF()])
def test_a_silent_network_with_room_to_grow_passes(neuron):
    model = layered(neuron, [[1e-5, 0.0]], [[0.0]], duration=1.0)
    compiled = compile_model(model, with_target(), profile=volley(2), weight_range=5.0)
    assert violations(compiled) == []
    with pytest.warns(SnnhwWarning, match="fires on none"):
        compile_model(layered(neuron, [[0.0, 0.0]], duration=1.0), profile=volley(2))


@given(seed=st.integers(0, 999), neuron=st.sampled_from(MODELS))
def test_a_sample_does_not_depend_on_its_neighbours(seed, neuron):
    model = random_model(neuron, seed, recurrent=True, delays=True)
    compiled, events = compile_model(model), random_events(model, 5, seed)
    order = np.random.default_rng(seed).permutation(5)[:3]
    together, apart = emulate(compiled, events), emulate(compiled, events.take(order))
    for p in compiled.populations:
        whole, part = (m.spikes[p.name].raster(compiled.steps, p.size) for m in (together, apart))
        np.testing.assert_array_equal(whole[order], part)


def test_latency_is_removed_at_every_depth_and_delays_add_exactly():
    model = layered(Theta(tau=2.0), *[[[100.0]]] * 5, duration=3.15)
    compiled = compile_model(model, recipe=Recipe(steps=32))
    assert compiled.dt == pytest.approx(0.1)
    assert [s.steps.tolist() for s in emulate(compiled, volley(1, 0.74)).spikes.values()] == [
        [7]
    ] * 5
    delayed = tuple(replace(layer, delays=np.array([0.29])) for layer in model.layers)
    compiled = compile_model(replace(model, layers=delayed), recipe=Recipe(steps=32))
    spikes = emulate(compiled, volley(1, 0.76)).spikes.values()
    assert [s.steps.tolist() for s in spikes] == [[11], [14], [17], [20], [23]]
