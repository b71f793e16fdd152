"""Files from other tools, each of which stands for a way to read one wrongly."""

import json
import warnings
from pathlib import Path

import nir
import numpy as np
import pytest
from support.in_steps import spikes_and_voltages
from support.model_files import refusal
from support.nir_graphs import chain, checked, lif, linear

import snnhw
from snnhw.backends.registry import backend_status
from snnhw.compiler.conversion import converted
from snnhw.compiler.targets import load_target
from snnhw.formats.onnx_file import read_onnx
from snnhw.graph.origin import Origin
from snnhw.nir.importer import import_graph
from snnhw.signals.time_units import step_starts

DATA = Path(__file__).parents[1] / "data"
ROWS = DATA / "nir/rows"
pytestmark = pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")


def opened(name, **options):
    saved = np.load(ROWS / f"{name}.npz")
    net = snnhw.load(ROWS / f"{name}.nir", steps=saved["input"].shape[1], **options)
    return net, saved["input"], saved["output"]


def host_spikes(net, x):
    output = net.populations[-1]
    spikes = spikes_and_voltages(net, snnhw.encode(net, x))[0]
    return spikes[output.name].raster(x.shape[1], output.size)


def compile_and_verify(cli, tmp_path, name, *options):
    source, saved, out = ROWS / f"{name}.nir", ROWS / f"{name}.npz", tmp_path / "net.onnx"
    with warnings.catch_warnings():
        warnings.simplefilter("always", snnhw.SnnhwWarning)
        compiling = cli("compile", source, *options, "--data", saved, "--out", out)
    assert compiling.status == 0
    return compiling, cli("verify", out, "--expected", saved)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("jelly-ties", {"tool": "spikingjelly"}, 477),
        ("jelly-ties", {"tool": "lava-dl", "dt": 1e-4}, 477),
        ("jelly-start", {"tool": "spikingjelly"}, 142),
        ("jelly-advice", {}, 55),
        ("jelly-advice", {"tool": "spikingjelly", "dt": 0.01}, 55),  # the length of its bins
        ("conv1d", {"tool": "spikingjelly"}, 98),
        ("hxtorch", {"tool": "hxtorch", "dt": 1e-3}, 384),
        ("sinabs-floor", {"tool": "sinabs", "floor": -1}, 247),
    ],
)
def test_the_host_gives_every_spike_of_the_tool_and_the_chip_nearly(name, options, count):
    net, x, y = opened(name, **options)
    np.testing.assert_array_equal(host_spikes(net, x), y)
    assert y.sum() == count
    compiled = snnhw.compile(net, data=x)
    assert snnhw.compare_with_tool(compiled, x, y).passed
    inputs = snnhw.encode(compiled, x[:4])
    assert snnhw.compare_with_source(compiled, ROWS / f"{name}.nir", inputs).passed


def test_a_tool_is_offered_only_if_the_network_then_fires(tmp_path):
    graph = nir.read(ROWS / "jelly-advice.nir")
    graph.nodes["x"] = graph.nodes.pop("input_1")  # so that nothing betrays the tool
    graph.edges = [("x" if a == "input_1" else a, b) for a, b in graph.edges]
    nir.write(tmp_path / "net.nir", graph)
    said = refusal(snnhw.load, tmp_path / "net.nir")
    assert "--tool spikingjelly" in said
    assert "norse" not in said


def test_a_step_that_spikingjelly_may_not_have_had_gets_a_warning():
    with pytest.warns(snnhw.SnnhwWarning, match="only if export_to_nir was given that dt"):
        opened("jelly-advice", tool="spikingjelly", dt=2e-4)


def test_hxtorch_starts_at_rest():
    ones = np.ones(1)
    cell = nir.CubaLIF(5 * ones, 5 * ones, ones, 0.5 * ones, ones)
    graph = checked(chain(1, 1, fc=linear([[1]]), cell=cell))
    assert import_graph(graph, 1.0, 8, Origin(tool="hxtorch")).layers[0].v_init == 0.5


@pytest.mark.slow
def test_events_are_binned_as_in_tonics_frames(cli, tmp_path):
    events, frames = ROWS / "bins-events.csv", np.load(ROWS / "bins-frames.npz")["x"]
    options = "--tool", "snntorch", "--dt", 0.01, "--steps", 8
    assert "100.00%" in cli("evaluate", ROWS / "bins.nir", *options, "--data", events).out
    net = snnhw.load(ROWS / "bins.nir", tool="snntorch", dt=0.01, steps=8)
    for name in ("model.onnx", "model.yaml", "model.nir"):
        snnhw.save(net, tmp_path / name)
        snnhw.write_compiled(snnhw.compile(tmp_path / name), tmp_path / "compiled.onnx")
        compiled = snnhw.read_compiled(tmp_path / "compiled.onnx")
        np.testing.assert_array_equal(snnhw.encode(compiled, events).raster(8, 4), frames)
    assert read_onnx(tmp_path / "compiled.onnx").version == 3


def test_an_import_that_was_compiled_without_a_binning_keeps_the_nearest_step():
    compiled = snnhw.read_compiled(DATA / "formats/import-compiled-v2.onnx")
    events = snnhw.Events.from_padded([[1.7 * compiled.dt]], [[0]])
    assert snnhw.encode(compiled, events).steps.tolist() == [2]


@pytest.mark.parametrize("dt", [1e-4, 1e-3, 0.01, 0.3])
def test_a_time_on_a_steps_edge_belongs_to_that_step(dt):
    steps = np.arange(1, 2000)
    microseconds = steps * round(dt * 1e6)
    for times in (microseconds / 1e6, (steps * dt).astype(np.float32)):
        np.testing.assert_allclose(step_starts(times, dt), steps * dt)
    np.testing.assert_allclose(step_starts((microseconds - 1) / 1e6, dt), (steps - 1) * dt)


@pytest.mark.slow
def test_simulate_bins_plain_times_likewise():
    net = import_graph(checked(chain(1, 1, fc=linear([[9]]), cell=lif(1))), 1.0, 4)
    early, late = (snnhw.simulate(net, np.array([t]), np.array([0])).times for t in (1.0, 1.9))
    assert np.isfinite(early).all()
    np.testing.assert_array_equal(early, late)


@pytest.mark.parametrize("name", ["inhibited-data", "inhibited-weak"])
def test_inhibition_never_wraps_into_spikes(name):
    x = np.load(ROWS / f"{name}.npy")
    with pytest.warns(snnhw.SnnhwWarning) as said:
        compiled = snnhw.compile(ROWS / "inhibited-data.nir", dt=1, data=x)
    fired = snnhw.open_backend(compiled).run(snnhw.encode(compiled, x)).spikes["cubalif"]
    assert not len(fired.steps)
    assert any("would wrap round" in str(x.message) for x in said) == (name == "inhibited-data")


@pytest.mark.parametrize("reset", ["subtract", "zero", "subtract-late", "zero-late"])
def test_a_floor_holds_under_every_reset(reset):
    """Four steps of -1 would take eight of 0.5 to undo."""
    cell = nir.IF(r=np.ones(1), v_threshold=np.ones(1))
    graph = checked(chain(2, 1, fc=linear([[-1, 0.5]]), cell=cell))
    net = import_graph(graph, 1.0, 12, Origin(reset=reset, floor=-0.5))
    x = np.stack([np.arange(12) < 4, np.arange(12) >= 4], axis=1)[None]
    compiled = snnhw.compile(net)
    fired = snnhw.open_backend(compiled).run(snnhw.encode(compiled, x)).spikes["cell"]
    expected = {"subtract": [7, 9, 11], "subtract-late": [7, 9, 11], "zero": [7, 10]}
    assert fired.steps.tolist() == expected.get(reset, [7, 11])
    np.testing.assert_array_equal(fired.raster(12, 1), host_spikes(net, x))
    assert snnhw.compare_with_source(compiled, net, snnhw.encode(compiled, x)).passed


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["onnxruntime", "c", "lava-batched"])
def test_every_backend_gives_the_spikes_of_a_floored_neuron(backend):
    if reason := backend_status()[backend]:
        pytest.skip("needs Lava" if "lava" in backend else reason)
    net, x, _ = opened("sinabs-floor", tool="sinabs", floor=-1, reset="3=zero")
    compiled = snnhw.compile(net, data=x)
    assert snnhw.verify(compiled, snnhw.encode(compiled, x[:2]), backend).passed


def test_a_floor_is_never_dropped_in_silence(tmp_path):
    net = opened("sinabs-floor", tool="sinabs", floor=0)[0]
    snnhw.save(net, tmp_path / "net.onnx")
    again = snnhw.load(tmp_path / "net.onnx")
    assert again.origin.floor == again.populations[0].neuron.floor == 0
    assert "floored_lif" in refusal(snnhw.save, net, tmp_path / "net.nir")
    assert "1 has no floor" in converted(net, load_target("loihi1"))[1]
    assert "--floor 0 or less" in refusal(lambda: opened("sinabs-floor", tool="sinabs", floor=0.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("rounding-only", ["--tool", "snntorch"], "the cause is rounding"),
        ("deep", ["--tool", "snntorch"], "has 213 for the tool's 213, and differs by 0.0%. With"),
        ("sinabs-floor", ["--tool", "sinabs"], "With --floor -1.0, in floating point"),
        ("sinabs-tau-syn", ["--tool", "sinabs"], "Sinabs drops tau_syn"),
        ("hxtorch", ["--tool", "nir", "--dt", 1e-3], "With --tool hxtorch, in floating point"),
    ],
)
def test_a_failed_comparison_names_its_cause(cli, tmp_path, name, options, cause):
    compiling, alone = compile_and_verify(cli, tmp_path, name, *options)
    assert cause in compiling.err
    assert alone.status == 1
    assert "The cause is rounding, which adds up from layer to layer, or" in alone.out


@pytest.mark.slow
@pytest.mark.parametrize("command", ["verify", "check"])
def test_the_source_lets_a_later_comparison_name_it_too(cli, tmp_path, command):
    source, out = ROWS / "jelly-ties.nir", tmp_path / "net.onnx"
    snnhw.write_compiled(snnhw.compile(source, tool="nir", dt=1e-4, steps=30), out)
    told = cli(command, out, "--expected", ROWS / "jelly-ties.npz", "--source", source)
    assert told.status == 1
    assert "With --tool spikingjelly, in floating point, the import has 477" in told.out


def test_check_passes_an_import_that_is_its_tools(cli, tmp_path):
    compiling, _ = compile_and_verify(cli, tmp_path, "jelly-ties", "--tool", "spikingjelly")
    assert not compiling.err
    assert cli("check", tmp_path / "net.onnx", "--expected", ROWS / "jelly-ties.npz").status == 0


def test_an_export_says_that_a_conv1d_needs_another_axis(tmp_path):
    with pytest.warns(snnhw.SnnhwWarning, match="Conv2d of height 1.* 2 × 1 × 10"):
        snnhw.save(opened("conv1d", tool="nir", dt=1e-4)[0], tmp_path / "a.nir", tool="snntorch")


def test_voltages_can_be_read_as_values():
    net, x, y = opened("velocity", tool="snntorch", reset="1=zero,3=none", readout="values")
    np.testing.assert_allclose(y[0, -1], [-0.3305, 0.1712], atol=1e-4)
    np.testing.assert_allclose(snnhw.predict(net, x), y[:, -1], atol=1e-5)
    np.testing.assert_allclose(snnhw.predict(snnhw.compile(net, data=x), x)[0], y[0, -1], atol=2e-3)


def test_inspect_says_what_a_count_costs(cli):
    command = "inspect", ROWS / "counts.nir", "--tool", "snntorch", "--data", ROWS / "counts.npz"
    assert (
        "costs as n spikes here, and as one in NeuroBench, which counts 8,489" in cli(*command).out
    )
    means = json.loads(cli(*command, "--json").out)["usage"]["per_sample"]
    assert round(means["synaptic_operations"]) == 12_940
    assert means["effective_operations"] == pytest.approx(8_489, rel=0.005)
