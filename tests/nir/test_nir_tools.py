"""Files from five tools, against each tool's own forward pass."""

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
from snnhw.graph.ends import input_encoder
from snnhw.graph.origin import Origin
from snnhw.nir.importer import NirFile, import_graph
from snnhw.signals.encoders import encode

DATA = Path(__file__).parents[1] / "data/nir"
CASES = {
    name: case | {"stem": folder / name}
    for folder in (DATA / "exports", DATA / "more_exports")
    for name, case in json.loads((folder / "cases.json").read_text()).items()
}
pytestmark = pytest.mark.filterwarnings("ignore::snnhw.errors.SnnhwWarning")


def opened(name):
    stem = CASES[name]["stem"]
    return NirFile.read(f"{stem}.nir"), dict(np.load(f"{stem}.npz"))


def deployed(name):
    (file, saved), case = opened(name), CASES[name]
    origin = Origin(tool=case["tool"], reset=case["reset"])
    net = file.network(None, saved["input"].shape[1], origin)
    return net, snnhw.compile(net, data=saved["input"]), file, saved


def assert_same_output(net, saved):
    spikes, voltages = spikes_and_voltages(net, encode(input_encoder(net), saved["input"]))
    own, theirs = net.populations[-1], saved["output"]
    assert np.abs(theirs).sum() > 10
    if own.neuron.can_fire:
        np.testing.assert_array_equal(spikes[own.name].raster(*theirs.shape[1:]), theirs)
    else:
        last = theirs.sum(axis=1) if own.name.endswith(".sum") else theirs[:, -1]
        np.testing.assert_allclose(voltages[own.name], last, atol=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_the_host_gives_every_spike_of_the_tool_and_the_chip_nearly(name):
    from snnhw.nir.comparison import compare_with_source

    net, compiled, file, saved = deployed(name)
    assert_same_output(net, saved)
    assert compiled.dt == CASES[name].get("dt", compiled.dt)
    assert snnhw.compare_with_tool(compiled, saved["input"], saved["output"]).distance <= 0.08
    inputs = snnhw.encode(compiled, saved["input"][:4])
    measured = snnhw.open_backend(compiled).run(inputs, read_state=True)
    assert compare_with_source(compiled, file.graph, inputs, measured).passed
    assert snnhw.compare_with_source(compiled, net, inputs).passed


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["onnxruntime", "lava", "lava-batched"])
@pytest.mark.parametrize("name", ["snntorch-analogue", "snntorch-synaptic", "rockpool-lif"])
def test_every_backend_gives_the_same_spikes(name, backend):
    if backend_status()[backend]:
        pytest.skip("needs Lava")
    net, compiled, _, saved = deployed(name)
    flawed = snnhw.compile(net, "mismatch20", data=saved["input"])
    for network in (compiled, flawed) if "analogue" in name else (compiled,):
        assert snnhw.verify(network, snnhw.encode(network, saved["input"][:2]), backend).passed


@pytest.mark.parametrize(
    ("name", "title"),
    [("norse-cuba", "Norse"), ("rockpool-lif", "Rockpool"), ("spyx-lif", "Spyx")],
)
def test_a_file_that_betrays_its_tool_is_read_so_and_says_it(name, title):
    file, saved = opened(name)
    with pytest.warns(snnhw.SnnhwWarning, match=f"is taken for an export of {title}'s"):
        assert_same_output(file.network(None, 60, None), saved)


def test_what_a_file_cannot_say_is_asked_for():
    file, saved = opened("snntorch-leaky-zero")
    with pytest.warns(snnhw.SnnhwWarning, match="subtracts by default; give --tool snntorch"):
        assert_same_output(file.network(1e-3, 60, None), saved)  # whatever a step is called
    with pytest.warns(snnhw.SnnhwWarning, match="could have been written by .*--tool sinabs"):
        opened("sinabs-lif")[0].network(1.0, 60, None)
    assert "or --tool sinabs" in refusal(opened("sinabs-iaf")[0].network, None, 60, None)
    assert "looks like snnTorch's" in refusal(file.network, None, 60, Origin(tool="norse"))


def test_events_for_a_step_that_is_only_a_default_get_a_warning(tmp_path):
    events = snnhw.Events(np.array([0, 1]), np.array([0.001]), np.array([0]))
    source = DATA / "exports/snntorch-leaky.nir"
    snnhw.save(snnhw.load(source, tool="snntorch"), tmp_path / "again.nir")
    for guessed in (snnhw.compile(source, tool="snntorch"), snnhw.compile(tmp_path / "again.nir")):
        with pytest.warns(snnhw.SnnhwWarning, match="only the tool's default"):
            snnhw.encode(guessed, events)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        told = snnhw.compile(tmp_path / "again.nir", dt=1e-3)
        assert snnhw.encode(told, events).steps.tolist() == [1]


def test_a_file_of_sinabs_that_is_called_norses_gets_a_warning():
    with pytest.warns(snnhw.SnnhwWarning, match="1,620 steps to respond"):
        opened("sinabs-lif")[0].network(None, 60, Origin(tool="norse"))


def test_a_plain_file_or_a_named_tool_gets_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        import_graph(checked(chain(1, 1, fc=linear([[1]]), cell=lif(1))), 1.0, 10)
        for tool in ("sinabs", "nir"):
            opened("sinabs-lif")[0].network(1.0, 60, Origin(tool=tool))


@pytest.mark.parametrize(
    ("reset", "steps"),
    [
        ("zero", [1, 3, 5, 7]),
        ("zero-late", [1, 4, 7]),
        ("subtract", [1, 2, 4, 5, 7]),
        ("cell=subtract-at-once", [1, 2, 4, 5, 7]),
    ],
)
def test_resets_by_hand(reset, steps):
    """With no leak, 0.7 comes in every step."""
    cell = nir.IF(r=np.ones(1), v_threshold=np.ones(1))
    graph = checked(chain(1, 1, fc=linear([[0.7]]), cell=cell))
    compiled = snnhw.compile(import_graph(graph, 1.0, 8, Origin(reset=reset)))
    inputs = snnhw.Spikes.from_raster(np.ones((1, 8, 1)))
    assert snnhw.open_backend(compiled).run(inputs).spikes["cell"].steps.tolist() == steps


def test_wrong_resets_are_named():
    graph = checked(chain(1, 1, cell=lif(1)))
    assert "it has cell" in refusal(import_graph, graph, 1.0, 8, Origin(reset="other=zero"))
    assert "got 'soft'" in refusal(import_graph, graph, 1.0, 8, Origin(reset="soft"))


@pytest.mark.parametrize(("threshold", "reset"), [(1e9, None), (np.inf, None), (1.0, "none")])
def test_an_output_that_is_made_never_to_fire_gives_its_voltage(threshold, reset):
    graph = checked(chain(1, 2, fc=linear([[1], [2]]), cell=lif(2, v_threshold=threshold)))
    with pytest.warns(snnhw.SnnhwWarning, match="so its voltage is read"):
        compiled = snnhw.compile(import_graph(graph, 1.0, 4, Origin(reset=reset)))
    voltages = np.cumsum(0.8 ** np.arange(4))[None, :, None] * [1, 2]
    assert compiled.readout.kind == "voltage"
    assert "holds spikes" in refusal(
        snnhw.compare_with_tool, compiled, np.ones((1, 4, 1)), voltages > 1
    )
    assert snnhw.compare_with_tool(compiled, np.ones((1, 4, 1)), voltages).distance < 0.005


def test_verify_tells_a_wrong_reading_from_the_right_one(cli, tmp_path):
    stem, out = CASES["snntorch-leaky"]["stem"], tmp_path / "net.onnx"
    source, saved = f"{stem}.nir", f"{stem}.npz"
    assert cli("compile", source, "--data", saved, "--out", out).status == 0
    guessed = cli("verify", out, "--source", source)
    assert guessed.status == 0
    assert "--expected does that" in guessed.out
    wrong = cli("verify", out, "--data", saved)
    assert wrong.status == 1
    assert "NOT the tool's" in wrong.out
    assert cli("compile", source, "--tool", "snntorch", "--steps", 60, "--out", out).status == 0
    right = cli("verify", out, "--expected", saved, "--source", source, "--json")
    assert json.loads(right.out)["tool"]["passed"]
    assert right.status == 0
    assert "input and output" in cli("verify", out, "--expected", DATA / "raster.npz").err
    arrays, compiled = np.load(saved), snnhw.read_compiled(out)
    swapped = (arrays[key].swapaxes(0, 1) for key in ("input", "output"))
    assert "steps come first" in refusal(snnhw.compare_with_tool, compiled, *swapped)
    assert not snnhw.compare_with_tool(compiled, arrays["input"], 0 * arrays["output"]).passed


@pytest.mark.parametrize(
    ("name", "keys", "rule"),
    [
        ("snntorch-leaky", {"reset_by_subtraction": False}, "reset_by_subtraction"),
        ("snntorch-no-leak", {"no_leak": False}, "no_leak"),
        ("snntorch-analogue", {"graded_spikes": False}, "graded_input"),
    ],
)
def test_a_target_that_lacks_something_offers_the_remedy(name, keys, rule):
    _, compiled, *_ = deployed(name)
    (found, *_) = snnhw.violations(compiled, compiled.target.model_copy(update=keys))
    assert found.rule == rule
    assert "snnhw finetune" in found.remedy
