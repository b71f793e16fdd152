"""Each read-out, on the host, on every backend and in the compiled file's own graph."""

import json
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import onnxruntime
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.model_files import refusal
from support.stepping import with_target

import snnhw
from snnhw.backends.lava.install import lava_problem
from snnhw.graph.ends import with_readout
from snnhw.graph.readouts.base import ListedOutput, Readout

# Three LIF neurons, each behind one channel. In the first sample, 0 fires first, 1 most, and 2 is
# left just short of its threshold; the second has the roles turned; the third has no input.
ROLES = [[0.1, 1.0, 1.3, 1.6, 3.5]] * 2 + [[np.inf] * 5]
EVENTS = snnhw.Events.from_padded(
    np.array(ROLES), np.array([[0, 1, 1, 1, 2], [2, 0, 0, 0, 1], [0] * 5])
)
NET = snnhw.Network((snnhw.Layer(4.6 * np.eye(3), np.zeros(3)),), snnhw.LIF(), 3.8)
EXPECTED = {"first_spike": [0, 2, -1], "count": [1, 0, -1], "voltage": [2, 1, 0]}

pytestmark = pytest.mark.filterwarnings("ignore:readout. takes the voltage")


@pytest.mark.parametrize("kind", EXPECTED)
def test_it_is_stored_and_gives_the_same_classes_everywhere(kind, tmp_path):
    snnhw.save(with_readout(NET, kind), tmp_path / "model.onnx")
    snnhw.write_compiled(snnhw.compile(tmp_path / "model.onnx"), tmp_path / "compiled.onnx")
    compiled = snnhw.read_compiled(tmp_path / "compiled.onnx")
    assert compiled.readout.kind == kind
    assert snnhw.predict(snnhw.load(tmp_path / "model.onnx"), EVENTS).tolist() == EXPECTED[kind]
    for backend in (
        "emulator",
        "onnxruntime",
        *(() if lava_problem() else ("lava", "lava-batched")),
    ):
        assert snnhw.predict(compiled, EVENTS, backend).tolist() == EXPECTED[kind], backend
    raster = snnhw.encode(compiled, EVENTS).raster(compiled.steps, 3).astype(np.int32)
    session = onnxruntime.InferenceSession(tmp_path / "compiled.onnx")
    assert session.run(["prediction"], {"input_spikes": raster})[0].tolist() == EXPECTED[kind]


@pytest.mark.parametrize("neuron", [snnhw.Theta(), snnhw.QIF()])
@pytest.mark.slow
def test_the_voltage_of_quadratic_neurons_is_read_as_on_the_host(neuron, tmp_path):
    rng = np.random.default_rng(0)
    layer = snnhw.Layer(rng.normal(-1, 1, (4, 5)), np.zeros(4))
    net = with_readout(snnhw.Network((layer,), neuron, 1.0), "voltage")
    events = snnhw.Events.from_padded(rng.uniform(0, 0.9, (60, 3)), rng.integers(0, 5, (60, 3)))
    voltages = np.sort(snnhw.simulate(net, *events.padded()).voltage, axis=1)
    clear, expected = voltages[:, -1] - voltages[:, -2] > 0.05, snnhw.predict(net, events)
    assert len(set(expected[clear])) > 2
    snnhw.write_compiled(compiled := snnhw.compile(net, steps=128), tmp_path / "net.onnx")
    found = snnhw.predict(compiled, events)
    np.testing.assert_array_equal(found[clear], expected[clear])
    raster = snnhw.encode(compiled, events).raster(compiled.steps, 5).astype(np.int32)
    session = onnxruntime.InferenceSession(tmp_path / "net.onnx")
    np.testing.assert_array_equal(session.run(["prediction"], {"input_spikes": raster})[0], found)


@given(st.integers(0, 1000))
def test_the_rules_are_numpys_argmax_over_a_raster(seed):
    raster = np.random.default_rng(seed).random((30, 4, 3)) < 0.15
    output = ListedOutput.of_steps(snnhw.Spikes.from_raster(raster), 3, 4, None)
    rules = {
        "count": raster.sum(axis=1).argmax(axis=1),
        "first_spike": raster.reshape(30, -1).argmax(axis=1) % 3,
    }
    for kind, winners in rules.items():
        expected = np.where(raster.any(axis=(1, 2)), winners, -1)
        np.testing.assert_array_equal(Readout.kinds()[kind]().decide(output), expected)


def test_a_rule_that_could_never_answer_is_refused():
    mute = replace(NET, neuron=snnhw.LIF(fires=False))
    assert snnhw.compile(mute).readout.kind == "voltage"
    assert "never fires; use voltage" in refusal(snnhw.compile, mute, readout="count")
    assert "never fires; use voltage" in refusal(
        snnhw.predict, replace(mute, readout="count"), EVENTS
    )
    with pytest.warns(snnhw.SnnhwWarning, match="readable_state"):
        snnhw.compile(mute, with_target(readable_state=False))
    assert "count, detector, each_step, first_spike, times, voltage" in refusal(
        snnhw.compile, NET, readout="rate"
    )


def test_every_summary_names_it(cli, tmp_path):
    model, out, data = tmp_path / "net.yaml", tmp_path / "net.onnx", tmp_path / "events.csv"
    snnhw.save(NET, model)
    rows = zip(ROLES[0], (0, 1, 1, 1, 2), strict=True)
    data.write_text("sample,time,channel,label\n" + "".join(f"0,{t},{c},1\n" for t, c in rows))
    for command in (
        ("compile", model, "--readout", "count", "--out", out),
        ("inspect", out),
        ("inspect", model, "--readout", "count"),
        ("evaluate", out, "--data", data),
        ("predict", out, data, "--out", tmp_path / "classes.csv"),
        ("check", out, "--data", data, "--min-accuracy", 1),
        ("export", model, "--readout", "count", "--out", tmp_path / "net.json"),
    ):
        done = cli(*command)
        assert done.status == 0, done.err
        assert "the count of output spikes" in done.out, command
        assert '"readout": "count"' in json.dumps(json.loads(cli(*command, "--json").out)), command


def test_classes_alone_leave_the_rule_to_its_default(tmp_path):
    (tmp_path / "net.yaml").write_text(
        "{neuron: {model: lif, fires: false}, duration: 1, readout: {classes: [a]}, "
        "layers: [{weights: [[1]]}]}"
    )
    readout = snnhw.load(tmp_path / "net.yaml").readout
    assert (readout.kind, readout.classes) == ("voltage", ("a",))


def test_classes_that_mean_little_get_a_warning():
    with pytest.warns(snnhw.SnnhwWarning, match="whose neurons can fire"):
        snnhw.compile(NET, readout="voltage")
    with pytest.warns(snnhw.SnnhwWarning, match="no input reaches it"):
        snnhw.compile(replace(NET, layers=(*NET.layers, snnhw.Layer(None, np.zeros(2)))))


def swapped_channels():
    events = snnhw.Events.from_padded([[0.5]] * 40, [[0], [1]] * 20)
    layer = snnhw.Layer(np.array([[7.0, 9.0], [9.0, 7.0]], "f4"), np.zeros(2, "f4"))
    return snnhw.Network((layer,), snnhw.LIF(), 3.0, readout="count"), events


@pytest.mark.slow
def test_a_graph_trained_by_count_learns_and_takes_the_names_of_the_classes():
    def by_count(result, labels):
        left = jnp.maximum(3.0 - result.spikes[-1], 0).sum(axis=-1)
        return optax.softmax_cross_entropy_with_integer_labels(left, labels).mean()

    net, events = swapped_channels()
    data, mask = snnhw.make_dataset(events, [1, 2] * 20), jax.tree.map(lambda x: x.ndim == 2, net)
    trained = snnhw.train(
        net, data, loss=by_count, mask=mask, learning_rate=0.5, progress=False
    ).net
    assert trained.readout.classes == ("1", "2")
    assert snnhw.predict(net, events).tolist() == [1, 0] * 20
    assert snnhw.predict(trained, events).tolist() == [0, 1] * 20


@pytest.mark.slow
def test_a_loss_with_no_gradient_is_reported():
    def counted(result, labels):
        return jnp.isfinite(result.spikes[-1]).sum() * 1.0

    net, events = swapped_channels()
    with pytest.warns(snnhw.SnnhwWarning, match="every gradient was zero"):
        snnhw.train(net, snnhw.make_dataset(events, [0, 1] * 20), loss=counted, epochs=1)
