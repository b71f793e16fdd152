"""Quantisation, requantising, and input and output."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.networks import MODELS, random_events, random_model
from support.stepping import assert_same, emulate, with_target

from snnhw.compiler.compile import compile_model
from snnhw.compiler.requantise import dequantise, requantise, weight_limits
from snnhw.errors import InputError, SnnhwWarning
from snnhw.graph.inputs import check_inputs, to_spikes
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.graph.target import Recipe
from snnhw.scoring.classify import predict
from snnhw.signals.events import Events

pytestmark = pytest.mark.filterwarnings("ignore:.*were clipped")


def changed(model, **fields):
    """Apply a function to each named field of every layer."""
    layers = (
        replace(layer, **{name: change(getattr(layer, name)) for name, change in fields.items()})
        for layer in model.layers
    )
    return replace(model, layers=tuple(layers))


@pytest.mark.parametrize("neuron", MODELS)
@pytest.mark.parametrize("bits", [2, 4, 8])
def test_all_is_integer_and_weights_are_the_nearest_within_their_bits(neuron, bits):
    model = random_model(neuron, recurrent=True, delays=True)
    compiled = compile_model(model, recipe=Recipe(weight_bits=bits))
    largest = 2 ** (bits - 1) - 1
    for projection in compiled.projections:
        assert projection.weights.dtype == np.int32
        assert np.abs(projection.weights).max() <= largest
    assert {v.dtype for p in compiled.populations for v in p.parameters.values()} == {
        np.dtype("i4")
    }
    rounded = dequantise(compiled, model)
    for layer, ours, limits in zip(
        model.layers, rounded.layers, weight_limits(compiled), strict=True
    ):
        limit = limits.weights[:, None]
        for name in ("weights", "recurrent"):
            error = np.clip(getattr(layer, name), -limit, limit) - getattr(ours, name)
            assert np.all(np.abs(error) <= limit / largest * 0.5001)
        assert np.abs(ours.delays - layer.delays).max() <= compiled.dt / 2


def test_each_neuron_has_its_own_scale():
    model = changed(random_model(sizes=(6, 3)), weights=lambda w: w * [[1], [0.1], [0.01]])
    assert np.abs(compile_model(model).projections[0].weights).max(axis=1).min() >= 120


@pytest.mark.parametrize("neuron", ["qif", "lif"])
def test_an_initial_current_alone_makes_a_neuron_fire(neuron):
    model = changed(
        random_model(neuron, sizes=(2, 3)), weights=lambda w: 0 * w, i_init=lambda i: i + 9
    )
    spikes = emulate(compile_model(model), random_events(model, 1)).spikes["layer0"]
    assert set(spikes.neurons) == {0, 1, 2}


def test_few_bits_lose_less_than_plain_rounding_and_least_with_profile():
    model = random_model(sizes=(200, 12))
    weights = model.layers[0].weights.copy()
    weights[:, 100:] *= 4  # on channels that the data never uses
    model = changed(model, weights=lambda _: weights)
    rng = np.random.default_rng(0)
    active = (rng.random((600, 200)) < 0.2) & (np.arange(200) < 100)
    profile = Events.from_padded(np.where(active[:300], 0.1, np.inf), np.arange(200))

    def rounded(**options):
        with pytest.warns(SnnhwWarning, match=r"layer0: \d+ weights were clipped"):
            compiled = compile_model(model, recipe=Recipe(weight_bits=3), **options)
        limit = weight_limits(compiled)[0].weights[:, None]
        assert compiled.notes["layer0"].clipped_weights == np.sum(np.abs(weights) > limit * 3.5 / 3)
        return dequantise(compiled, model).layers[0].weights

    level = np.abs(weights).max(axis=1, keepdims=True) / 3
    candidates = np.rint(weights / level) * level, rounded(), rounded(profile=profile)
    plain, alone, fitted = (np.mean((active[300:] @ (w - weights).T) ** 2) for w in candidates)
    assert fitted < 0.5 * alone < 0.5 * plain


@pytest.mark.parametrize("neuron", MODELS)
def test_requantise_keeps_scales_and_follows_the_model(neuron):
    model, other = (random_model(neuron, seed, recurrent=True, delays=True) for seed in (0, 1))
    compiled, events = compile_model(model, weight_range=20.0), random_events(model)
    renewed = requantise(compiled, other)
    assert_same(emulate(requantise(renewed, model), events), emulate(compiled, events))
    assert renewed.placement == compiled.placement
    assert renewed.notes["layer0"].overflow == "unchecked"
    for ours, theirs in zip(dequantise(renewed, other).layers, other.layers, strict=True):
        np.testing.assert_allclose(ours.weights, theirs.weights, atol=0.1)


@pytest.mark.parametrize("neuron", MODELS)
def test_values_at_the_limits_are_held_and_those_beyond_are_counted(neuron):
    model = random_model(neuron, sizes=(3, 2), delays=True, initial_state=False)
    compiled = compile_model(model, weight_range=2 * np.abs(model.layers[0].weights).max())
    (limits,) = weight_limits(compiled)
    assert np.all(limits.weights >= 2 * np.abs(model.layers[0].weights).max(axis=1) * 0.999)
    full = changed(
        model,
        weights=lambda w: np.sign(w) * limits.weights[:, None],
        v_init=lambda v: v + min(limits.v_init, 1e6),
        i_init=lambda i: None if i is None else i + limits.i_init,
        delays=lambda d: 0 * d + limits.delays,
    )
    assert requantise(compiled, full).notes["layer0"].clipped_weights == 0
    beyond = requantise(compiled, changed(full, weights=lambda w: 1.01 * w))
    assert beyond.notes["layer0"].clipped_weights == 6
    with pytest.raises(InputError, match="delay in steps: 63"):
        requantise(compiled, changed(full, delays=lambda d: d + compiled.dt))


def test_requantise_refuses_what_the_structure_cannot_hold():
    model = random_model("lif", initial_state=False)
    compiled = compile_model(model)
    assert weight_limits(compiled)[0].v_init == compiled.clock_channels == 0
    for wrong, message in (
        (changed(model, v_init=lambda v: v + 0.2), "compiled to start from zero"),
        (changed(model, weights=lambda w: w * np.nan), "layer0: its weights hold NaN"),
        (random_model("lif", recurrent=True), "compile it afresh"),
        (random_model("qif"), "compile it afresh"),
    ):
        with pytest.raises(InputError, match=message):
            requantise(compiled, wrong)
    with pytest.raises(InputError, match="layer0: v_init holds NaN"):
        requantise(
            compile_model(random_model()), changed(random_model(), v_init=lambda v: v * np.nan)
        )


def test_inputs_go_to_the_nearest_step_in_order():
    compiled = compile_model(replace(random_model(), duration=3.15), recipe=Recipe(steps=32))
    times = np.array([[3.15, 0.26, 0.34, 0.04], [np.inf] * 4, [0.1, 0.1, np.inf, np.inf]])
    spikes = to_spikes(compiled, Events.from_padded(times, [[0, 2, 1, 5], [0] * 4, [3] * 4]))
    assert spikes.offsets.tolist() == [0, 4, 4, 6]
    assert spikes.steps.tolist() == [0, 3, 3, 31, 1, 1]
    assert spikes.neurons.tolist() == [5, 1, 2, 0, 3, 3]


@pytest.mark.parametrize(
    ("time", "channel", "message"),
    [
        (-0.1, 1, "outside the trial"),
        (3.2, 1, "outside the trial"),
        (np.nan, 1, "outside the trial"),
        (0.5, 6, "has channel 6"),
        (0.51, 0, "channel 0 fires twice in step 11.*no graded spikes"),
    ],
)
def test_bad_input_is_refused_by_sample(time, channel, message):
    compiled = compile_model(random_model(), with_target(graded_spikes=False))
    events = Events(np.array([0, 1, 3]), np.array([0.5, 0.5, time]), np.array([0, 0, channel]))
    with pytest.raises(InputError, match=f"sample 1: .*{message}"):
        to_spikes(compiled, events)


@pytest.mark.parametrize(
    ("offsets", "steps", "message"),
    [([0, 2], [3, 2], "sort"), ([0, 2], [3, 64], "has step 64"), ([0, 3], [1, 2], "offsets")],
)
def test_bad_spikes_are_refused(offsets, steps, message):
    spikes = Spikes(np.array(offsets), np.array(steps), np.zeros(2, int))
    with pytest.raises(InputError, match=message):
        check_inputs(compile_model(random_model()), spikes)


def test_prediction_goes_by_step_then_overshoot_then_index():
    compiled = compile_model(random_model())
    spikes = Spikes(np.array([0, 3, 3, 5]), np.array([4, 4, 5, 2, 2]), np.array([1, 2, 0, 1, 3]))
    measured = Measurement({"layer1": spikes}, {}, np.array([7, 8, 99, 5, 5]))
    assert predict(compiled, measured).tolist() == [2, -1, 1]
    assert predict(compiled, replace(measured, overshoot=None)).tolist() == [1, -1, 1]


def test_compiling_imports_neither_jax_nor_numba():
    code = "import sys, snnhw.compiler.compile; sys.exit(bool({'jax', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
