"""An import is a model like any other, and is read as its tool would read it."""

import json
from pathlib import Path

import nir
import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.in_steps import spikes_and_voltages
from support.nir_graphs import chain, checked, cuba, li, lif, linear, random_raster

import snnhw
from snnhw.nir.importer import import_graph
from snnhw.nir.reference import run_graph
from snnhw.scoring.budget import search_budget

DATA = Path(__file__).parents[1] / "data"
EVENTS = DATA / "nir/events.csv"
DEFAULTS = [("rate-coded", "count"), ("integrator", "voltage")]

pytestmark = pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")


def scored(cli, *arguments):
    done = cli("evaluate", *arguments, "--data", EVENTS, "--json")
    assert done.status == 0, done.err
    found = json.loads(done.out)
    return found["accuracy"], found["readout"]


def as_events(raster):
    spikes = snnhw.Spikes.from_raster(raster)
    return snnhw.Events(spikes.offsets, spikes.steps * 1.0, spikes.neurons)


@pytest.mark.parametrize(("name", "kind"), DEFAULTS)
def test_it_is_read_by_count_or_by_voltage(name, kind, cli, tmp_path):
    source = DATA / f"nir/{name}.nir", "--dt", 1, "--steps", 20
    model, compiled = tmp_path / "model.onnx", tmp_path / "compiled.onnx"
    assert scored(cli, *source) == (1.0, kind)
    assert cli("export", *source, "--out", model).status == 0
    assert scored(cli, model) == (1.0, kind)
    for given_as in (source, (model,)):
        assert cli("compile", *given_as, "--out", compiled).status == 0
        assert scored(cli, compiled) == (1.0, kind)


@pytest.mark.parametrize(("name", "kind"), DEFAULTS)
def test_so_is_one_that_the_first_release_compiled(name, kind, cli):
    assert scored(cli, DATA / f"released/{name}.compiled.onnx") == (1.0, kind)


def test_a_stored_network_of_our_own_keeps_its_first_spike():
    assert snnhw.read_compiled(DATA / "released/plain.compiled.onnx").readout is None


def test_the_first_spike_can_be_asked_for(cli):
    source = DATA / "nir/rate-coded.nir", "--dt", 1, "--steps", 20
    assert scored(cli, *source, "--readout", "first_spike") == (0.0, "first_spike")


def test_a_budget_finds_fewer_bits_and_keeps_the_steps(cli, tmp_path):
    source = DATA / "nir/rate-coded.nir", "--dt", 1, "--steps", 20
    done = cli("compile", *source, "--data", EVENTS, "--budget", 0, "--out", tmp_path / "net.onnx")
    assert done.status == 0, done.err
    compiled = snnhw.read_compiled(tmp_path / "net.onnx")
    assert (compiled.steps, compiled.dt) == (20, 1.0)
    assert compiled.weight_bits < 8
    assert scored(cli, tmp_path / "net.onnx") == (1.0, "count")


@given(st.integers(0, 1000))
def test_on_the_host_it_does_what_its_nodes_do(seed):
    rng = np.random.default_rng(seed)
    graph = chain(
        (1, 6, 6),
        2,
        conv=nir.Conv2d((6, 6), rng.normal(0.3, 0.4, (2, 1, 3, 3)), 1, 0, 1, 1, rng.random(2) / 9),
        first=lif((2, 4, 4), tau=rng.uniform(2, 9, (2, 4, 4)), v_reset=-0.2, v_leak=0.1),
        pool=nir.SumPool2d(np.array([2, 2]), np.array([2, 2]), np.array([0, 0])),
        flat=nir.Flatten(np.array([2, 2, 2]), 0),
        fc=nir.Affine(rng.normal(0.1, 0.3, (5, 8)), rng.uniform(0, 0.1, 5)),
        second=cuba(5, v_threshold=rng.uniform(0.5, 2, 5)),
        out=linear(rng.normal(size=(2, 5))),
        third=li(2),
        aside={
            "late": nir.Delay(rng.integers(0, 4, 5) * 1.0),
            "back": linear(rng.normal(0, 0.3, (5, 5))),
        },
        edges=[("second", "late"), ("late", "back"), ("back", "second")],
    )
    raster, net = random_raster(36, 20, 2, seed=seed), import_graph(checked(graph), 1.0, 20)
    assert net.layers[0].projections[0].weights.shape == (2, 1, 3, 3)
    (spikes, voltages), expected = (
        spikes_and_voltages(net, as_events(raster)),
        run_graph(checked(graph), raster, 1.0),
    )
    assert len(spikes["first"].steps)
    for name, size in (("first", 32), ("second", 5)):
        np.testing.assert_array_equal(spikes[name].raster(20, size), expected[name].spikes)
    np.testing.assert_allclose(voltages["third"], expected["third"].voltage[:, -1], atol=1e-9)


def recordings(folder):
    """N-MNIST's files as samples × 300 steps of 1 ms × channels, and their digits."""
    paths = sorted(folder.glob("*/*.bin"))
    raster = np.zeros((len(paths), 300, 2 * 34 * 34), np.int32)
    for counts, path in zip(raster, paths, strict=True):
        x, y, high, middle, low = np.fromfile(path, np.uint8).reshape(-1, 5).T.astype(int)
        step = ((high & 127) << 16 | middle << 8 | low) // 1000
        np.add.at(counts, (step[step < 300], (((high >> 7) * 34 + y) * 34 + x)[step < 300]), 1)
    return raster, np.array([int(path.parent.name) for path in paths])


@pytest.mark.slow
def test_the_nir_papers_cnn_reads_real_recordings(data_folder, tmp_path):
    raster, digits = recordings(data_folder("nmnist") / "Test")
    snnhw.save(
        snnhw.load(data_folder("nir") / "cnn_sinabs.nir", dt=1.0, steps=300),
        tmp_path / "model.onnx",
    )
    assert (tmp_path / "model.onnx").stat().st_size < 300_000  # the kernels are stored once
    net = snnhw.load(tmp_path / "model.onnx")
    snnhw.write_compiled(compiled := snnhw.compile(net), tmp_path / "compiled.onnx")
    deployed = snnhw.predict(compiled, as_events(raster))
    assert len(digits) == 100
    assert np.mean(deployed == digits) >= 0.97
    assert np.mean(snnhw.predict(net, as_events(raster)) == digits) >= 0.97
    session = onnxruntime.InferenceSession(tmp_path / "compiled.onnx")
    some = np.split(raster[::5], 4)  # each costs a second there
    parts = [session.run(["prediction"], {"input_spikes": x})[0] for x in some]
    np.testing.assert_array_equal(np.concatenate(parts), deployed[::5])


def test_what_cannot_work_says_so(cli, tmp_path):
    source = DATA / "nir/rate-coded.nir", "--dt", 1, "--steps", 20
    assert "--steps" in cli("evaluate", *source[:-1], 5, "--data", EVENTS).err
    mute = DATA / "nir/integrator.nir", *source[1:], "--readout", "count"
    assert "use voltage" in cli("export", *mute, "--out", tmp_path / "net.onnx").err
    with pytest.warns(snnhw.SnnhwWarning, match="so it shows nothing"):
        search_budget(
            snnhw.load(source[0], dt=1, steps=20, readout="first_spike"),
            snnhw.load_data(EVENTS).train,
            1,
        )
