"""Models for the tests of file formats, and a check that a refusal is one clear line."""

import contextlib
import dataclasses
import itertools

import numpy as np
import onnx
import pytest
from hypothesis import strategies as st

from snnhw.errors import InputError
from snnhw.graph.network import Layer, Network, Pseudo
from snnhw.graph.readouts.first_spike import FirstSpike
from snnhw.neurons.lif.settings import LIF
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.theta.settings import Theta
from snnhw.signals.encoders import Encoder

NEURONS = {"theta": Theta(tau=0.7), "qif": QIF(tau=0.9, alpha=7.1), "lif": LIF(tau=1.1)}


def refusal(function, *arguments, **options):
    """The message with which the call is refused."""
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@contextlib.contextmanager
def editing(path):
    proto = onnx.load(path, load_external_data=False)
    yield proto
    path.write_bytes(proto.SerializeToString())


def assert_identical(first, second, where="top"):
    """Equal in every field, dtype and bit."""
    if dataclasses.is_dataclass(first):
        assert type(first) is type(second), where
        assert_identical(vars(first), vars(second), where)
    elif isinstance(first, dict):
        assert first.keys() == second.keys(), where
        for key in first:
            assert_identical(first[key], second[key], f"{where}.{key}")
    elif isinstance(first, tuple):
        assert isinstance(second, tuple), where
        assert_identical(dict(enumerate(first)), dict(enumerate(second)), where)
    elif isinstance(first, np.ndarray):
        assert (first.dtype, first.shape) == (second.dtype, second.shape), where
        assert first.tobytes() == second.tobytes(), where
    else:
        assert first == second, where


def random_model(
    neuron="theta",
    sizes=(3, 4, 2),
    *,
    seed=0,
    dtype=np.float64,
    scale=2.0,
    recurrent=False,
    delays=False,
    classifier=False,
):
    rng = np.random.default_rng(seed)

    def draw(*shape, low, high):
        return rng.uniform(low, high, shape).astype(dtype)

    layers = tuple(
        Layer(
            weights=draw(size, inputs, low=-scale / 2, high=scale * 2),
            v_init=draw(size, low=0, high=0.5),
            i_init=None if neuron == "theta" else draw(size, low=0, high=1),
            recurrent=draw(size, size, low=-scale, high=scale) if recurrent else None,
            delays=draw(inputs, low=0, high=0.4) if delays else None,
        )
        for inputs, size in itertools.pairwise(sizes)
    )
    model = Network(layers, NEURONS[neuron], 2.1, pseudo=Pseudo(kind="smooth", d=3), max_spikes=9)
    if not classifier:
        return model
    features = sizes[0] - 1
    encoder = Encoder(
        kind="latency",
        features=features,
        feature=tuple(range(features)),
        center=(0.0,) * features,
        gain=(1.0,) * features,
        start=0.02,
        span=1.1,
        bias_times=(0.3,),
    )
    readout = FirstSpike(classes=tuple(f"clase nº{index}" for index in range(sizes[-1])))
    return dataclasses.replace(model, encoder=encoder, readout=readout)


def models(neurons=tuple(NEURONS), dtypes=(np.float32, np.float64), scales=(2.0,)):
    return st.builds(
        random_model,
        st.sampled_from(neurons),
        st.lists(st.integers(2, 6), min_size=2, max_size=4),
        seed=st.integers(0, 2**16),
        dtype=st.sampled_from(dtypes),
        scale=st.sampled_from(scales),
        recurrent=st.booleans(),
        delays=st.booleans(),
        classifier=st.booleans(),
    )
