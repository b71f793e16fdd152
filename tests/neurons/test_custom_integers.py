"""A neuron's equations in integers: how exact they are, where they run, and what verify catches."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from support.cores import WITH_TOOLS
from support.equations import (
    PUBLISHED,
    published,
    random_events,
    random_keys,
    small_network,
    worst_errors,
)

import snnhw
from snnhw.backends import kit
from snnhw.backends.lava.install import lava_problem
from snnhw.compiler.compile import compile_model
from snnhw.compiler.requantise import requantise
from snnhw.compiler.summary import summarise
from snnhw.errors import quietly
from snnhw.graph.inputs import to_spikes
from snnhw.graph.network import in_numpy
from snnhw.integer.arithmetic import NUMPY
from snnhw.neurons.custom import fixed_point, functions
from snnhw.verification.fidelity import compare_with_model

STORED = Path(__file__).parents[1] / "data" / "formats"
DT = 0.008
needs_lava = pytest.mark.skipif(bool(lava_problem()), reason=str(lava_problem()))


def deployed(name, target="loihi2"):
    neuron = published(name)
    net = small_network(neuron, dt=DT, weight=0.4 * neuron.usual_weight(DT))
    compiled = compile_model(net, target, profile=random_events(net, 50, 1))
    return net, compiled, to_spikes(compiled, random_events(net, 8, 2))


def assert_same_run(compiled, inputs, backend):
    with snnhw.open_backend(compiled, backend) as chip:
        found = chip.run(inputs, read_state=True)
    expected = snnhw.open_backend(compiled).run(inputs, read_state=True)
    assert found.saturations == expected.saturations
    for layer in compiled.populations:
        rasters = (
            x.spikes[layer.name].raster(compiled.steps, layer.size) for x in (found, expected)
        )
        np.testing.assert_array_equal(*rasters)
        np.testing.assert_equal(dict(found.state[layer.name]), dict(expected.state[layer.name]))


def test_the_functions_are_within_their_error_for_any_argument():
    x = np.unique(np.r_[1:70_000, np.random.default_rng(0).integers(1, functions.FULL, 200_000)])

    def close(found, expected):
        np.testing.assert_allclose(found, expected, rtol=functions.ERROR, atol=2)

    close(functions.square_root(NUMPY, x), np.sqrt(x / 2**23) * 2**21)
    for sign in (1, -1):
        waves = functions.sine(NUMPY, sign * x) / 2**21, np.sin(sign * 2 * np.pi * x / 2**16)
        np.testing.assert_allclose(*waves, atol=functions.ERROR)
        inverse, over = functions.reciprocal(NUMPY, sign * x, 15)
        np.testing.assert_array_equal(over, x < 2**7)
        close(inverse[~over], sign * 2**28 / x[~over])
        power, over = functions.power_of_two(NUMPY, sign * x, -10)
        np.testing.assert_array_equal(over, sign * x >= 13 * 2**16)
        close(power[~over], 2 ** (sign * x[~over] / 2**16 + 10))


@pytest.mark.slow
def test_random_equations_are_within_their_stated_error_or_refused():
    compiled_ones = 0
    for seed in range(2, 12):
        keys = random_keys(seed)
        try:
            net = small_network(snnhw.CustomNeuron(**keys), seed)
            with quietly():
                compiled = compile_model(net, profile=random_events(net, 50, 1))
        except snnhw.SnnhwError as error:
            assert "column" in str(error)  # noqa: PT017
            continue
        inputs, compiled_ones = to_spikes(compiled, random_events(net, 8, 2)), compiled_ones + 1
        assert worst_errors(keys, compiled, inputs).max() <= 1
        assert compare_with_model(compiled, net, inputs).passed
        assert_same_run(compiled, inputs, "onnxruntime")
    assert compiled_ones >= 7


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_neuron_is_verified_and_its_registers_are_stated(name):
    net, compiled, inputs = deployed(name)
    found = compare_with_model(compiled, net, inputs)
    assert found.passed
    assert all(x.compiled_spikes > 10 and not x.saturated for x in found.layers)
    assert worst_errors(PUBLISHED[name], compiled, inputs).max() <= 1
    registers = summarise(compiled)["layers"][0]["registers"]
    assert [(x["name"], x["bits"]) for x in registers] == [(x, 24) for x in net.neuron.state]
    assert all(x["error"] < 0.01 * x["holds"] for x in registers)


@pytest.mark.parametrize("name", PUBLISHED)
def test_verify_catches_any_constant_that_is_two_percent_off(name):
    net, compiled, inputs = deployed(name)
    first, *others = compiled.populations
    keys = [k for k, x in first.parameters.items() if np.abs(x).min() > 100]
    missed = []
    for key in keys:
        wrong = {**first.parameters, key: (first.parameters[key] * 0.98).astype(np.int32)}
        planted = replace(compiled, populations=(replace(first, parameters=wrong), *others))
        ends = [
            snnhw.open_backend(x).run(inputs, read_state=True).state for x in (compiled, planted)
        ]
        matters = any(np.any(x != ends[1]["layer0"][k]) for k, x in ends[0]["layer0"].items())
        if matters and compare_with_model(planted, net, inputs).passed:
            missed.append(key)
    assert len(keys) > 8
    assert not missed


def test_verify_catches_a_fault_in_the_lowering_itself(monkeypatch):
    monkeypatch.setattr(functions, "_POWER_OF_TWO", (2097152, 1353270, 506681, 108517, 28669))
    net, compiled, inputs = deployed("adex")
    assert not compare_with_model(compiled, net, inputs).passed
    monkeypatch.undo()
    right = fixed_point.coefficient
    monkeypatch.setattr(fixed_point, "coefficient", lambda n, x, w: right(n, 0.99 * x, w))
    net, compiled, inputs = deployed("alif")
    assert not compare_with_model(compiled, net, inputs).passed


def test_input_beyond_the_profile_saturates_and_is_counted():
    net = small_network(published("alif"), dt=DT)
    few = snnhw.Events.from_padded(np.zeros((1, 1)), np.zeros((1, 1), int))
    with quietly():
        compiled = compile_model(net, profile=few)
    flood = snnhw.Spikes.from_raster(np.ones((1, net.steps, net.inputs), np.int32))
    assert snnhw.open_backend(compiled).run(flood).saturations["layer0"] > 0


def test_it_is_said_where_the_ranges_are_guessed_or_a_chip_lacks_a_flaw():
    net = small_network(replace(published("alif"), time_constants=[]), dt=DT)
    with pytest.warns(snnhw.SnnhwWarning) as said:
        snnhw.compile(net, "mismatch20")
    text = " ".join(str(x.message) for x in said)
    assert "guessed from random spikes; give data" in text
    assert "give time_constants" in text


def test_a_target_that_cannot_run_it_names_one_that_can():
    with pytest.raises(snnhw.SnnhwError, match=r"neuron model: alif .*such as loihi2"):
        deployed("alif", "loihi1")


def test_mismatch_scales_its_time_constants():
    net, compiled, _ = deployed("alif")
    first = compiled.populations[0]
    step, widths = kit.STEPS[first.model], kit.Widths.of(compiled.target)
    slower = replace(net.neuron, parameters=net.neuron.parameters | {"tau": 0.08, "tau_a": 0.8})
    expected = requantise(compiled, replace(net, neuron=slower))
    for key, values in step.mismatched(first, np.full(6, 2.0), widths).items():
        np.testing.assert_array_equal(values, expected.populations[0].parameters[key])


@pytest.mark.parametrize("backend", ["onnxruntime", pytest.param("lava-batched", marks=needs_lava)])
def test_an_imperfect_chip_is_the_same_on_other_backends(backend):
    _, compiled, inputs = deployed("izhikevich", "noisy20")
    assert_same_run(compiled, inputs, backend)


@WITH_TOOLS[0]
@WITH_TOOLS[1]
def test_the_core_gets_a_pipeline_for_it():
    assert_same_run(*deployed("alif", "ecp5")[1:], "rtl")


@pytest.mark.slow
@needs_lava
def test_every_operation_is_the_same_in_lava():
    compiled = snnhw.read_compiled(STORED / "custom-compiled-v2.onnx")
    raster = np.random.default_rng(0).random((3, compiled.steps, compiled.inputs)) < 0.15
    assert_same_run(compiled, snnhw.Spikes.from_raster(raster), "lava")


def test_stored_files_still_give_what_their_own_graph_computes():
    """The file's graph is the step as it was lowered then, and the emulator derives it anew."""
    compiled = snnhw.read_compiled(path := STORED / "custom-compiled-v2.onnx")
    raster = np.random.default_rng(0).random((20, compiled.steps, compiled.inputs)) < 0.15
    session = onnxruntime.InferenceSession(path)
    stored = session.run(["output_spikes"], {"input_spikes": raster.astype(np.int32)})[0]
    inputs = snnhw.Spikes.from_raster(raster)
    found = snnhw.open_backend(compiled).run(inputs).spikes[compiled.output]
    assert stored.sum() > 100
    np.testing.assert_array_equal(found.raster(compiled.steps, 4), stored)
    net = snnhw.load(STORED / "custom-model-v2.onnx")
    assert compare_with_model(compiled, in_numpy(net), inputs).passed
