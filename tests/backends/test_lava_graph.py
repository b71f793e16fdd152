"""The graph as users get it. Lava forks, so their program runs in a process of its own."""

import json
import subprocess
import sys

import pytest
from support.workers import small_network

from snnhw.backends.lava.install import lava_problem
from snnhw.backends.registry import open_backend
from snnhw.backends.remote import wire
from snnhw.evaluation.probes import random_inputs
from snnhw.formats.plain import to_plain

pytestmark = pytest.mark.skipif(bool(lava_problem()), reason=str(lava_problem()))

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
    "spikes": {name: values.tolist() for name, values in vars(spikes).items()},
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
    assert found["spikes"] == {name: values.tolist() for name, values in vars(expected).items()}
    assert found["models"] == ["bit_accurate_loihi", "fixed_pt"]
    return found


@pytest.mark.slow
def test_a_theta_network_is_one_dense_and_one_qif_a_layer():
    found = run_users_program(small_network("theta"))
    assert found["classes"] == ["lava.proc.dense.process.Dense", "snnhw.backends.lava.neurons.QIF"]
    assert (found["processes"], found["stock_only"]) == (4, False)


def test_a_recurrent_lif_network_needs_only_lavas_dense_and_lif():
    found = run_users_program(small_network("lif", "loihi1", recurrent=True))
    stock = ["dense.process.Dense", "lif.process.LIF", "lif.process.LIFReset"]
    assert found["classes"] == [f"lava.proc.{name}" for name in stock]
    assert found["stock_only"]
