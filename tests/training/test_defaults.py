"""What is left out comes from the data; what is given keeps its meaning."""

import inspect
import shutil

import numpy as np
import pytest
from sklearn.datasets import load_iris
from support.blobs import blob_points, blobs
from support.data_inputs import INPUTS
from support.streams import orders

import snnhw
from snnhw.pipeline.experiment import Experiment, load_experiment
from snnhw.pipeline.run import train_experiment
from snnhw.pipeline.stages import Stages
from snnhw.pipeline.sweep import _folder, plan_trials
from snnhw.pipeline.template import make_template
from snnhw.training.checkpoint import _flat
from snnhw.training.settings import LoopSettings, NetworkSettings, TrainSettings

pytestmark = pytest.mark.filterwarnings("ignore:.*fitted range")
MODELS = ["theta", "qif", "lif"]


def completed(experiment, folder):
    stages = Stages(experiment, folder, resume=False, progress=False)
    stages.new_network()
    return stages.experiment


@pytest.fixture
def flowers(tmp_path):
    shutil.copy(INPUTS / "flowers.csv", tmp_path)
    (tmp_path / "bare.yaml").write_text("data: {path: flowers.csv}")
    return tmp_path


@pytest.mark.parametrize(
    "model", ["theta", *(pytest.param(name, marks=pytest.mark.slow) for name in MODELS[1:])]
)
def test_each_model_learns_iris_with_no_settings(model):
    data = snnhw.make_dataset(*load_iris(return_X_y=True))
    nets = (snnhw.new_network(data, neuron=model, seed=seed) for seed in range(3))
    trained = (snnhw.train(net, data, progress=False).net for net in nets)
    assert np.median([snnhw.evaluate(net, data).accuracy for net in trained]) >= 0.9


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["flowers", "ages", "spikes-other-names", "time-series-long"])
@pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")
def test_an_experiment_of_data_alone_gets_what_init_writes(name, model, tmp_path):
    path = INPUTS / f"{name}.csv"
    (tmp_path / "init.yaml").write_text(make_template(path, tmp_path, neuron=model).text)
    written = load_experiment(tmp_path / "init.yaml")
    bare = Experiment.model_validate({"data": written.data, "network": {"neuron": model}})
    found = completed(bare, tmp_path)
    assert (found.encoder, found.train) == (written.encoder, written.train)
    assert found.network.model_dump() == written.network.model_dump()
    assert found.compile.steps == written.compile.steps


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS[1:])
def test_a_template_still_learns_when_its_model_is_swapped(flowers, model):
    text = make_template(flowers / "flowers.csv", flowers).text
    (flowers / "a.yaml").write_text(text.replace("model: theta", f"model: {model}"))
    report = train_experiment(load_experiment(flowers / "a.yaml"), flowers / "run", progress=False)
    assert report["settings"]["network"]["neuron"]["model"] == model
    assert report["accuracy"]["host"] >= 0.95


def test_given_keys_win(flowers):
    given = {"train.epochs": 20, "network.hidden": [7, 5], "train.learning_rate": 0.004}
    found = completed(
        load_experiment(flowers / "bare.yaml", given | {"network.neuron": "lif"}), flowers
    )
    assert (found.train.epochs, found.network.hidden) == (20, (7, 5))
    assert (found.train.learning_rate, found.train.relative_steps) == (0.004, True)
    assert found.encoder.kind == "population"


def flat(experiment):
    return dict(_flat(experiment.model_dump(mode="json")))


@pytest.mark.parametrize("model", ["theta", "lif"])
@pytest.mark.parametrize(
    "given",
    [
        {"encoder.kind": "population"},
        {"encoder.neurons": 7},
        {"encoder.span": 0.9},
        {"network.duration": 2.0},
        {"network.init.v_spread": 0.1},
        {"train.learning_rate": 0.02},
        {"train.optimizer": "lion"},
        {"train.loss.temperature": 0.5},
    ],
    ids=str,
)
def test_a_key_replaces_only_itself(flowers, model, given):
    usual, found = (
        completed(load_experiment(flowers / "bare.yaml", {"network.neuron": model} | x), flowers)
        for x in ({}, given)
    )
    assert flat(found) == flat(usual) | given


def test_the_other_times_follow_a_duration_or_a_long_input():
    usual, longer = (snnhw.new_network(blobs(), neuron="lif", duration=x) for x in (2.0, 50.0))
    assert longer.neuron.tau == 25 * usual.neuron.tau
    assert longer.encoder.span == pytest.approx(25 * usual.encoder.span)
    assert snnhw.new_network(blobs(), {"span": 30.0}, neuron="lif") == longer


@pytest.mark.parametrize(
    "given",
    [
        {"encoder": {"kind": "events"}},
        {"encoder": {"span": 0.5}},
        {"encoder": {"window": 30.0}},
        {"duration": 2.0},
        {"steps": 30},
        {"encoder": {"kind": "events"}, "neuron": snnhw.LIF(tau=0.1)},
    ],
    ids=str,
)
@pytest.mark.slow
def test_events_fill_the_trial_in_whatever_unit_is_named(given):
    data = orders()
    net = snnhw.new_network(data, hidden=[16], **given)
    assert 0.6 < snnhw.encode(net, data.train).times.max() / net.duration < 0.9
    assert 2 <= net.neuron.tau / net.duration * net.steps <= 6
    assert snnhw.evaluate(snnhw.train(net, data, epochs=8, progress=False).net, data) > 0.9


def test_a_rate_suits_the_kind_of_step_that_is_named(flowers):
    def rate(model, relative):
        given = {"network.neuron": model, "train.relative_steps": relative}
        return completed(load_experiment(flowers / "bare.yaml", given), flowers).train.learning_rate

    assert rate("theta", False) < 0.01 < rate("theta", True)
    assert rate("lif", False) < 0.01 < rate("lif", True)


def test_delays_that_are_asked_for_are_learned():
    net = snnhw.new_network(data := blobs(), neuron="lif", hidden=[8], initial_delay=0.2)
    trained = snnhw.train(net, data, epochs=2, keep="last", progress=False).net
    assert not np.array_equal(trained.layers[0].delays, net.layers[0].delays)


def test_an_experiment_tells_series_from_images(tmp_path):
    series = np.random.default_rng(0).normal(size=(40, 20, 3)).cumsum(axis=1)
    np.savez(tmp_path / "a.npz", x=series, y=np.arange(40) % 2)
    (tmp_path / "a.yaml").write_text("data: {path: a.npz}\nencoder: {kind: delta, change: 2}")
    net = snnhw.new_network(data := snnhw.load_data(tmp_path / "a.yaml"), hidden=[4])
    assert "time series" in repr(data)
    assert (net.encoder.delta.sensors, net.encoder.delta.change, net.neuron.model) == (3, 2, "lif")


def test_a_neuron_object_means_what_its_keys_do():
    data = blobs()
    nets = [
        snnhw.new_network(data, neuron=neuron, hidden=[5])
        for neuron in (snnhw.LIF(tau=0.3), {"model": "lif", "tau": 0.3})
    ]
    assert [net.neuron for net in nets] == [snnhw.LIF(tau=0.3)] * 2
    np.testing.assert_array_equal(*(net.layers[0].weights for net in nets))


@pytest.mark.slow
def test_outliers_do_not_squeeze_the_usual_values_into_one_spike():
    points, labels = blob_points()
    points[np.random.default_rng(0).random(points.shape) < 0.01] = 9999
    data = snnhw.make_dataset(points, labels)
    trained = snnhw.train(snnhw.new_network(data), data, epochs=20, progress=False)
    assert snnhw.evaluate(trained.net, data) > 0.9


def test_a_sweep_tells_a_given_default_from_a_key_left_open(flowers):
    (open_,), (given,) = (
        plan_trials(flowers / "bare.yaml", {}, keys) for keys in ({}, {"train.epochs": 20})
    )
    assert _folder(flowers, open_.experiment) != _folder(flowers, given.experiment)
    sent = [Experiment.model_validate_json(own.experiment.as_given()) for own in (open_, given)]
    chosen, kept = (completed(own, flowers).train.epochs for own in sent)
    assert chosen > kept == 20


@pytest.mark.parametrize(
    ("function", "section"),
    [("new_network", NetworkSettings), ("train", TrainSettings), ("finetune", LoopSettings)],
)
def test_editors_see_every_option(function, section):
    seen = inspect.signature(getattr(snnhw, function)).parameters
    assert not section.model_fields.keys() - seen.keys() - {"readout"}  # another name of measure


def test_taps_are_held_to_the_duration_that_the_data_decides():
    data = orders()
    assert snnhw.new_network(data, taps=[0, 10], hidden=[4]).duration > 10
    with pytest.raises(snnhw.InputError, match="taps: must be below the duration"):
        snnhw.new_network(data, taps=[0, 100])
