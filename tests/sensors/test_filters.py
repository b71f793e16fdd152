"""Series learn from the defaults, through filters that are what the manual says."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from support.series import waves

import snnhw
from snnhw.data.sensor_fit import fit_filters
from snnhw.signals.causal import KERNELS
from snnhw.signals.config import EncoderConfig
from snnhw.signals.listener import Listener
from snnhw.training.ridge import is_a_gain

FEW = {"filters": 128}


@pytest.fixture(scope="module")
def trained():
    data = snnhw.make_dataset(*waves(), test=waves(90, seed=1))
    return data, snnhw.train(snnhw.new_network(data, FEW), data, epochs=1, progress=False)


@given(st.integers(0, 1000), st.integers(1, 4), st.lists(st.integers(0, 90), max_size=4))
def test_a_channel_counts_the_points_at_which_scipys_filter_is_above_its_threshold(seed, hop, cuts):
    points = np.random.default_rng(seed).normal(3, [1, 50, 0.01], (90, 3))
    front_end = fit_filters(EncoderConfig(kind="filters", filters=12, hop=hop), [points], 1, seed)
    listener = Listener(front_end)
    spikes = np.concatenate([listener.feed(x) for x in np.split(points, sorted(cuts))])
    readings = np.rint((points - front_end.offsets) / front_end.units)
    for channel, (kernel, dilation, threshold, sensors) in zip(
        spikes.T, front_end.filters, strict=True
    ):
        taps = np.zeros(8 * dilation + 1)
        taps[::dilation] = KERNELS[kernel]
        above = lfilter(taps, 1, readings[:, np.abs(sensors) - 1] @ np.sign(sensors)) > threshold
        due = (np.cumsum(above)[hop - 1 :: hop] + hop // 2) // hop
        assert channel.cumsum().tolist() == due.tolist()


def test_tens_of_samples_in_mixed_units_learn_and_deploy_on_a_first_loihi(trained):
    data, found = trained
    assert (found.net.encoder.kind, found.epoch, len(found.net.layers)) == ("filters", 0, 1)
    compiled = snnhw.compile(found.net, "loihi1", weight_bits=8, data=data)
    assert snnhw.evaluate(compiled, data) > 0.95
    assert snnhw.verify(compiled, snnhw.encode(compiled, data.test.first(3)), "onnxruntime").passed


def test_the_filters_work_is_part_of_the_cost(trained):
    data, found = trained
    filters = found.net.encoder.from_rest.causal.filters
    each_point = sum((1 if x.kernel == 85 else 9) * len(x.sensors) + 1 for x in filters)
    assert snnhw.cost(snnhw.compile(found.net), data)["front_end_operations"] == 40 * each_point


@pytest.mark.parametrize("name", ["model.onnx", "model.yaml"])
def test_a_file_keeps_the_filters(trained, tmp_path, name):
    snnhw.save(trained[1].net, tmp_path / name)
    assert snnhw.load(tmp_path / name).encoder == trained[1].net.encoder


def test_a_second_training_goes_on_from_the_first(trained):
    _, found = trained
    other = snnhw.make_dataset(waves()[0], (waves()[1] + 1) % 3)
    again = snnhw.train(found.net, other, epochs=0, progress=False).net
    assert np.array_equal(again.layers[0].weights, found.net.layers[0].weights)


def learned(samples, labels, encoder=FEW, **keys):
    data = snnhw.make_dataset(samples, labels, test=0.5, **keys)
    net = snnhw.train(snnhw.new_network(data, encoder), data, epochs=0, progress=False).net
    return snnhw.evaluate(net, data)


def test_a_sensors_level_and_envelope_are_heard():
    rng, labels = np.random.default_rng(0), np.arange(120) % 3
    noise = rng.normal(size=(120, 60, 2))
    assert learned(noise * (1.8**labels)[:, None, None], labels) > 0.9
    assert learned(noise + labels[:, None, None], labels) > 0.9


def test_the_length_of_a_series_does_not_decide():
    series, labels = waves(120, 150)
    lengths = np.random.default_rng(0).integers(30, 150, 120)
    assert learned([x[:n] for x, n in zip(series, lengths, strict=True)], labels, rate=50) > 0.93


def test_an_array_may_have_time_last_and_a_quantity_to_predict():
    series, labels = waves(120)
    assert learned(series.swapaxes(1, 2), labels) == learned(series, labels) > 0.9
    assert learned(series, 10 + 2.5 * labels, task="regression") > 0.8


@pytest.mark.parametrize(
    ("before", "after", "count", "gains"),
    [(0.8, 1, 5, False), (0.9, 0.92, 100, False), (0.9, 0.93, 1000, True)],
)
def test_gradients_are_kept_only_for_more_than_luck(before, after, count, gains):
    split = snnhw.make_dataset(*waves(count, 16), validation=0, test=0).train
    assert is_a_gain(before, after, split) == gains


@pytest.mark.slow
def test_with_graded_input_the_filters_are_neurons_that_go_on_learning():
    data = snnhw.make_dataset(*waves(), test=waves(90, seed=1))
    net = snnhw.new_network(data, {"kind": "sensors"}, hidden=[96])
    found = snnhw.train(net, data, epochs=2, keep="last", progress=False).net
    assert not np.array_equal(found.layers[0].weights, net.layers[0].weights)
    compiled = snnhw.compile(found, data=data)
    assert snnhw.evaluate(compiled, data) > 0.9
    assert snnhw.verify(compiled, snnhw.encode(compiled, data.test.first(2)), "onnxruntime").passed
    with pytest.raises(snnhw.InputError, match="graded"):
        snnhw.compile(found, "loihi1")


def test_a_stream_takes_the_filters_too():
    series, labels = waves(40, 100)
    data = snnhw.make_dataset([series.reshape(-1, 2)], [labels.repeat(100)], rate=50)
    compiled = snnhw.compile(
        snnhw.new_network(data, {"kind": "filters", "filters": 16}, neuron="lif")
    )
    with snnhw.open_stream(compiled) as stream:
        said = np.concatenate([stream.feed(x).predictions for x in np.split(series[0], [7, 50])])
    assert said.tolist() == snnhw.predict(compiled, series[:1])[0].tolist()


def test_a_key_of_hidden_neurons_waits_for_the_neuron_that_the_data_chooses():
    net = snnhw.new_network(snnhw.make_dataset(*waves()), per_neuron=["tau_syn"])
    assert "tau_syn" in net.layers[0].parameters


def test_the_outputs_have_room_for_classes_that_differ_in_every_filter():
    data = snnhw.make_dataset(*waves(30, 120))
    net = snnhw.train(snnhw.new_network(data), data, epochs=0, progress=False).net
    for compiled in (snnhw.compile(net), snnhw.compile(net, data=data.train)):
        measured = snnhw.open_backend(compiled).run(snnhw.encode(compiled, data.test))
        assert measured.saturations == {"layer0": 0}
