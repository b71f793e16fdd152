"""The backends `c` and `cortex-m4` against the emulator."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.blobs import blob_network, blobs
from support.cores import assert_same
from support.endless import STORED, cut, heard, whistles
from support.firmware import WITH_GCC, sanitized, with_arm  # noqa: F401
from support.graphs import mixed_graph
from support.networks import causal, random_graph, random_model, with_graded_input

import snnhw
from snnhw.backends.firmware import rasters
from snnhw.firmware.runner import Runner
from snnhw.firmware.source import firmware_of
from snnhw.firmware.toolchains import HOST
from snnhw.graph.compiled import CLOCK
from snnhw.graph.ends import readout_of
from snnhw.graph.readouts.base import Quantity
from snnhw.graph.readouts.voltage import Voltage
from snnhw.scoring.classify import listed_output
from snnhw.verification.probes import random_inputs

pytestmark = WITH_GCC
BACKENDS = ["c", pytest.param("cortex-m4", marks=with_arm)]


def agree(compiled, inputs, backend="c"):
    with snnhw.open_backend(compiled) as emulator, snnhw.open_backend(compiled, backend) as chip:
        expected = emulator.run(inputs, read_state=True)
        assert_same(expected, chip.run(inputs, read_state=True), compiled)
    return expected


def test_a_graph_of_every_built_in_neuron():
    compiled = snnhw.compile(mixed_graph(), steps=32)
    assert len(agree(compiled, random_inputs(compiled, 3)).spikes["layer1"].steps)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "target"), [("c", "loihi2"), pytest.param("cortex-m4", "noisy20", marks=with_arm)]
)
def test_it_passes_the_conformance_suite(cli, backend, target, monkeypatch):
    monkeypatch.delenv("CFLAGS")
    done = cli("conformance", backend, "--target", target)
    assert (done.status, done.out.strip()) == (0, "66 of 66 checks passed")


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 9), st.booleans())
def test_graphs_with_any_starts_and_weights_of_any_width(seed, bits, graded):
    def narrowed(p):
        dense = isinstance(p.weights, np.ndarray)
        return replace(p, weights=p.weights * 2 >> 9 - bits, exponent=9 - bits) if dense else p

    compiled = (causal if seed % 2 else replace)(random_graph(seed))
    compiled = replace(compiled, projections=tuple(map(narrowed, compiled.projections)))
    agree(*with_graded_input(compiled, seed) if graded else (compiled, random_inputs(compiled, 3)))


@pytest.mark.slow
@pytest.mark.parametrize("neuron", ["theta", "qif", "lif"])
def test_the_largest_weights_and_counts_saturate_as_in_the_emulator(neuron):
    compiled = snnhw.compile(random_model(neuron, 0, (30, 9, 4), recurrent=True), steps=32)
    rng = np.random.default_rng(0)
    projections = tuple(
        replace(p, weights=np.int32(127 * rng.choice((1, -1), p.weights.shape)), exponent=8)
        for p in compiled.projections
        if p.source != CLOCK
    )
    raster = rng.integers(0, 3, (3, 32, 30)) * (rng.random((3, 32, 1)) < 0.6)
    raster[0, 5] = 32767  # whose sum wraps round
    measured = agree(replace(compiled, projections=projections), snnhw.Spikes.from_raster(raster))
    assert sum(measured.saturations.values()) > 20


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_users_own_neuron_with_every_function_and_names_that_c_reserves(backend):
    neuron = snnhw.CustomNeuron(
        name="odd",
        state={"int": 0.0, "signed": 0.5},
        parameters={"static": 0.8},
        step="int = static * int + input - 0.1 * int * signed + 0.1 * sin(3 * int); "
        "signed = sqrt(abs(int) + 0.1) * exp(-abs(signed)) / (2 + cos(int))",
        spike="int > 1",
        reset="int = where(signed > 0.2, 0, -0.2)",
    )
    rng = np.random.default_rng(0)
    layer = snnhw.Layer(rng.normal(0.4, 0.4, (9, 6)), np.zeros(9))
    compiled = snnhw.compile(snnhw.Network((layer,), neuron, 24.0, steps=24))
    raster = rng.random((4, 24, 6)) < 0.2
    strong = raster * np.array([1, 1, 30, 3000])[:, None, None]
    measured = agree(compiled, snnhw.Spikes.from_raster(strong), backend)
    assert len(measured.spikes["layer0"].steps) > 20
    assert measured.saturations["layer0"]


@pytest.mark.slow
def test_a_convolution_stores_each_kernel_once():
    keys = {"kind": "convolution", "image": (1, 20, 20)}
    kernels = np.random.default_rng(0).normal(0.5, 1, (2, 1, 3, 3))
    layer = snnhw.Layer(
        None, np.zeros(648), projections=(snnhw.Projection("input", kernels, None, keys),)
    )
    compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), 4.0), steps=16)
    assert len(agree(compiled, random_inputs(compiled, 2)).spikes["layer0"].steps)
    synapses = len(compiled.projections[0].entries().values)
    assert firmware_of(compiled).declared.table_bytes["the weights into layer0"] < synapses / 2


@pytest.mark.parametrize("bits", [2, 3, 5, 8])
def test_weights_take_their_bit_width(bits):
    compiled = snnhw.compile(random_model("theta", 0, (40, 32, 8)), weight_bits=bits)
    stored = firmware_of(compiled).declared.table_bytes["the weights into layer0"]
    assert stored <= 40 * 32 * bits / 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("neuron", "readout"),
    [
        ("theta", "first_spike"),
        ("lif", "count"),
        ("qif", "times"),
        ("qif", "voltage"),
        ("lif", Voltage(quantities=[Quantity(name=x, offset=3e5, scale=9e4) for x in "abcd"])),
    ],
)
def test_a_read_out_in_integers_gives_the_hosts_answers(neuron, readout):
    net = replace(random_model(neuron, 1, (12, 9, 4)), readout=readout)
    inputs = random_inputs(compiled := snnhw.compile(net, steps=24), 60)
    output = listed_output(compiled, snnhw.open_backend(compiled).run(inputs, read_state=True))
    with Runner(firmware := firmware_of(compiled), HOST) as runner:
        assert runner.self_test().passed
        last = runner.steps(rasters(inputs, firmware.steps, 12))["steps"][:, -1]
    scores, rule = np.ldexp(last["scores"], -firmware.readout.shift), readout_of(compiled)
    if rule.quantities:
        np.testing.assert_allclose(scores, rule.predict(output), rtol=1e-7)
        return
    expected = rule.scores(output)
    np.testing.assert_allclose(scores[expected > -np.inf], expected[expected > -np.inf], 1e-4, 1e-6)
    assert last["answer"].tolist() == rule.decide(output).tolist()
    assert len(set(last["answer"])) > 1


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_stream_in_any_chunks(backend):
    compiled = snnhw.read_compiled(STORED / "detector-compiled.onnx")
    sound = whistles(4, 0)[0]
    scores, events = heard(compiled, cut(sound, [0, 0.001, 0.3, 0.31, 0.9]), backend)
    expected = heard(compiled, [sound])
    np.testing.assert_array_equal(scores, expected[0])
    assert events == expected[1] != []


@pytest.mark.slow
def test_training_in_the_loop_gives_the_emulators_weights(monkeypatch, tmp_path):
    monkeypatch.setenv("CFLAGS", "-O0")
    net, keys = blob_network(data := blobs()), {"epochs": 1, "progress": False, "steps": 32}
    for name in "emulator", "c":
        checkpoint = tmp_path / f"{name}.npz"
        snnhw.finetune(net, data, backend=name, calibrate=False, checkpoint=checkpoint, **keys)
    with np.load(tmp_path / "emulator.npz") as emulated, np.load(tmp_path / "c.npz") as built:
        np.testing.assert_array_equal(built["arr_0"], emulated["arr_0"])
        assert not np.array_equal(built["arr_0"], net.layers[0].weights)
        assert built["arr_0"].shape == net.layers[0].weights.shape


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
def test_it_serves_verify_check_and_the_plugin(backend, cli, tmp_path, emulated_chip):
    snnhw.write_compiled(snnhw.compile(random_model()), path := tmp_path / "compiled.onnx")
    assert f"{backend} matches" in cli("verify", path, "--backend", backend).out
    assert json.loads(cli("check", path, "--backend", backend, "--json").out)["passed"]
    emulated_chip(path).assert_backends_agree(backend)


def test_a_missing_tool_is_named_with_its_package(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "apt install gcc;" in cli("conformance", "c").err
    done = cli("conformance", "cortex-m4")
    assert (done.status, "apt install gcc-arm-none-eabi qemu-system-arm" in done.err) == (2, True)


def test_a_firmware_that_was_killed_is_an_error_and_then_starts_again():
    inputs = random_inputs(compiled := snnhw.compile(random_model(), steps=16), 2)
    with snnhw.open_backend(compiled, "c") as chip:
        expected = chip.run(inputs)
        chip._runner._process.kill()
        with pytest.raises(snnhw.BackendError, match="the firmware ended with status -9"):
            chip.run(inputs)
        assert_same(expected, chip.run(inputs), compiled)
