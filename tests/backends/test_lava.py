import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from support import networks
from support.graphs import changed
from support.stepping import assert_same
from support.workers import (
    all_ended,
    descriptors,
    halved,
    named_memory,
    register,
    session_members,
    small_network,
)

from snnhw.backends.lava.install import lava_problem
from snnhw.backends.registry import create_backend, open_backend
from snnhw.backends.remote import wire
from snnhw.compiler.compile import compile_model
from snnhw.compiler.targets import load_target
from snnhw.compiler.wiring import Wiring
from snnhw.errors import BackendError, SnnhwWarning
from snnhw.formats.plain import to_plain
from snnhw.graph.compiled import Population, Projection
from snnhw.graph.network import INPUT
from snnhw.graph.target import Imperfections, Recipe
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.stepped_lif.settings import SteppedLIF
from snnhw.verification.backends import compare
from snnhw.verification.conformance import check_conformance
from snnhw.verification.probes import random_inputs

pytestmark = pytest.mark.skipif(bool(lava_problem()), reason=str(lava_problem()))
linux = pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc")
FLAWED = load_target("loihi2").model_copy(
    update={"imperfections": Imperfections(**dict.fromkeys(Imperfections.model_fields, 0.2))}
)


@pytest.fixture(scope="module", params=["lava", "lava-batched"])
def lava(request):
    with create_backend(request.param, chip_seed=3, restarts=0) as backend:
        yield backend


def assert_like_the_emulator(lava, compiled, samples=3):
    inputs, options = (
        random_inputs(compiled, samples),
        {"first_trial": 2**31 - 2, "read_state": True},
    )
    with open_backend(compiled, chip_seed=3) as emulator:
        expected = emulator.run(inputs, **options)
    lava.load(compiled)
    found = lava.run(inputs, **options)
    assert compare(expected, found).passed, compare(expected, found, compiled).describe()
    uncounted = {p.name for p in compiled.populations if p.model == "lif" and lava._name == "lava"}
    assert found.saturations.keys() >= expected.saturations.keys() - uncounted
    assert_same(expected, replace(found, saturations=expected.saturations | found.saturations))
    return expected


def busiest_child(worker):
    """One of Lava's processes: the worker's guard has a single thread."""
    children = set(session_members(worker)) - {worker}
    return max(children, key=lambda pid: len(os.listdir(f"/proc/{pid}/task")))


def tangle(kinds=2):
    """What imports bring: biases, unequal neurons, sparse, delayed, skipping and backward edges."""
    rng = np.random.default_rng(1)

    def layer(name, size, start, kinds):
        kind, ones = np.arange(size) % kinds, np.ones(size, int)
        values = {"du": 3000 * kind // kinds, "dv": 300 * ones, "vth": 200 + 10 * kind}
        values |= {
            "bias_mant": 900 * ones,
            "bias_exp": 2 + kind % 2,
            "u0": 0 * ones,
            "v0": 0 * ones,
        }
        parameters = {key: value.astype(np.int32) for key, value in values.items()}
        return Population(name, "lif", size, start, parameters, np.ones(size))

    def edge(source, target, shape, sparse=False, delays=None):
        dense = Projection(source, target, rng.integers(-60, 90, shape) * (rng.random(shape) < 0.7))
        return replace(dense, weights=dense.entries() if sparse else dense.weights, delays=delays)

    projections = (
        edge(INPUT, "a", (8, 6), sparse=True),
        edge("a", "b", (3, 8), sparse=True, delays=np.array([0, 1, 0, 2, 0, 6, 0, 17])),
        edge("b", "a", (8, 3)),
    )
    layers = layer("a", 8, 1, kinds), layer("b", 3, 4, 1)
    frame = replace(small_network("lif"), steps=12, output="b", placement=(), notes={})
    return replace(frame, populations=layers, projections=projections)


@pytest.mark.parametrize("neuron", networks.MODELS)
@pytest.mark.slow
def test_recurrent_networks_with_delays_match_the_emulator(lava, neuron):
    assert_like_the_emulator(lava, small_network(neuron, recurrent=True, delays=True), 2)


@pytest.mark.slow
@pytest.mark.parametrize("lava", ["lava"], indirect=True)
def test_a_lif_with_a_tau_syn_of_its_own_matches_the_emulator(lava):
    net = networks.random_model("lif")
    net = changed(replace(net, neuron=LIF(tau_syn=0.3)), 1, neuron=LIF(tau_syn=1.0))
    expected = assert_like_the_emulator(lava, compile_model(net, recipe=Recipe(steps=24)), 2)
    assert all(len(own.steps) for own in expected.spikes.values())


def test_a_chip_with_every_imperfection_matches_the_emulator(lava):
    assert_like_the_emulator(lava, small_network("lif", FLAWED), 4)


def test_saturations_are_counted_alike(lava):
    compiled = small_network()
    narrow = compiled.target.model_copy(update={"accumulator_bits": 8})
    expected = assert_like_the_emulator(lava, replace(compiled, target=narrow))
    assert sum(expected.saturations.values()) > 0


@pytest.mark.parametrize(
    ("neuron", "delay", "unconfirmed"),
    [
        (SteppedLIF(current_decay=0.02, gain=0.02), 3, []),  # a current that lingers
        (SteppedLIF(voltage_decay=1.0, bias=1.2, gain=-0.3), 3, ["initial values"]),  # never rests
        (SteppedLIF(current_decay=0.3, bias=0.3, gain=0.1), 22, []),  # held for most of its period
    ],
)
@pytest.mark.slow
def test_holds_keep_samples_apart(neuron, delay, unconfirmed):
    net = networks.random_model("lif", 0, (6, 7, 4), recurrent=True)
    late = np.arange(7) % 2 * delay * 0.5
    compiled = compile_model(changed(replace(net, neuron=neuron, dt=0.5), 1, delays=late))
    assert Wiring.of(compiled).unconfirmed() == unconfirmed
    with create_backend("lava", restarts=0) as lava:
        assert_like_the_emulator(lava, compiled)


def test_layers_that_no_synapse_joins_still_run(lava):
    network = tangle(kinds=1)
    assert_like_the_emulator(lava, replace(network, projections=network.projections[:1]))


def test_no_sample_leaks_into_the_next_in_a_tangled_network(lava):
    assert_like_the_emulator(lava, tangle())


@pytest.mark.slow
def test_very_unequal_neurons_share_a_process_with_a_warning():
    with create_backend("lava") as lava, pytest.warns(SnnhwWarning, match="8 kinds of neuron"):
        assert_like_the_emulator(lava, tangle(kinds=8))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("neuron", networks.MODELS)
def test_extreme_random_networks_match_the_emulator(lava, neuron, seed):
    model = networks.random_model(neuron, seed, recurrent=bool(seed), delays=not seed, extreme=True)
    assert_like_the_emulator(
        lava, compile_model(model, FLAWED if seed else "loihi2", Recipe(steps=64))
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lava", "lava-batched"])
def test_lava_conforms(name):
    result = check_conformance(name, target="loihi1" if name == "lava" else "noisy20")
    assert result.passed, result


@linux
def test_updates_restart_nothing_and_large_batches_are_split():
    compiled = small_network(target=FLAWED)
    inputs = random_inputs(compiled, 1100)
    with open_backend(compiled, "lava-batched") as lava:
        before = {pid: descriptors(pid) for pid in session_members(lava.pid)}
        for _ in range(20):
            lava.update(halved(compiled))
        found = lava.run(inputs, read_state=True)
        assert {pid: descriptors(pid) for pid in session_members(lava.pid)} == before
    with open_backend(halved(compiled)) as emulator:
        assert_same(emulator.run(inputs, read_state=True), found)


@linux
def test_reloading_leaks_nothing(lava):
    usage = []
    for steps in (10, 11, 12):
        lava.load(small_network(steps=steps))
        threads = len(os.listdir(f"/proc/{lava.pid}/task"))
        usage.append((len(session_members(lava.pid)), descriptors(lava.pid), threads))
    assert all(late <= early + 2 for early, late in zip(usage[0], usage[2], strict=True)), usage
    assert not named_memory(lava.pid)


@linux
def test_an_error_in_a_lava_process_gives_its_message(tmp_path, monkeypatch):
    register(tmp_path, monkeypatch, raising="support.workers_lava:RaisingLava")
    compiled = small_network()
    lava = open_backend(compiled, "raising", restarts=0)
    pid = lava.pid
    with pytest.raises(BackendError, match="a Lava process raised OverflowError: step 3 is wrong"):
        lava.run(random_inputs(compiled, 1))
    assert all_ended(pid)


@linux
@pytest.mark.slow
def test_a_killed_lava_process_brings_a_restart():
    compiled = small_network()
    inputs, before = random_inputs(compiled, 2), descriptors()
    with open_backend(compiled, "lava-batched") as lava:
        expected, pid = lava.run(inputs), lava.pid
        os.kill(busiest_child(pid), signal.SIGKILL)
        with pytest.warns(SnnhwWarning, match="a Lava process was killed by signal 9"):
            assert_same(lava.run(inputs), expected)
        assert all_ended(pid)
    assert descriptors() == before


@linux
@pytest.mark.slow
def test_a_frozen_lava_process_ends_in_the_time_out():
    compiled = small_network()
    lava = open_backend(compiled, "lava", restarts=0)
    pid, lava._connection._timeout = lava.pid, 2
    os.kill(busiest_child(pid), signal.SIGSTOP)
    with pytest.raises(BackendError, match="hung"):
        lava.run(random_inputs(compiled, 1))
    assert all_ended(pid)


TRAINER = """
import sys
from snnhw.backends.remote import wire
from snnhw.verification.probes import random_inputs
from snnhw.backends.registry import open_backend
from snnhw.graph.compiled import Compiled

compiled = wire.decode(Compiled, wire.unpack(sys.stdin.buffer.read)["compiled"])
inputs = random_inputs(compiled, 10_000)
lava = open_backend(compiled, "lava")
print(lava.pid, flush=True)
lava.run(inputs)
"""


@linux
@pytest.mark.slow
def test_nothing_outlives_a_trainer_that_is_killed_in_mid_run():
    frame = wire.pack({"kind": "load", "compiled": to_plain(small_network())})
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", TRAINER], **pipes) as trainer:
        trainer.stdin.write(frame)
        trainer.stdin.flush()
        worker = int(trainer.stdout.readline())
        time.sleep(0.5)
        members = session_members(worker)
        trainer.kill()
    assert len(members) > 5
    assert all_ended(worker)


@pytest.mark.slow
def test_a_leak_that_stock_processes_cannot_stop_is_an_error():
    network = tangle(kinds=1)
    first, second = network.populations
    forgetful = replace(first, parameters={**first.parameters, "du": np.full(8, 4095, np.int32)})
    loop = Projection("a", "a", np.full((8, 8), 100), exponent=7)  # thrice the accumulator
    network = replace(
        network, populations=(forgetful, second), projections=(*network.projections, loop)
    )
    with (
        open_backend(network, "lava") as lava,
        pytest.raises(BackendError, match="outside its trial"),
    ):
        lava.run(random_inputs(network, 2))
