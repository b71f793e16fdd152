"""Training on the grid, as users meet it: from first weights to a chip in the loop."""

import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from support.blobs import blob_experiment, blob_network, blobs
from support.streams import NEURONS, STEPS, TRAINING, accuracy, order_events, order_network, orders

import snnhw
from snnhw.engines.simulator import events_for
from snnhw.engines.stepped.in_numpy import spike_counts
from snnhw.engines.stepped.layout import grid_of
from snnhw.graph.network import in_numpy
from snnhw.training.host import Host

slow = pytest.mark.slow
FROZEN = {"frozen": ["delays", "v_init", "i_init"]}


@pytest.fixture(scope="module")
def data():
    return orders()


@pytest.fixture(scope="module")
def trained(data):
    net = order_network(data, taps=[0, 3])
    return snnhw.train(net, data, loss={"spikes": 2}, **TRAINING, **FROZEN).net


def counts(net, data):
    """For each layer, each neuron's mean."""
    events = events_for(net, data.train.take(np.arange(100)))
    return [x.mean(axis=0) for x in spike_counts(in_numpy(net), grid_of(net), events)]


def test_it_learns_order_and_keeps_the_wanted_count_of_spikes(data, trained):
    assert accuracy(trained, data.test) > 0.95
    assert counts(trained, data)[0].mean() == pytest.approx(2, rel=0.25)
    assert np.all(trained.layers[0].projections[0].delays == 3)


def test_it_is_compiled_to_its_own_steps_and_is_the_trained_network(data, trained, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", snnhw.SnnhwWarning)
        compiled = snnhw.compile(trained, data=data.train)
    assert (compiled.steps, compiled.dt) == (STEPS, 1.0)
    assert np.abs(compiled.projections[-1].weights).max() > 15  # the voltage's room costs bits
    snnhw.write_compiled(compiled, tmp_path / "compiled.onnx")
    stored, inputs = snnhw.read_compiled(tmp_path / "compiled.onnx"), data.test.take(np.arange(20))
    assert accuracy(stored, data.test) > 0.95
    spikes = snnhw.encode(stored, inputs)
    assert snnhw.verify(stored, spikes, "onnxruntime").passed
    assert snnhw.compare_with_source(stored, trained, spikes).passed
    first = replace(trained.layers[0], weights=0.85 * trained.layers[0].weights)
    weaker = replace(trained, layers=(first, trained.layers[1]))
    assert not snnhw.compare_with_source(stored, weaker, spikes).passed
    with pytest.warns(snnhw.SnnhwWarning, match=f"trained on {STEPS} steps"):
        snnhw.compile(trained, steps=2 * STEPS)


@pytest.mark.parametrize("backend", ["emulator", "onnxruntime"])
def test_an_overshoot_is_saturation_only_where_training_did_not_see_it(backend):
    layer = snnhw.Layer(np.array([[30.0]]), np.zeros(1), np.zeros(1))
    for steps, saturates in ((None, True), (12, False)):
        compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), 3.0, steps=steps), steps=12)
        spike = snnhw.Spikes.from_raster(np.eye(compiled.steps, 1)[None])
        measured = snnhw.open_backend(compiled, backend).run(spike)
        assert (measured.saturations["layer0"] > 0) == saturates


@pytest.mark.parametrize("suffix", ["onnx", "yaml", "nir"])
def test_its_steps_are_stored(trained, tmp_path, suffix):
    snnhw.save(trained, tmp_path / f"model.{suffix}")
    assert snnhw.load(tmp_path / f"model.{suffix}") == replace(trained, suggested=suffix != "nir")


@pytest.mark.parametrize("model", ["lif", *(pytest.param(x, marks=slow) for x in ("qif", "theta"))])
def test_first_weights_make_every_layer_fire(data, model):
    net = order_network(data, model, hidden=[32, 20, 20], init={"spikes": 2})
    for layer in counts(net, data)[:-1]:
        assert layer.mean() == pytest.approx(2, rel=0.2)
        assert np.mean(layer > 0.2) > 0.9


@pytest.mark.parametrize(
    ("model", "readout", "hidden"),
    [
        ("lif", "voltage", [32]),
        pytest.param("lif", "voltage", [32, 32], marks=slow),
        pytest.param("lif", "first_spike", [32], marks=slow),
        pytest.param("qif", "voltage", [32], marks=slow),
        pytest.param("qif", "first_spike", [32], marks=slow),
    ],
)
def test_a_silent_network_wakes(model, readout, hidden):
    data, neuron = blobs(), {"model": model, "tau": 0.6}
    net = blob_network(data, neuron=neuron, readout=readout, hidden=hidden, init={"spikes": None})
    assert not any(layer.any() for layer in counts(net, data))
    settings = {"epochs": 60, "batch_size": 20, "learning_rate": 0.05, "progress": False, **FROZEN}
    settings |= {"gradient": "spike_time"}
    assert accuracy(snnhw.train(net, data, **settings).net, data.test) > 0.9
    if len(hidden) == 1 and (model, readout) == ("lif", "voltage"):
        with pytest.warns(snnhw.SnnhwWarning, match="every gradient was zero"):
            snnhw.train(
                replace(net, pseudo=snnhw.Pseudo("off")),
                data,
                **settings | {"epochs": 1, "loss": {}},
            )


@slow
@pytest.mark.parametrize("model", NEURONS)
def test_recurrence_delays_and_time_constants_are_learned_within_their_ranges(data, model):
    own = ["tau"] if model == "theta" else ["tau", "tau_syn", "bias"]
    net = order_network(data, model, recurrent=True, initial_delay=2.0, per_neuron=own)
    found = snnhw.train(net, data, loss={"spikes": 2}, frozen=["v_init", "i_init"], **TRAINING).net
    assert accuracy(found, data.test) > 0.9
    layer = found.layers[0]
    assert all(np.std(layer.parameters[name]) > 0.01 for name in own)
    assert layer.parameters["tau"].min() >= 2
    assert layer.delays.min() >= 0
    assert np.abs(layer.delays - net.layers[0].delays).max() > 0.1
    assert np.any(layer.recurrent)
    assert accuracy(snnhw.compile(found, data=data.train), data.test) > 0.9


@slow
def test_a_convolution_learns_and_stays_shared():
    data = blobs()
    net = blob_network(data, neuron={"model": "lif", "tau": 0.5}, readout="voltage", hidden=[32])
    kernel = np.random.default_rng(0).normal(2, 2, (8, 1, 1, 2)).astype("f4")
    shared = snnhw.Projection("input", kernel, None, {"kind": "convolution", "image": (1, 1, 5)})
    net = replace(
        net, layers=(replace(net.layers[0], weights=None, projections=(shared,)), net.layers[1])
    )
    found = snnhw.train(net, data, **TRAINING | {"learning_rate": 0.05, "epochs": 50}, **FROZEN).net
    assert np.all(found.layers[0].projections[0].weights != kernel)
    assert accuracy(found, data.test) > 0.95


@pytest.mark.slow
def test_a_mismatched_chip_is_recovered_in_the_loop(data, trained):
    tuning = TRAINING | {"epochs": 5, "learning_rate": 0.03, "loss": {"spikes": 2}}
    tuned = snnhw.finetune(trained, data, "mismatch30", **tuning, **FROZEN)
    assert tuned.engine == "grid"
    assert tuned.history[-1]["loss"] < 0.7 * tuned.history[1]["loss"]
    before = accuracy(snnhw.compile(trained, "mismatch30", data=data.train), data.test)
    assert accuracy(tuned.compiled, data.test) >= max(before, 0.93)


def test_auto_takes_the_grid_only_where_it_applies():
    data, lif = blobs(), {"model": "lif"}

    def engine(**settings):
        return Host(blob_network(data, init={"spikes": None}, **settings)).engine

    assert (engine(), engine(neuron=lif), engine(recurrent=True)) == ("kernel", "grid", "grid")
    assert engine(neuron={"model": "qif"}, pseudo={"kind": "smooth"}) == "jax"
    by_hand = replace(blob_network(data, neuron=lif, init={"spikes": None}), steps=None)
    assert Host(by_hand).engine == "jax"
    assert Host(replace(by_hand, neuron=snnhw.LIF(tau_syn=1.0))).engine == "grid"
    with pytest.raises(snnhw.InputError, match=r"tau_syn.*the engine 'grid' trains it"):
        Host(replace(by_hand, neuron=snnhw.LIF(tau_syn=1.0)), "jax")


def test_a_line_search_needs_the_exact_engine_and_adam_does_not():
    from snnhw.training.optimisers import tries_again
    from snnhw.training.settings import TrainSettings

    net, settings = blob_network(blobs()), TrainSettings()
    assert not tries_again(settings, optax.adam(0.1), net)
    assert tries_again(settings, optax.lbfgs(), net)
    assert tries_again(settings, snnhw.bounded(), net)


@slow
def test_both_versions_take_the_same_steps(data):
    net, settings = order_network(data, recurrent=True), TRAINING | {"optimizer": "sgd"}
    settings |= {"epochs": 1, "batch_size": 120, "learning_rate": 0.01, "keep": "last"}
    ours, plain = (snnhw.train(net, data, engine=x, **settings).net for x in ("grid", "grid-jax"))
    for start, a, b in zip(*map(jax.tree.leaves, (net, ours, plain)), strict=True):
        assert np.abs(a - b).max() <= 0.01 * np.abs(a - start).max() + 1e-7


@slow
def test_a_run_resumes_to_the_same_bytes_on_the_engine_that_it_began_with(tmp_path):
    experiment = blob_experiment(tmp_path)
    keys = {"network.neuron": {"model": "lif", "tau": 0.5}, "train.schedule": "constant"}
    keys |= {"finetune": None, "verify.backends": [], "train.keep": "last"}

    def run(name, epochs, **options):
        given = keys | {"train.epochs": epochs}
        snnhw.run(experiment, tmp_path / name, given, progress=False, page=False, **options)
        return (tmp_path / name / "model.onnx").read_bytes()

    run("broken", 1)
    assert run("broken", 3, resume=True) == run("whole", 3)
    report = json.loads((tmp_path / "whole/report.json").read_text())
    assert (report["training"]["engine"], report["training"]["grid_steps"]) == ("grid", 30)
    assert report["training"]["gradient"] == "surrogate"


@pytest.mark.parametrize("model", [None, "qif", "theta"])
@slow
def test_init_fits_the_datas_time_scale(cli, tmp_path, model):
    events, labels = order_events(200)
    rows = zip(events.owners(), 1e4 * events.times, events.channels, strict=True)
    lines = [f"{sample},{time:.0f},{channel},{labels[sample]}" for sample, time, channel in rows]
    (tmp_path / "a.csv").write_text("\n".join(["sample,time_us,channel,label", *lines]))
    options = ["--neuron", model] if model else []
    assert cli("init", tmp_path / "a.csv", "--out", tmp_path / "a.yaml", *options).status == 0
    quick = {"train.epochs": 25, "verify.backends": [], "verify.samples": 5}
    report = snnhw.run(
        tmp_path / "a.yaml", tmp_path / "run", quick, progress=False, page=bool(model)
    )
    network = report["settings"]["network"]
    assert network["neuron"]["model"] == (model or "lif")
    assert 1.1 < network["duration"] / (1e4 * events.times.max()) < 1.35
    assert report["accuracy"]["deployed"] > 0.9
    assert report["verify"]["model"]["passed"]


def test_init_refuses_an_unknown_neuron(cli, tmp_path):
    done = cli("init", tmp_path / "a.csv", "--out", tmp_path / "a.yaml", "--neuron", "izhikevich")
    assert (done.status, "expected one of adlif, lif, qif, resonator, theta" in done.err) == (
        2,
        True,
    )


@slow
def test_spoken_digits_go_from_wav_files_to_stock_lava(data_folder, tmp_path):
    folder = data_folder("fsdd")
    quick = {"verify.samples": 2, "finetune.epochs": 1, "finetune.calibrate": False}
    with pytest.warns(snnhw.SnnhwWarning, match="after the trial"):
        report = snnhw.run("spoken-digits", tmp_path, quick)
    assert report["accuracy"]["deployed"] > 0.95
    assert all(check["passed"] for check in report["verify"].values())
    compiled = snnhw.read_compiled(tmp_path / "compiled.onnx")
    assert not snnhw.violations(compiled, "loihi2")
    held_out = folder.glob("?_*_[0-4].wav")
    (flat := tmp_path / "held out").mkdir()
    digits = [int(Path(shutil.copy(path, flat)).name[0]) for path in sorted(held_out)]
    assert np.mean(snnhw.predict(compiled, flat) == digits) == report["accuracy"]["deployed"]
    from snnhw.compiler.wiring import Wiring

    wiring = Wiring.of(compiled)
    assert all(group.stock for group in wiring.groups)
    assert (wiring.period, wiring.unconfirmed()) == (128, [])


@pytest.mark.parametrize(
    ("columns", "outcome"),
    [
        ([f"{axis}{n}" for n in range(10) for axis in "xyz"], "sensors: 3"),
        ([f"t{n}" for n in range(30)], "sensors: 1"),
        ([f"{axis}_{n}" for axis in "xyz" for n in range(10)], "do not take turns"),
        (["time", "x", "y", "z"], "with a column of recordings"),
    ],
)
def test_init_finds_the_sensors_of_a_table_of_series(cli, tmp_path, columns, outcome):
    values = np.random.default_rng(0).normal(size=(40, len(columns)))
    rows, header = np.column_stack([values, np.arange(40) % 2]), ",".join([*columns, "label"])
    np.savetxt(tmp_path / "a.csv", rows, "%.4g", ",", header=header, comments="")
    done = cli("init", tmp_path / "a.csv", "--series", "--out", tmp_path / "a.yaml")
    assert outcome in (done.err if done.status else (tmp_path / "a.yaml").read_text())


def test_settings_that_do_not_fit_the_grid_are_named(data):
    for key, settings in {
        "steps": {"steps": 8},
        "taps": {"taps": [0, 0.2]},
        r'neuron\["tau"\]': {"neuron": {"model": "lif", "tau": 1000.0}},
    }.items():
        with pytest.warns(snnhw.SnnhwWarning, match=f"new_network's {key}: "):
            order_network(data, init={"spikes": None}, **settings)
    with pytest.raises(snnhw.InputError, match=r'loss\["spikes"\]: .* 44 steps'):
        snnhw.train(order_network(data, init={"spikes": None}), data, loss={"spikes": 45})


@pytest.mark.parametrize(
    ("sign", "fault"), [(1, "no neuron of layer0 fires"), (-1, "layer0 fires without pause")]
)
def test_a_layer_that_a_loss_ruins_is_named_during_the_run(data, sign, fault):
    def loss(result, _):
        return sign * result.counts[0].mean()

    told = {}
    with pytest.warns(snnhw.SnnhwWarning) as caught:
        trained = snnhw.train(
            order_network(data),
            data,
            loss=loss,
            on_epoch=lambda epoch, _: told.update({epoch: [str(x.message) for x in caught]}),
            **TRAINING | {"learning_rate": 3.0, "keep": "last"},
        )
    assert any(fault in message for message in told[max(told) - 1])
    assert fault in trained.stalled
    assert not any("Train for longer" in str(x.message) for x in caught)
