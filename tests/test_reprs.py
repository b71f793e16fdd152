"""Whatever a public function returns prints as a short summary, however large it is."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import snnhw
from snnhw.backends import kit
from snnhw.backends.registry import create_backend
from snnhw.compiler.targets import load_target
from snnhw.graph.traces import Trace
from snnhw.nir.comparison import LayerComparison, SourceComparison
from snnhw.verification.probes import random_inputs

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")

LONGEST = 400
LAYERS = 30


def short(value):
    text = repr(value)
    assert len(text) <= LONGEST, text
    return text


@pytest.fixture(scope="module")
def net():
    """MNIST's input, a sparse skip from it, and many layers with long names."""
    sparse = {"kind": "sparse", "shape": [10, 784], "rows": [0] * 700, "columns": list(range(700))}
    skip = snnhw.Projection("input", np.full(700, 0.1), connectivity=sparse)
    layers = [snnhw.Layer(np.full((10, 784), 0.1), np.zeros(10), projections=(skip,))]
    layers += [
        snnhw.Layer(6 * np.eye(10), np.zeros(10), name=f"{index}{'x' * 60}")
        for index in range(1, LAYERS - 1)
    ]
    layers.append(snnhw.Layer(6 * np.eye(10), np.zeros(10), name="out"))
    return snnhw.Network(tuple(layers), snnhw.LIF(), 4.0)


@pytest.fixture(scope="module")
def compiled(net):
    return snnhw.compile(net, steps=15)


@pytest.fixture(scope="module")
def inputs(compiled):
    return random_inputs(compiled, 2)


def test_a_network_gives_its_ends_and_counts_the_layers_between(net):
    assert short(net).startswith("Network(784 inputs; layer0: 10 lif, ")
    assert short(net).endswith("26 more, out: 10 lif; read by first_spike; duration 4)")
    assert short(net.layers[0]) == "Layer(weights 10×784, v_init 10, 1 projection)"
    (skip,) = net.layers[0].projections
    assert short(skip) == "Projection(sparse from input, weights 700)"
    assert short(skip.connectivity) == "Sparse(10×784, 700 synapses)"


def test_a_compiled_network_and_its_parts(compiled):
    assert "784 inputs" in short(compiled)
    assert "26 more, out: 10 lif" in short(compiled)
    assert "15 steps" in short(compiled)
    assert short(compiled.populations[0]) == "Population(layer0: 10 lif, from step 1)"
    assert "from input to layer0, weights 10×784" in short(compiled.projections[0])
    assert short(compiled.projections[-1].entries()) == "SparseWeights(10×10, 10 not zero)"


@pytest.mark.parametrize(("name", "flaws"), [("loihi1", "no imperfections"), ("noisy20", "noise")])
def test_a_target_names_its_flaws(name, flaws):
    target = load_target(name)
    assert short(target).startswith(f"Target({name}: ")
    assert flaws in short(target)
    assert str(target) == repr(target)


def test_spikes_and_measurements(compiled, inputs):
    assert short(inputs) == f"Spikes(2 samples, {len(inputs.steps):,} spikes)"
    assert short(replace(inputs, values=inputs.steps)).endswith("spikes with values)")
    with snnhw.open_backend(compiled) as backend:
        measured = backend.run(inputs, read_state=True)
    fired = len(measured.spikes["layer0"].steps)
    assert short(measured).startswith(f"Measurement(2 samples; layer0: {fired} spikes, ")
    assert short(measured).endswith("; with state)")
    assert short(snnhw.Measurement({}, {})).startswith("Measurement(0 samples")


def test_backends():
    class Bare(snnhw.Backend):
        def __init__(self): ...
        def load(self, compiled): ...
        def run(self, inputs, **options): ...

    assert short(Bare()) == "Bare()"
    assert short(create_backend("emulator", chip_seed=2)) == "Emulator(chip_seed=2)"
    with create_backend("emulator", timeout=5) as remote:
        assert short(remote) == "RemoteBackend(emulator in a worker, chip_seed=0)"


def test_the_kit(compiled):
    own, widths = compiled.populations[0], kit.Widths.of(compiled.target)
    start, total = kit.STEPS[own.model].initial(own.parameters), np.zeros((50, own.size), int)
    after = kit.advance(kit.NUMPY, own.model, start, own.parameters, total, widths)
    assert short(after) == "Outcome(registers u, v; spike 50×10)"
    assert short(kit.Chip(3)) == "Chip(seed=3)"


def test_comparisons_start_with_their_verdict(net, compiled, inputs):
    assert short(snnhw.verify(compiled, inputs, "emulator")).startswith("Comparison(passed: ")
    weaker = jax.tree.map(lambda leaf: leaf / 2, net)
    found = snnhw.compare_with_source(compiled, weaker, inputs)
    assert short(found).startswith("Fidelity(FAILED: layer 'layer0' is not the trained one")
    imported = SourceComparison(2, [LayerComparison(f"lif{n}", 5, 5) for n in range(LAYERS)])
    assert short(imported).startswith("SourceComparison(passed: the import follows its source")
    outputs = np.ones((2, compiled.steps, 10))
    found = snnhw.compare_with_tool(compiled, inputs.raster(compiled.steps, 784) > 0, outputs)
    assert short(found).startswith("ToolComparison(FAILED: the network is NOT the tool's")


def test_a_failed_conformance_names_the_checks():
    class Broken(snnhw.Backend):
        def load(self, compiled):
            raise snnhw.BackendError("no link " * 100)

        def run(self, inputs, **options): ...

    found = snnhw.check_conformance(Broken, target="loihi1")
    assert short(found) == "Conformance(FAILED: 2 of 3 checks: loads)"


def test_an_emulated_chip_and_its_results(compiled):
    assert short(snnhw.EmulatedChip(compiled)) == "EmulatedChip(loihi2, chip_seed=0; no data)"
    chip = snnhw.EmulatedChip(compiled, np.ones((2, 784)))
    assert short(chip).endswith("; 2 samples)")
    assert short(chip.check_operations(1)).startswith("CheckResult(FAILED: operations: ")


@pytest.fixture(scope="module")
def result():
    spikes = (np.ones((50, 10, 32)),) * LAYERS
    return snnhw.Result(np.ones((50, 10, 1)), spikes, np.ones((50, 10)))


def test_simulated_results(result):
    assert short(result).startswith("Result(times 50×10×1, spikes (50×10×32, ")
    assert short(result).endswith("26 more, 50×10×32), voltage 50×10)")
    assert short(Trace(np.ones((200, 10)), None)) == "Trace(voltage 200×10)"
    counted = snnhw.statistics(result.times, result.spikes, np.zeros(50, int))
    assert short(counted) == "Statistics(50 samples; accuracy 100.0%; silent 0.0%; activity 32)"


@pytest.fixture
def pytrees(net, result):
    layer = net.layers[0]
    return net, layer, layer.projections[0], result, Trace(result.voltage, result.voltage)


def test_tracers_print_as_their_arrays_do(pytrees):
    seen = []
    jax.eval_shape(lambda traced: seen.extend(map(repr, traced)), pytrees)
    assert seen == list(map(repr, pytrees))


@pytest.mark.parametrize(
    "change",
    [np.shape, np.sum, np.ndarray.tolist, str, lambda _: True, lambda _: None, lambda _: object()],
)
def test_leaves_need_not_be_arrays(pytrees, change):
    for tree in jax.tree.map(change, pytrees):
        assert short(tree).startswith(f"{type(tree).__name__}(")
