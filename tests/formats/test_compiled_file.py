import contextlib
import dataclasses
import subprocess
import sys

import numpy as np
import onnx
import onnxruntime
import pytest
from hypothesis import given, settings
from support import networks
from support.model_files import assert_identical, editing, models, random_model, refusal
from support.nir_graphs import chain, imported, li, linear, random_raster
from support.stepping import run_plainly

from snnhw.compiler.compile import compile_model
from snnhw.compiler.onnx_graph.builder import DOMAIN, typed
from snnhw.compiler.onnx_graph.encoder import encoder_function
from snnhw.compiler.onnx_graph.readout import readout_function
from snnhw.errors import InputError
from snnhw.formats.compiled_file import read_compiled, write_compiled
from snnhw.formats.model_file import file_kind, read_model, write_model
from snnhw.formats.onnx_file import assemble
from snnhw.formats.plain import map_plain_arrays, to_plain
from snnhw.graph.compiled import SparseWeights
from snnhw.graph.inputs import to_spikes
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.graph.target import Recipe
from snnhw.scoring.classify import predict
from snnhw.signals.encoders import Encoder, encode

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")

WITHOUT_SNNHW = """
import sys
sys.modules["snnhw"] = sys.modules["onnx"] = None  # any import of them now fails
import numpy, onnxruntime
session = onnxruntime.InferenceSession("compiled.onnx")
numpy.save("prediction.npy", session.run(None, {"samples": numpy.load("samples.npy")})[0])
"""


def classifier(neuron="theta", **options):
    ends = random_model(sizes=(7, 9, 4), classifier=True)
    model = networks.random_model(neuron, 1, (7, 9, 4), **options)
    model = dataclasses.replace(model, encoder=ends.encoder, readout=ends.readout)
    return compile_model(model, recipe=Recipe(steps=24))


def predicted(compiled, samples):
    inputs = to_spikes(compiled, encode(compiled.encoder, samples))
    return predict(compiled, run_plainly(compiled, inputs))


def run_function(function, dtype, **inputs):
    node = onnx.helper.make_node(function.name, list(inputs), ["result"], domain=DOMAIN)
    types = [typed(name, value.dtype.type) for name, value in inputs.items()]
    graph = onnx.helper.make_graph([node], "test", types, [typed("result", dtype)])
    proto = assemble("compiled", graph, {}, [function])
    return onnxruntime.InferenceSession(proto.SerializeToString()).run(None, inputs)[0]


@pytest.fixture
def saved(tmp_path):
    write_compiled(classifier(recurrent=True, delays=True), tmp_path / "compiled.onnx")
    return tmp_path / "compiled.onnx"


@settings(max_examples=12)
@given(models())
def test_round_trip_is_exact_and_passes_the_full_checker(tmp_path, model):
    compiled = compile_model(model)
    first, *others = compiled.projections
    sparse = dataclasses.replace(first, weights=first.entries())
    compiled = dataclasses.replace(compiled, projections=(sparse, *others, first))
    write_compiled(compiled, tmp_path / "first.onnx")
    onnx.checker.check_model(tmp_path / "first.onnx", full_check=True)
    assert_identical(read_compiled(tmp_path / "first.onnx"), compiled)
    write_compiled(read_compiled(tmp_path / "first.onnx"), tmp_path / "second.onnx")
    assert (tmp_path / "first.onnx").read_bytes() == (tmp_path / "second.onnx").read_bytes()


def test_graph_is_one_node_a_layer_of_standard_operators(saved):
    proto = onnx.load(saved)
    assert [node.name for node in proto.graph.node] == ["encoder", "layer0", "layer1", "readout"]
    own = {function.name for function in proto.functions}
    nodes = [node for function in proto.functions for node in function.node]
    nodes += [inner for node in nodes for a in node.attribute for inner in a.g.node]
    assert all(node.op_type in own or onnx.defs.has(node.op_type) for node in nodes)
    assert file_kind(saved) == "compiled"


def test_file_runs_where_snnhw_cannot_be_imported(saved):
    samples = np.random.default_rng(0).random((200, 6), np.float32)
    np.save(saved.parent / "samples.npy", samples)
    process = subprocess.run(
        [sys.executable, "-c", WITHOUT_SNNHW], cwd=saved.parent, capture_output=True, timeout=120
    )
    assert process.returncode == 0, process.stderr
    expected = predicted(read_compiled(saved), samples)
    assert len(set(expected)) > 1
    assert_identical(np.load(saved.parent / "prediction.npy"), expected)


@pytest.mark.parametrize("neuron", networks.MODELS)
def test_prediction_of_every_model_at_every_batch_size(tmp_path, neuron):
    compiled = classifier(neuron)
    write_compiled(compiled, tmp_path / "compiled.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "compiled.onnx")
    samples = np.random.default_rng(0).random((100, 6), np.float32)
    expected = predicted(compiled, samples)
    for count in (0, 1, 100):
        assert_identical(session.run(None, {"samples": samples[:count]})[0], expected[:count])
    samples[3, 2] = np.nan
    with pytest.raises(Exception, match="samples_must_not_hold_NaN"):
        session.run(None, {"samples": samples})


@pytest.mark.parametrize("target", ["loihi1", "loihi2"])
def test_network_without_an_encoder_takes_a_raster(tmp_path, target):
    model = networks.random_model("lif", delays=True)
    compiled = compile_model(model, target)
    inputs = to_spikes(compiled, networks.random_events(model, repeats=target == "loihi2"))
    write_compiled(compiled, tmp_path / "compiled.onnx")
    raster = inputs.raster(compiled.steps, compiled.inputs).astype(np.int32)
    session = onnxruntime.InferenceSession(tmp_path / "compiled.onnx")
    (spikes,) = session.run(["output_spikes"], {"input_spikes": raster})
    assert spikes.any()
    assert_identical(Spikes.from_raster(spikes), run_plainly(compiled, inputs).spikes["layer1"])


def test_output_that_never_spikes_gives_its_register(tmp_path):
    compiled = imported(chain(2, 1, fc=linear([[0.5, -0.2]]), cell=li(1)), steps=16)
    write_compiled(compiled, tmp_path / "compiled.onnx")
    raster = random_raster(2, 16).astype(np.int32)
    session = onnxruntime.InferenceSession(tmp_path / "compiled.onnx")
    (register,) = session.run(["end_v"], {"input_spikes": raster})
    assert register.any()
    expected = run_plainly(compiled, Spikes.from_raster(raster)).state["cell"]["v"]
    np.testing.assert_array_equal(register, expected)


@pytest.mark.parametrize(
    ("kind", "cutoff"), [("threshold", 0.0), ("latency", None), ("population", 0.9)]
)
def test_encoder_gives_the_hosts_steps_on_the_edges_of_steps(kind, cutoff):
    compiled = classifier()
    encoder = Encoder(
        kind=kind,
        features=2,
        feature=(1, 0, 1, 0, 0),
        center=(0.0, 0.0, 0.3, 0.7, 1 / 3),
        gain=(1.0, 1.0, -1.7, 3.1, 0.77),
        cutoff=cutoff,
        start=0.02,
        span=2.9,
        bias_times=(0.0, 2.5 * compiled.dt),
    )
    edges = (((np.arange(compiled.steps) + 0.5) * compiled.dt - 0.02) / 2.9).astype(np.float32)
    near = (edges.view(np.int32)[:, None] + np.arange(-4, 5, dtype=np.int32)).view(np.float32)
    values = np.r_[near.ravel(), np.random.default_rng(0).normal(size=500), np.inf, -np.inf]
    samples = np.stack([values, values[::-1]], axis=1).astype(np.float32)
    function = encoder_function(encoder, compiled.steps, compiled.dt)
    steps = run_function(function, np.int32, samples=samples)
    raster = steps[:, None, :] == np.arange(compiled.steps)[:, None]
    assert_identical(Spikes.from_raster(raster), to_spikes(compiled, encode(encoder, samples)))


def test_readout_breaks_ties_as_the_host_does():
    compiled, rng = classifier(), np.random.default_rng(0)
    raster = rng.random((2000, 3, 4)) < 0.25
    leads = rng.choice([0, 1, 2**30 - 1, 2**30, 2**31 + 1, 2**35], raster.shape)
    expected = predict(
        compiled, Measurement({"layer1": Spikes.from_raster(raster)}, {}, leads[raster])
    )
    spikes, overshoot = raster.swapaxes(0, 1).astype(np.uint8), leads.swapaxes(0, 1).copy()
    assert -1 in expected
    function = readout_function(FirstSpike(), compiled.population("layer1"), 3)
    assert_identical(run_function(function, np.int64, overshoot=overshoot, spikes=spikes), expected)


def test_model_and_compiled_files_are_not_mixed_up(saved):
    assert "is a compiled network" in refusal(read_model, saved)
    assert ".onnx" in refusal(write_compiled, read_compiled(saved), saved.with_suffix(".nir"))
    write_model(random_model(), saved)
    assert "snnhw compile" in refusal(read_compiled, saved)
    assert "cannot be read" in refusal(read_compiled, saved.with_name("absent.yaml"))


@pytest.mark.parametrize("part", ["weights", "step", "description", "checksum"])
def test_graph_and_description_cannot_drift_apart(saved, part):
    with editing(saved) as proto:
        metadata = {entry.key: entry for entry in proto.metadata_props}
        if part == "weights":
            tensor = next(t for t in proto.graph.initializer if t.name.endswith(".weights"))
            tensor.raw_data = bytes(len(tensor.raw_data))
        elif part == "step":
            step = next(f for f in proto.functions if f.name == "theta_step")
            next(node for node in step.node if node.op_type == "Add").op_type = "Sub"
        elif part == "description":
            entry = metadata["snnhw.description"]
            entry.value = entry.value.replace('"steps": 24', '"steps": 25', 1)
        else:
            proto.metadata_props.remove(metadata["snnhw.sha256"])
    assert "checksum" in refusal(read_compiled, saved)


def test_no_flipped_bit_gives_another_network(saved):
    content, compiled = saved.read_bytes(), read_compiled(saved)
    rng = np.random.default_rng(0)
    for position in rng.integers(len(content), size=300):
        damaged = bytearray(content)
        damaged[position] ^= 1 << rng.integers(8)
        saved.write_bytes(damaged)
        with contextlib.suppress(InputError):
            assert_identical(read_compiled(saved), compiled)


def _sparse(rows, columns):
    return SparseWeights((9, 7), np.array(rows), np.array(columns), np.ones(len(rows), np.int32))


@pytest.mark.parametrize(
    ("field", "change", "cause"),
    [
        ("projections", {"weights": np.zeros((9, 8), np.int32)}, "expected (9, 7)"),
        ("projections", {"weights": np.full((9, 7), 300)}, "weights: 300"),
        ("projections", {"weights": _sparse([9], [0])}, "rows: 9"),
        ("projections", {"weights": _sparse([0], [-1])}, "columns: -1"),
        ("projections", {"weights": _sparse([0, 0], [1, 0])}, "sorted"),
        ("projections", {"delays": np.full(7, -1)}, "delays: -1"),
        ("projections", {"delays": np.zeros(6, np.int32)}, "delays: expected"),
        ("projections", {"exponent": 40}, "exponent"),
        ("projections", {"target": "input"}, "not there"),
        ("populations", {"size": 10**9}, "size: 1,000,000,000"),
        ("populations", {"size": 10}, "shape (10,)"),
        ("populations", {"start": -1}, "start"),
        ("populations", {"name": "layer1"}, "names must differ"),
        ("populations", {"model": "hodgkin"}, "unknown model"),
        ("populations", {"parameters": {}}, "expected the parameters"),
    ],
)
def test_unsafe_network_is_neither_written_nor_read(tmp_path, field, change, cause):
    compiled = classifier()
    first, *others = getattr(compiled, field)
    broken = dataclasses.replace(
        compiled, **{field: (dataclasses.replace(first, **change), *others)}
    )
    assert cause in refusal(write_compiled, broken, tmp_path / "broken.onnx")

    def inline(array):
        return {"$dtype": array.dtype.name, "values": array.tolist()}

    description = map_plain_arrays(to_plain(broken), inline)
    proto = assemble("compiled", onnx.GraphProto(name="empty"), description)
    (tmp_path / "broken.onnx").write_bytes(proto.SerializeToString())
    assert cause in refusal(read_compiled, tmp_path / "broken.onnx")


def test_reading_imports_neither_jax_nor_numba(saved):
    code = (
        "import sys; from snnhw.formats.compiled_file import read_compiled; "
        "read_compiled(sys.argv[1]); assert not {'jax', 'numba'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code, saved], check=True, timeout=120)
