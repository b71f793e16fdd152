from dataclasses import replace

import h5py
import nir
import numpy as np
import pytest
from support.graphs import changed
from support.model_files import assert_identical, random_model, refusal
from support.nir_graphs import chain, checked, lif, linear
from support.stepping import emulate

import snnhw
from snnhw.errors import InputError, SnnhwWarning
from snnhw.formats.model_file import file_kind, read_model, write_model
from snnhw.neurons.registry import end_state
from snnhw.nir.graph import read_nir_graph
from snnhw.nir.reference import run_graph


@pytest.fixture
def saved(tmp_path):
    nir.write(tmp_path / "net.nir", chain(1, 1, fc=linear([[1]]), cell=lif(1)))
    return tmp_path / "net.nir"


@pytest.mark.parametrize(("dtype", "extras"), [(np.float32, True), (np.float64, False)])
def test_lif_network_reads_back_the_same(tmp_path, dtype, extras):
    model = random_model("lif", dtype=dtype, recurrent=extras, delays=extras, classifier=extras)
    with pytest.warns(SnnhwWarning, match="no initial state"):
        write_model(model, tmp_path / "net.nir")
    assert_identical(read_model(tmp_path / "net.nir"), model)
    assert file_kind(tmp_path / "net.nir") == "nir"
    cell = nir.read(tmp_path / "net.nir").nodes["layer0"]  # with the package's own type check
    assert isinstance(cell, nir.CubaLIF)
    np.testing.assert_allclose([cell.tau_mem / 2, cell.w_in], [cell.tau_syn] * 2)


def tapped_network():
    """Neurons with their own times, delay taps, and an output that never fires."""
    rng = np.random.default_rng(0)
    taus = {"tau": np.linspace(0.5, 1, 4), "tau_syn": np.linspace(0.1, 2, 4, dtype=np.float32)}
    hidden = snnhw.Layer(rng.uniform(1, 3, (4, 3)), np.zeros(4), parameters=taus, name="hidden")
    taps = tuple(
        snnhw.Projection("hidden", rng.uniform(0, 1, (2, 4)), delays)
        for delays in (None, np.full(4, 0.1), np.full(4, 0.2))
    )
    mute = snnhw.LIF(4.0, tau_syn=0.25, fires=False)
    output = snnhw.Layer(None, np.zeros(2), projections=taps, neuron=mute)
    return snnhw.Network((hidden, output), snnhw.LIF(tau_syn=0.5), 2.0)


def test_own_time_constants_taps_and_a_mute_output_read_back_the_same(tmp_path):
    net, path = tapped_network(), tmp_path / "net.nir"
    write_model(net, path)
    assert_identical(read_model(path), net)
    hidden, output = map(nir.read(path).nodes.get, ("layer0", "layer1"))
    own = net.layers[0].parameters
    np.testing.assert_array_equal([hidden.tau_syn, hidden.w_in], [own["tau_syn"]] * 2)
    np.testing.assert_array_equal(hidden.tau_mem, own["tau"])
    assert isinstance(output, nir.CubaLI)
    np.testing.assert_array_equal([output.tau_syn, output.w_in], 0.25)
    with h5py.File(path, "r+") as file:
        file["node/nodes/layer0/tau_syn"][0] = 2
    assert "--dt" in refusal(read_model, path)


@pytest.mark.filterwarnings("ignore:.*can wrap round")
def test_nirs_own_equations_give_an_exports_voltages(tmp_path):
    net, events = tapped_network(), snnhw.Events.from_padded([[0.0, 0.1, 0.3]], [0, 1, 2])
    write_model(net, tmp_path / "net.nir")
    compiled = snnhw.compile(net, steps=200)
    state = emulate(compiled, events).state["layer1"]
    voltage, _ = end_state(compiled.population("layer1"), state)
    raster = snnhw.encode(compiled, events).raster(compiled.steps, 3)
    traces = run_graph(read_nir_graph(tmp_path / "net.nir"), raster, compiled.dt)
    assert voltage.min() > 0.1
    np.testing.assert_allclose(traces["layer1"].voltage[:, -1], voltage, rtol=0.05)


@pytest.mark.filterwarnings("ignore:.*no initial state")
def test_a_chain_keeps_its_tau_syn(tmp_path):
    net = replace(random_model("lif"), neuron=snnhw.LIF(tau_syn=3.0))
    write_model(net, tmp_path / "net.nir")
    assert_identical(read_model(tmp_path / "net.nir"), net)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"neuron": snnhw.LIF(bias=0.1)}, "layer1 has a bias"),
        ({"parameters": {"bias": np.ones(2)}}, "layer1 has a bias"),
        ({"neuron": snnhw.QIF()}, "NIR has no QIF"),
        ({"projections": (snnhw.Projection("input", np.ones((2, 3))),)}, "layer1 has other proj"),
    ],
)
def test_export_names_what_it_cannot_write(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        write_model(changed(tapped_network(), 1, **change), tmp_path / "net.nir")


def test_export_for_a_stepped_tool_scales_the_input(cli, tmp_path):
    model = random_model("lif")
    write_model(model, tmp_path / "net.onnx")
    assert (
        cli("export", tmp_path / "net.onnx", "--out", tmp_path / "n.nir", "--dt", 0.01).status == 0
    )
    cell = nir.read(tmp_path / "n.nir").nodes["layer0"]
    np.testing.assert_allclose(0.01 / cell.tau_syn * cell.w_in, 1)
    assert_identical(read_model(tmp_path / "n.nir"), model)


@pytest.mark.parametrize("neuron", ["theta", "qif"])
def test_qif_export_says_why_not(cli, tmp_path, neuron):
    write_model(random_model(neuron), tmp_path / "net.onnx")
    outcome = cli("export", tmp_path / "net.onnx", "--out", tmp_path / "net.nir")
    assert outcome.status == 2
    assert "NIR has no QIF" in outcome.err
    assert "ONNX" in outcome.err
    assert not (tmp_path / "net.nir").exists()


@pytest.mark.filterwarnings("ignore:.*no initial state")
def test_foreign_or_edited_graph_is_not_taken_for_a_model(saved):
    assert "--dt" in refusal(read_model, saved)
    write_model(random_model("lif"), saved)
    with h5py.File(saved, "r+") as file:
        file["node/nodes/layer1/v_threshold"][0] = 2
    assert "--dt" in refusal(read_model, saved)


def _huge(group, folder):
    group.create_dataset("weight", (10**6, 10**6), "f4", chunks=(64, 64))


def _external_link(group, folder):
    group["weight"] = h5py.ExternalLink(str(folder / "other.h5"), "/weight")


def _external_storage(group, folder):
    group.create_dataset("weight", (1, 1), "f4", external=[(str(folder / "other.bin"), 0, 4)])


def _virtual(group, folder):
    layout = h5py.VirtualLayout((1, 1), "f4")
    layout[:] = h5py.VirtualSource(str(folder / "other.h5"), "weight", (1, 1))
    group.create_virtual_dataset("weight", layout)


def _loop(group, folder):
    group["weight"] = group.parent


def _newer(group, folder):
    group.file["version"][()] = "2.0.0"


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (_huge, "declares the shape (1000000, 1000000)"),
        (_external_link, "external data"),
        (_external_storage, "external data"),
        (_virtual, "external data"),
        (_loop, "contains itself"),
        (_newer, "newer NIR version"),
    ],
)
def test_unsafe_file_is_refused_unread(saved, damage, cause):
    with h5py.File(saved, "r+") as file:
        del file["node/nodes/fc/weight"]
        damage(file["node/nodes/fc"], saved.parent)
    assert cause in refusal(read_nir_graph, saved)


def test_truncated_file_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[:5000])
    assert "truncated" in refusal(read_nir_graph, saved)


@pytest.mark.slow
def test_damage_on_which_hdf5_loops_for_ever_is_refused(saved):
    content = bytearray(saved.read_bytes())
    first_text = content.index(b"GCOL") + 16
    content[first_text : first_text + 16] = bytes(16)  # an entry of no length
    saved.write_bytes(content)
    assert "corrupt" in refusal(read_nir_graph, saved)


def test_cycle_without_a_neuron_is_named():
    graph = chain(1, 1, a=linear([[1]]), b=nir.Delay(np.ones(1)), cell=lif(1), edges=[("b", "a")])
    message = refusal(checked, graph)
    assert all(part in message for part in ("cycle", "'a'", "'b'", "no neuron"))


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (chain(1, 1, odd=nir.Threshold(np.ones(1))), "'odd' has the type 'Threshold'"),
        (chain(3, 2, fc=linear(np.ones((3, 2))), cell=lif(2)), "'fc' (Linear) has a weight of"),
        (chain(1, 1, fc=linear([[np.nan]]), cell=lif(1)), "'fc' (Linear) has NaN"),
        (chain(2, 2, cell=lif(3)), "'cell' (LIF) has a tau of shape (3,)"),
        (chain((2, 2, 2), 8, cell=lif(2)), "'cell' (LIF) has a tau of shape (2,)"),
        (chain(2, 3, cell=lif(2)), "'output' (Output) declares the shape (3,)"),
        (chain(1, 1, cell=lif(1), aside={"lost": lif(1)}), "'lost' (LIF) is not reached"),
        (chain(1, 1, cell=lif(1), edges=[("cell", "ghost")]), "'ghost'"),
        (chain(1, 1, cell=lif(1), edges=[("input", "cell")]), "appears twice"),
        (chain((10**6, 10**6), 1, cell=lif(())), "'input' (Input) has the shape"),
    ],
)
def test_unsound_graph_is_refused_by_node(graph, cause):
    assert cause in refusal(checked, graph)
