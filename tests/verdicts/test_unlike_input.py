"""One sample that is unlike training's gives a warning, and ordinary ones give none."""

import warnings

import numpy as np
import pytest
from sklearn import datasets
from support.series import waves

import snnhw
from snnhw.signals.input_checks import check_split, statistics_of


def homes(count, seed=0):
    rng = np.random.default_rng(seed)
    rows = np.c_[rng.lognormal(4.5, 0.3, count), rng.integers(1, 7, count), rng.normal(size=count)]
    return np.c_[rows, rng.lognormal(0, 1.5, count)], np.arange(count) % 2


def digits(count, seed=0):
    images, labels = datasets.load_digits(return_X_y=True)
    return images[seed::2][:count].reshape(-1, 8, 8), labels[seed::2][:count]


def sounds(count, seed=0):
    return list(np.random.default_rng(seed).laplace(0, 0.05, (count, 800))), np.arange(count) % 2


def encoder_of(make):
    data = snnhw.make_dataset(*make(200), rate=8000 if make is sounds else None)
    return snnhw.new_network(data, {"filters": 4} if make is waves else {}, hidden=[2])


@pytest.mark.parametrize(
    ("make", "spoil", "named"),
    [
        (homes, lambda x: x / [1000, 1, 1, 1], "feature 0"),
        (homes, lambda x: x * [1, 1, 1000, 1], "feature 2"),
        (waves, lambda x: x / 9.81, "of sensor 0"),
        (waves, lambda x: x * [1, 0], "spread of sensor 1 is 0"),
        (digits, lambda x: 16 - x, "steadiest"),
        (digits, lambda x: x / 16, "do not invert"),
        (sounds, lambda x: np.clip(20 * x, -1, 1), "clipped"),
    ],
)
def test_a_single_sample_is_told_from_ordinary_ones(make, spoil, named):
    net, samples, rate = encoder_of(make), make(800, seed=1)[0], 8000 if make is sounds else None
    with pytest.warns(snnhw.SnnhwWarning) as caught:
        snnhw.encode(net, [spoil(samples[0])], rate=rate)
    assert [
        x
        for x in caught
        if "unlike the training data" in str(x.message) and named in str(x.message)
    ]
    split = snnhw.make_dataset(samples, np.arange(800) % 2, rate=rate, groups="none").train
    found = statistics_of(net.encoder, net.encoder.usual, split.first(800))
    assert net.encoder.usual.unlike(found).any(axis=1).mean() < 0.01


def test_a_centred_column_in_a_smaller_unit_shows_in_a_batch():
    net, (rows, labels) = encoder_of(homes), homes(40, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_split(net.encoder, snnhw.make_dataset(rows, labels).train)
    with pytest.warns(snnhw.SnnhwWarning, match="feature 2"):
        snnhw.encode(net, rows / [1, 1, 1000, 1])


@pytest.mark.parametrize("follow", [0, 5])
def test_a_stream_warns_once_when_a_sensor_dies(follow):
    series, labels = waves(40, 100)
    data = snnhw.make_dataset([series.reshape(-1, 2)], [labels.repeat(100)], rate=50)
    compiled = snnhw.compile(snnhw.new_network(data, {"follow": follow}, neuron="lif", hidden=[4]))
    with warnings.catch_warnings(record=True) as caught, snnhw.open_stream(compiled) as stream:
        warnings.simplefilter("always")
        for n, chunk in enumerate(waves(40, 100, seed=1)[0]):
            stream.feed(chunk * [1, n < 32])
    (said,) = [str(x.message) for x in caught if "unlike" in str(x.message)]
    assert said.startswith("the stream, at 64 s")
