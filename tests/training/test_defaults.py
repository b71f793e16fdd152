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
    assert (found.train.learning_rate, found.train.relative_steps) == (0.004, False)
    assert found.encoder.kind == "population"


@pytest.mark.parametrize(
    "given", [{"encoder.kind": "latency"}, {"network.duration": 2}, {"network.init.v_spread": 0}]
)
def test_whoever_sets_a_scale_gets_the_released_defaults(flowers, given):
    found = completed(load_experiment(flowers / "bare.yaml", given), flowers)
    assert (found.encoder.kind, found.encoder.bias_times) == ("latency", ())
    assert (found.train.epochs, found.train.batch_size) == (20, 100)
    assert (found.train.learning_rate, found.train.loss.deadline) == (0.004, 0.95)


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
