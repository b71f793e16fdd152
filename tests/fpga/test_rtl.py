"""The generated Verilog, in Verilator, against the emulator."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from support.blobs import blob_network, blobs
from support.cores import SMALL, SMALL_FILE, WITH_TOOLS, assert_same
from support.networks import causal, random_graph, random_model, with_graded_input

import snnhw
from snnhw.backends.core.rtl import Rtl
from snnhw.compiler.cost import Meter
from snnhw.fpga.protocol import MOST_COMMANDS
from snnhw.graph.chunks import steps_of
from snnhw.graph.compiled import CLOCK
from snnhw.graph.spike_parts import spike_part
from snnhw.verification.probes import random_inputs

pytestmark = [*WITH_TOOLS, pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")]
EXPORTS = SMALL_FILE.parents[1] / "nir" / "exports"


@pytest.fixture(scope="module")
def core():
    with Rtl() as opened:
        yield opened


def agree(core, compiled, inputs):
    core.load(compiled)
    with snnhw.open_backend(compiled) as emulator:
        assert_same(emulator.run_until_output(inputs), core.run_until_output(inputs), compiled)
        expected = emulator.run(inputs, read_state=True)
    assert_same(expected, core.run(inputs, read_state=True), compiled)
    return expected


def test_it_passes_the_conformance_suite(core, cli):
    done = cli("conformance", "rtl", "--target", SMALL_FILE)
    assert (done.status, done.out.strip()) == (0, "50 of 50 checks passed")


@pytest.mark.parametrize("neuron", ["theta", "qif", "lif"])
@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.integers(2, 8), st.integers(12, 48))
def test_networks_with_extreme_weights(core, neuron, seed, recurrent, delays, bits, steps):
    sizes = np.random.default_rng(seed).integers(1, 24, 3).tolist()
    net = random_model(neuron, seed, sizes, recurrent=recurrent, delays=delays, extreme=True)
    try:
        compiled = snnhw.compile(net, SMALL, steps=steps, weight_bits=bits)
    except snnhw.InputError:
        reject()
    agree(core, compiled, random_inputs(compiled, 3, seed))


@pytest.mark.parametrize("neuron", ["theta", "qif", "lif"])
@pytest.mark.parametrize("signs", [(1,), (-1,), (1, -1)])
def test_the_largest_weights_saturate_as_in_the_emulator(core, neuron, signs):
    compiled = snnhw.compile(random_model(neuron, 0, (30, 9, 4), recurrent=True), SMALL, steps=32)
    rng = np.random.default_rng(0)
    projections = tuple(
        replace(p, weights=np.int32(127 * rng.choice(signs, p.weights.shape)), exponent=8)
        for p in compiled.projections
        if p.source != CLOCK
    )
    compiled = replace(compiled, projections=projections)
    raster = rng.integers(0, 3, (3, 32, 30)) * (rng.random((3, 32, 1)) < 0.6)
    assert sum(agree(core, compiled, snnhw.Spikes.from_raster(raster)).saturations.values()) > 20


@given(st.integers(0, 10**6))
def test_graphs_with_skips_cycles_and_repeated_edges(core, seed):
    compiled = replace(random_graph(seed), target=SMALL)
    agree(core, compiled, random_inputs(compiled, 3, seed))


@given(st.integers(0, 10**6))
def test_graded_input_is_rounded_once_for_each_projection(core, seed):
    agree(core, *with_graded_input(replace(random_graph(seed), target=SMALL), seed))


@given(st.integers(0, 10**6), st.booleans())
def test_two_streams_in_turn_and_in_any_chunks(core, seed, graded):
    """The core keeps one stream's state, and must be given the other's."""
    compiled, rng = causal(replace(random_graph(seed), target=SMALL)), np.random.default_rng(seed)
    inputs = random_inputs(long := replace(compiled, steps=400), 2, seed)
    if graded:
        long, inputs = with_graded_input(long, seed)
    core.load(compiled := replace(long, steps=compiled.steps))
    emulator, states, done = snnhw.open_backend(compiled), [[None, None], [None, None]], [0, 0]
    for stream, steps in zip(
        rng.integers(0, 2, 9), rng.permutation([1, 1, 1, 2, 3, 7, 9, 30, 300]), strict=True
    ):
        chunk = steps_of(spike_part(inputs, stream, 1), done[stream], done[stream] + steps)
        (expected, ours), (found, theirs) = (
            chip.run_chunk(chunk, steps, state)
            for chip, state in zip((emulator, core), states[stream], strict=True)
        )
        assert_same(replace(expected, state={"c": expected.state["c"]}), found, compiled)
        states[stream], done[stream] = (ours, theirs), done[stream] + steps
    agree(core, compiled, steps_of(spike_part(inputs, 0, 1), 0, compiled.steps))


def test_a_stream_that_goes_on_sends_only_its_new_input(core):
    core.load(compiled := causal(replace(random_graph(1), target=SMALL)))
    state = core.run_chunk(spike_part(random_inputs(compiled, 1), 0, 1), compiled.steps)[1]
    before = core.traffic["sent"]
    core.run_chunk(snnhw.Spikes.from_raster([[[1, 0, 0, 0, 0, 0, 0]]]), 1, state)
    assert core.traffic["sent"] - before < 40


def test_no_spike_is_lost_when_every_neuron_fires_in_every_step(core):
    size = SMALL.neurons_per_core
    layer = snnhw.Layer(np.ones((size, 1)), np.zeros(size))
    compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), 4.0), SMALL, steps=20)
    (own,) = compiled.populations
    eager = {"vth": np.zeros(size, np.int32), "bias_mant": np.ones(size, np.int32)}
    compiled = replace(compiled, populations=(replace(own, parameters=own.parameters | eager),))
    measured = agree(core, compiled, random_inputs(compiled, 2))
    assert len(measured.spikes["layer0"].steps) == 2 * compiled.steps * size


def test_a_sample_may_span_many_frames(core):
    compiled = snnhw.compile(random_model("lif", 1, (100, 9, 4)), SMALL, steps=64)
    raster = np.random.default_rng(0).random((3, 64, 100)) < np.c_[[0.9, 0.01, 0.5]][..., None]
    assert raster[0].sum() > 2 * MOST_COMMANDS
    agree(core, compiled, snnhw.Spikes.from_raster(raster))


def test_an_import_that_resets_by_subtraction(core):
    raster = np.load(EXPORTS / "snntorch-leaky.npz")["input"]
    keys = {"tool": "snntorch", "dt": 1e-4, "data": raster}
    compiled = snnhw.compile(EXPORTS / "snntorch-leaky.nir", SMALL, **keys)
    assert compiled.populations[0].model == "subtracting_lif"
    assert len(agree(core, compiled, snnhw.encode(compiled, raster)).spikes[compiled.output].steps)


@pytest.mark.parametrize("neuron", ["theta", "qif", "lif"])
@pytest.mark.parametrize("early", [False, True])
def test_the_cycles_that_inspect_gives_are_those_that_the_core_counts(core, neuron, early):
    net = random_model(neuron, 2, recurrent=True, delays=True)
    core.load(compiled := snnhw.compile(net, SMALL, steps=64))
    inputs = snnhw.Spikes.from_raster(np.random.default_rng(0).random((8, 64, 6)) < 0.01)
    whole = core.run(inputs)
    assert len(whole.spikes[compiled.output].steps)
    assert not any(whole.saturations.values())
    (core.run_until_output if early else core.run)(inputs)
    assert Meter(compiled).cost(inputs, whole, until_output=early).cycles == core.cycles.sum()


def test_the_cycles_of_graded_input_are_counted_too(core):
    compiled = snnhw.compile(random_model("lif", 2), SMALL)
    projections = replace(compiled.projections[0]), *compiled.projections
    compiled, inputs = with_graded_input(replace(compiled, projections=projections), 0, 20)
    whole = agree(core, compiled, inputs)
    assert not any(whole.saturations.values())
    assert Meter(compiled).cost(inputs, whole).cycles == core.cycles.sum()


def test_an_update_sends_only_what_changed(core):
    core.load(compiled := snnhw.compile(random_model("theta", 0, (100, 40, 4)), SMALL))
    first, *others = compiled.projections
    weights = first.weights.copy()
    weights[3, 7] = -weights[3, 7] or 1
    before = core.traffic["sent"]
    core.update(
        changed := replace(compiled, projections=(replace(first, weights=weights), *others))
    )
    assert core.traffic["sent"] - before < 40
    inputs = random_inputs(changed, 4)
    assert_same(snnhw.open_backend(changed).run(inputs), core.run(inputs), changed)


def test_training_in_the_loop_gives_the_emulators_weights(core, tmp_path):
    data = blobs()
    net, keys = blob_network(data), {"epochs": 1, "progress": False, "steps": 32}
    keys["calibrate"] = False
    for name, backend in {"emulator.npz": None, "rtl.npz": core}.items():
        snnhw.finetune(net, data, SMALL, backend=backend, checkpoint=tmp_path / name, **keys)
    with np.load(tmp_path / "emulator.npz") as emulated, np.load(tmp_path / "rtl.npz") as simulated:
        np.testing.assert_equal(dict(simulated), dict(emulated))
        assert not np.array_equal(simulated["arr_0"], net.layers[0].weights)
        assert simulated["arr_0"].shape == net.layers[0].weights.shape


def test_it_serves_verify_check_and_the_plugin(core, cli, tmp_path, emulated_chip):
    snnhw.write_compiled(snnhw.compile(random_model(), SMALL), path := tmp_path / "compiled.onnx")
    assert "rtl matches" in cli("verify", path, "--backend", "rtl").out
    assert json.loads(cli("check", path, "--fits", "--backend", "rtl", "--json").out)["passed"]
    emulated_chip(path).assert_backends_agree("rtl")
