"""What users of other tools give: rasters, real values, events in other units, and odd files."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.model_files import refusal
from support.nir_graphs import chain, checked, li, linear

import snnhw
from snnhw.backends.emulator import Emulator
from snnhw.nir.importer import import_graph

DATA = Path(__file__).parents[1] / "data/nir"
RASTER = dict(np.load(DATA / "raster.npz"))
RATE_CODED = DATA / "rate-coded.nir", "--dt", 1


def test_rasters_are_data_and_give_the_steps(cli, tmp_path):
    out, data = tmp_path / "net.onnx", DATA / "raster.npz"
    assert "accuracy 100.00%" in cli("evaluate", *RATE_CODED, "--data", data).out
    compiled = cli("compile", *RATE_CODED, "--data", data, "--out", out, "--json")
    assert json.loads(compiled.out)["steps"] == 20
    assert cli("check", out, "--data", data, "--min-accuracy", 1, "--agree").status == 0
    np.save(tmp_path / "x.npy", RASTER["x"].astype(bool))
    said = json.loads(cli("predict", out, tmp_path / "x.npy", "--json").out)["predictions"]
    assert list(map(int, said)) == RASTER["y"].tolist()
    network = snnhw.read_compiled(out)
    np.testing.assert_array_equal(snnhw.predict(network, RASTER["x"]), RASTER["y"])
    assert "--steps 40" in refusal(snnhw.predict, network, np.tile(RASTER["x"], (1, 2, 1)))
    assert "swap its last two" in refusal(snnhw.predict, network, RASTER["x"].swapaxes(1, 2))
    with pytest.warns(snnhw.SnnhwWarning, match="the rest has no input"):
        snnhw.predict(network, RASTER["x"][:, :15])


@pytest.mark.parametrize(("column", "factor"), [("time_ms", 1), ("time_us", 1000), ("t_s", 1e-3)])
def test_events_are_converted_to_seconds(column, factor, tmp_path):
    samples, steps, channels = np.nonzero(RASTER["x"])
    rows = np.column_stack([samples, steps * factor, channels])
    header = f"sample,{column},channel"
    np.savetxt(tmp_path / "events.csv", rows, "%g", ",", header=header, comments="")
    graph = checked(chain(2, 2, fc=linear(np.eye(2)), cell=li(2, tau=0.01)))
    compiled = snnhw.compile(import_graph(graph, 1e-3, 20))
    inputs = snnhw.encode(compiled, tmp_path / "events.csv")
    np.testing.assert_array_equal(inputs.raster(20, 2), RASTER["x"])


def adder(weights, steps):
    """Its outputs' voltage is the sum of all input, weighted."""
    graph = checked(chain(weights.shape[1], len(weights), fc=linear(weights)))
    with pytest.warns(snnhw.SnnhwWarning, match="was added to sum"):
        return import_graph(graph, 1.0, steps)


@given(st.integers(0, 2**16), st.sampled_from([1e-3, 1.0, 300.0]), st.booleans())
def test_real_values_of_any_size_reach_the_first_layer(seed, size, held):
    rng = np.random.default_rng(seed)
    weights, x = rng.normal(size=(5, 12)), size * rng.normal(size=(3, 1 if held else 6, 12))
    compiled = snnhw.compile(adder(weights, 6), data=(given := x[:, 0] if held else x))
    outputs = np.broadcast_to(x @ weights.T, (3, 6, 5))
    assert snnhw.compare_with_tool(compiled, given, outputs).distance < 0.04


def test_graded_input_is_stored_and_runs_in_plain_onnxruntime(tmp_path):
    rng = np.random.default_rng(0)
    weights, x = rng.normal(size=(5, 12)), rng.normal(size=(20, 6, 12))
    snnhw.write_compiled(snnhw.compile(adder(weights, 6), data=x), tmp_path / "net.onnx")
    compiled = snnhw.read_compiled(tmp_path / "net.onnx")
    feed = {"input_spikes": np.rint(x / compiled.input_scale).astype(np.int32)}
    (said,) = onnxruntime.InferenceSession(tmp_path / "net.onnx").run(["prediction"], feed)
    np.testing.assert_array_equal(said, snnhw.predict(compiled, x))
    np.testing.assert_array_equal(said, (x.sum(axis=1) @ weights.T).argmax(axis=1))


def test_values_are_never_taken_for_spikes_or_clipped():
    net, x = adder(np.eye(2), 4), np.full((1, 4, 2), 0.9)
    for value in (0.9, -1):
        assert "no count of spikes" in refusal(snnhw.Spikes.from_raster, x * 0 + value)
    assert "compile it with --data" in refusal(snnhw.predict, snnhw.compile(net), x)
    graded = snnhw.compile(net, data=x)
    assert "compiled for up to" in refusal(snnhw.predict, graded, 255 * x)
    assert "round to 0" in refusal(snnhw.predict, graded, x / 1000)
    plain = replace(snnhw.encode(graded, x), values=None)
    assert "have no values" in refusal(snnhw.open_backend(graded).run, plain)

    class Older(Emulator):
        takes_values = False

    with pytest.raises(snnhw.BackendError, match="takes input spikes with values"):
        snnhw.predict(graded, x, Older())


def test_a_learned_beta_above_one_is_no_leak():
    with pytest.warns(snnhw.SnnhwWarning, match="snnTorch"):
        compiled = snnhw.compile(DATA / "beta-above-one.nir", dt=1e-4, steps=13)
    fired = snnhw.open_backend(compiled).run(snnhw.Spikes.from_raster(np.ones((1, 13, 1))))
    assert fired.spikes["n1"].steps.tolist() == [3, 7, 11]


def test_a_scalar_shape_says_nothing():
    compiled = snnhw.compile(DATA / "scalar-output.nir", dt=1e-4, tool="nir")
    assert compiled.sizes[compiled.output] == 7


@pytest.mark.parametrize(
    ("name", "cause"),
    [("no-edges", "stopped midway"), ("lfs-pointer", "git lfs pull"), ("transposed", "transposed")],
)
def test_a_broken_file_is_refused_with_its_cause(name, cause):
    assert cause in refusal(snnhw.compile, DATA / f"{name}.nir", dt=1).partition(".nir: ")[2]


def test_coarse_weights_get_only_advice_that_can_be_followed():
    with pytest.warns(snnhw.SnnhwWarning, match="at 8 bits; see what .* `snnhw finetune`"):
        snnhw.compile(DATA / "coarse-weights.nir", dt=1)
    with pytest.warns(snnhw.SnnhwWarning, match="at 4 bits; raise --weight-bits"):
        snnhw.compile(DATA / "coarse-weights.nir", dt=1, weight_bits=4)


def test_second_spikes_are_counted_by_name():
    compiled = snnhw.compile(DATA / "strong-input.nir", dt=1, steps=20)
    with pytest.warns(snnhw.SnnhwWarning) as caught:
        snnhw.predict(compiled, DATA / "events.csv")
    (message,) = (str(warning.message) for warning in caught)
    assert message.startswith("a neuron had input enough for a second spike")
    assert message.endswith("200 times in n1")


def test_an_outlier_that_coarsens_all_other_values_gets_a_warning():
    x = np.full((50, 4, 2), 0.3)
    x[0, 0, 0] = 200
    with pytest.warns(snnhw.SnnhwWarning, match="far below the largest, 200"):
        snnhw.compile(adder(np.eye(2), 4), data=x)


def test_late_events_are_refused_with_steps_that_hold_them_all():
    events = snnhw.Events(np.array([0, 1, 2]), np.array([5.0, 9.0]), np.array([0, 1]))
    assert "--steps 10 or more" in refusal(snnhw.predict, adder(np.eye(2), 4), events)
    assert snnhw.predict(adder(np.eye(2), 10), events).tolist() == [0, 1]
