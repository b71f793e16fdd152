"""The graph as users get it. Lava forks, so their program runs in a process of its own."""

import json
import subprocess
import sys

import pytest
from support.networks import random_model
from support.workers import small_network

import snnhw
from snnhw.backends.lava.install import lava_problem
from snnhw.backends.registry import open_backend
from snnhw.backends.remote import wire
from snnhw.compiler.rules import Design
from snnhw.formats.plain import to_plain
from snnhw.verification.probes import random_inputs

pytestmark = [
    pytest.mark.skipif(bool(lava_problem()), reason=str(lava_problem())),
    pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning"),
]

USERS_PROGRAM = """
import json, sys
from snnhw.backends.remote import wire
from snnhw.backends.lava.graph import lava_graph
from snnhw.graph.compiled import Compiled
from snnhw.graph.spikes import Spikes
from lava.magma.core.run_conditions import RunSteps
from lava.proc.io import sink, source

given = wire.unpack(sys.stdin.buffer.read)
graph = lava_graph(wire.decode(Compiled, given["compiled"]))
raster = graph.input_raster(wire.decode(Spikes, given["inputs"]))
feed = source.RingBuffer(data=raster)
probe = sink.RingBuffer(shape=graph.out_port.shape, buffer=raster.shape[1])
feed.s_out.connect(graph.in_ports)
graph.out_port.connect(probe.a_in)
feed.run(RunSteps(raster.shape[1]), graph.run_config)
spikes = graph.spikes(probe.data.get())
feed.stop()
print(json.dumps({
    "spikes": [x.tolist() for x in (spikes.offsets, spikes.steps, spikes.neurons)],
    "classes": sorted({f"{type(p).__module__}.{type(p).__name__}" for p in graph.processes}),
    "models": sorted({tag for p in graph.processes for tag in p.model_class.tags}),
    "processes": len(graph.processes),
    "stock_only": graph.stock_only,
}))
"""


def run_users_program(compiled):
    inputs = random_inputs(compiled, 3)
    frame = wire.pack({"kind": "run", "compiled": to_plain(compiled), "inputs": to_plain(inputs)})
    command = [sys.executable, "-c", USERS_PROGRAM]
    done = subprocess.run(command, input=frame, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()
    found = json.loads(done.stdout)
    with open_backend(compiled) as emulator:
        expected = emulator.run(inputs).spikes[compiled.output]
    assert len(expected.steps)
    assert found["spikes"] == [
        x.tolist() for x in (expected.offsets, expected.steps, expected.neurons)
    ]
    assert found["models"] == ["bit_accurate_loihi", "fixed_pt"]
    return found


@pytest.mark.slow
def test_a_theta_network_is_one_dense_and_one_process_of_ours_a_layer():
    found = run_users_program(small_network("theta"))
    assert found["classes"] == [
        "lava.proc.dense.process.Dense",
        "snnhw.backends.lava.neurons.IntegerNeurons",
    ]
    assert (found["processes"], found["stock_only"]) == (4, False)


def test_a_recurrent_lif_network_needs_only_lavas_dense_and_lif():
    found = run_users_program(small_network("lif", "loihi1", recurrent=True))
    stock = ["dense.process.Dense", "lif.process.LIFReset"]
    assert found["classes"] == [f"lava.proc.{name}" for name in stock]
    assert found["stock_only"]


FACTS_PROGRAM = """
import json, sys
import numpy as np
import snnhw

def facts(process):
    given = process.proc_params._parameters
    if not hasattr(process, "weights"):
        start = np.any(process.u.init) or np.any(process.v.init)
        size, interval = process.u.shape[0], given["reset_interval"]
        return {"neurons": size, "interval": interval, "set": bool(start)}
    return {
        "cells": int(np.prod(process.weights.shape)),
        "bits": given["num_weight_bits"],
        "exponent": given["weight_exp"],
        "set": bool(np.any(process.a_buff.init)),
    }

graphs = [snnhw.lava_graph(snnhw.read_compiled(path)) for path in sys.argv[1:]]
print(json.dumps([[facts(process) for process in graph.processes] for graph in graphs]))
"""


def test_the_processes_keep_loihis_limits_and_placement_counts_them_all(tmp_path):
    cases = [
        ("loihi1", 9, {"recurrent": True}),
        ("loihi1", 8, {"delays": True}),
        ("loihi2", 4, {"recurrent": True, "delays": True}),
        ("loihi2", 2, {"initial_state": False}),
    ]
    networks = [
        snnhw.compile(random_model("lif", 1, (5, 40, 9, 3), **more), target, weight_bits=bits)
        for target, bits, more in cases
    ]
    paths = [tmp_path / f"{n}.onnx" for n in range(len(cases))]
    for compiled, path in zip(networks, paths, strict=True):
        snnhw.write_compiled(compiled, path)
    command = [sys.executable, "-c", FACTS_PROGRAM, *paths]
    done = subprocess.run(command, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()
    for compiled, processes in zip(networks, json.loads(done.stdout), strict=True):
        neurons = [own for own in processes if "neurons" in own]
        synapses = [own for own in processes if "cells" in own]
        assert {own["interval"] for own in neurons} == {64}
        assert all(-8 <= own["exponent"] <= 7 for own in synapses)
        assert not any(own["set"] for own in processes)
        assert synapses[0]["bits"] == min(compiled.weight_bits, 8)
        cores = Design(compiled, compiled.target).cores
        assert [core.neurons for core in cores] == [own["neurons"] for own in neurons]
        assert len(compiled.placement) == len(cores)
        stored = sum(own["cells"] * own["bits"] for own in synapses) / 8
        assert 0 <= sum(core.synaptic_bytes for core in cores) - stored < len(cores)
