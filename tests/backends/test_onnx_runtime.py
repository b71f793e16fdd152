import dataclasses

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from support.model_files import refusal
from support.networks import MODELS, random_events, random_model
from support.stepping import assert_same

from snnhw.backends import onnx_runtime
from snnhw.backends.emulator import Emulator
from snnhw.backends.onnx_runtime import OnnxRuntime
from snnhw.compiler.compile import compile_model
from snnhw.compiler.onnx_graph import synapses
from snnhw.compiler.targets import load_target
from snnhw.errors import InputError
from snnhw.graph.inputs import to_spikes
from snnhw.graph.spike_parts import spike_part
from snnhw.graph.target import Imperfections, Recipe

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")


def assert_agree(compiled, inputs, chip_seed=0, first_trial=0):
    measurements = []
    for backend in (Emulator(chip_seed), OnnxRuntime(chip_seed)):
        with backend:
            backend.load(compiled)
            measurements.append(backend.run(inputs, first_trial=first_trial, read_state=True))
    assert_same(*measurements)
    return measurements[0]


def network(neuron, seed=0, target="loihi2", bits=None, repeats=False, **options):
    model = random_model(neuron, seed, **options)
    compiled = compile_model(model, target, Recipe(steps=32, weight_bits=bits))
    return compiled, to_spikes(compiled, random_events(model, 5, seed, repeats=repeats))


@pytest.mark.parametrize("neuron", MODELS)
@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**16),
    bits=st.sampled_from([4, 8]),
    sizes=st.lists(st.integers(2, 20), min_size=2, max_size=4),
    flags=st.fixed_dictionaries(
        dict.fromkeys(("recurrent", "delays", "extreme", "repeats"), st.booleans())
    ),
)
def test_random_networks_give_the_emulators_spikes(neuron, seed, bits, sizes, flags):
    try:
        compiled, inputs = network(neuron, seed, bits=bits, sizes=sizes, **flags)
    except InputError:  # the compiler refuses the most extreme weights
        reject()
    assert_agree(compiled, inputs)


@pytest.mark.parametrize("neuron", MODELS)
def test_weights_at_the_limits_saturate_alike(neuron):
    compiled, inputs = network(neuron, sizes=(40, 9, 4), repeats=True, initial_state=False)
    rng = np.random.default_rng(0)
    projections = tuple(
        dataclasses.replace(p, weights=rng.choice([-127, 127], p.weights.shape), exponent=8)
        for p in compiled.projections
    )
    measurement = assert_agree(dataclasses.replace(compiled, projections=projections), inputs)
    assert measurement.saturations["layer0"] > 0
    assert len(measurement.spikes["layer1"].steps) > 0


@pytest.mark.parametrize("neuron", MODELS)
def test_imperfect_chip_is_the_same_chip(neuron):
    flaws = Imperfections(**dict.fromkeys(Imperfections.model_fields, 0.15))
    target = load_target("loihi2").model_copy(update={"imperfections": flaws})
    compiled, inputs = network(neuron, target=target, recurrent=True)
    first = assert_agree(compiled, inputs, chip_seed=3, first_trial=2**31 - 2)
    second = assert_agree(compiled, inputs, chip_seed=4)
    assert not np.array_equal(first.spikes["layer0"].steps, second.spikes["layer0"].steps)


def test_nine_bit_weights():
    assert_agree(*network("lif", target="loihi1", bits=9))


@pytest.mark.parametrize("dense_cells", [0, 2**25])
def test_sparse_weights_either_way(monkeypatch, dense_cells):
    monkeypatch.setattr(synapses, "_MAX_DENSE_CELLS", dense_cells)
    compiled, inputs = network("lif", recurrent=True, delays=True)
    projections = tuple(dataclasses.replace(p, weights=p.entries()) for p in compiled.projections)
    assert_agree(dataclasses.replace(compiled, projections=projections), inputs)


@pytest.mark.parametrize("starts", [(1, 1), (1, 2), (3, 4)])
def test_cycle_through_two_layers(starts):
    compiled, inputs = network("theta", sizes=(6, 5, 5), delays=True)
    back = dataclasses.replace(compiled.projections[1], source="layer1", target="layer0")
    populations = tuple(
        dataclasses.replace(population, start=start)
        for population, start in zip(compiled.populations, starts, strict=True)
    )
    projections = (*compiled.projections, back)
    assert_agree(
        dataclasses.replace(compiled, populations=populations, projections=projections), inputs
    )


def test_batch_size_does_not_matter(monkeypatch):
    monkeypatch.setattr(onnx_runtime, "_CELLS_A_CALL", 1300)
    compiled, inputs = network("qif")
    assert_agree(compiled, inputs)
    assert_agree(compiled, spike_part(inputs, 0, 0))


def test_unreadable_state_is_refused():
    target = load_target("loihi2").model_copy(update={"readable_state": False})
    compiled, inputs = network("theta", target=target)
    backend = OnnxRuntime()
    backend.load(compiled)
    assert "readable_state" in refusal(backend.run, inputs, read_state=True)
