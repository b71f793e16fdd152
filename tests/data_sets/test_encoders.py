import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.data_files import as_lists

from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.errors import InputError, SnnhwWarning
from snnhw.settings import validate
from snnhw.signals.config import EncoderConfig
from snnhw.signals.encoders import Encoder, encode
from snnhw.signals.input_checks import check_split
from snnhw.signals.samples import Split

TRAIN = np.array([[0.0, 10.0], [4.0, 18.0]])


def split_of(values):
    return Split(len(values), np.asarray(values).__getitem__)


def fitted(train=TRAIN, **keys):
    far_out = split_of(100 * np.asarray(train, float))  # would show in a fit that looked at it
    return fit_encoder(EncoderConfig(**keys), Dataset(split_of(train), far_out, far_out), 4.0)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"kind": "threshold", "start": 0.5}, [(0.5, 0)]),
        ({"kind": "threshold", "range": "shared"}, [(0, 1)]),
        ({"span": 1}, [(0.25, 0), (0.75, 1)]),
        ({"span": 1, "early": "low", "bias_times": [2]}, [(0.75, 0), (0.25, 1), (2, 2)]),
        ({"span": 1, "silent_below": 0.25}, [(0.25, 0)]),
        ({"span": 1, "range": [0, 8]}, [(0.625, 0), (0, 1)]),
        (
            {"kind": "population", "neurons": 3, "width": 1, "span": 1},
            [(0.5, 1), (0.5, 2), (0.5, 3), (0.5, 4)],
        ),
    ],
)
def test_spikes_worked_out_by_hand(keys, expected):
    assert as_lists(encode(fitted(**keys), np.array([[3.0, 12.0]]))) == [expected]


def test_passthrough_takes_values_as_times():
    encoder = fitted([[1.0, np.inf]], kind="passthrough")
    assert as_lists(encode(encoder, np.array([[1.5, np.inf]]))) == [[(1.5, 0)]]
    scaled = fitted(kind="passthrough", window=100, span=1)
    assert encode(scaled, np.array([[50, 200]])).times == pytest.approx([0.5, 2])
    with pytest.raises(InputError, match="sample 1: has a spike outside the trial"):
        check_split(encoder, split_of([[1.0, np.inf], [1.0, 4.0]]))


@given(
    arrays(np.float32, (6, 5), elements=st.floats(-300, 300, width=32)),
    st.sampled_from([{"kind": "threshold"}, {}, {"silent_below": 0.1}, {"kind": "population"}]),
    st.booleans(),
)
def test_the_kernel_is_the_stated_formula_bit_for_bit(values, keys, as_bytes):
    values = np.abs(values).clip(0, 255).astype(np.uint8) if as_bytes else values
    encoder = fitted(values[:3], start=0.1, **keys)
    center, gain = np.float32(encoder.center), np.float32(encoder.gain)
    distance = (values.astype("f4")[:, list(encoder.feature)] - center) * gain
    distance = abs(distance) if encoder.kind == "population" else distance
    times = np.float32(encoder.start) + np.float32(encoder.span) * distance.clip(0, 1)
    fires = distance < np.float32(np.inf if encoder.cutoff is None else encoder.cutoff)
    events = encode(encoder, values)
    assert np.array_equal(events.times, times[fires])
    assert np.array_equal((events.owners(), events.channels), np.nonzero(fires))
    assert check_split(encoder, split_of(values[:3])) == 0


@given(st.integers(1, 255))
def test_black_stays_silent_whatever_the_range(top):
    encoder = fitted(np.array([[0], [top]], np.uint8), silent_below=0)
    assert np.diff(encode(encoder, np.array([[0], [1]], np.uint8)).offsets).tolist() == [0, 1]


@pytest.mark.parametrize("kind", ["latency", "population"])
def test_values_outside_the_range_are_counted_in_one_warning(kind):
    with pytest.warns(SnnhwWarning, match=r": 600 \(first at sample 1\)") as caught:
        check_split(fitted(kind=kind), split_of([[0.0, 18.0], [-100.0, 190.0]] * 300))
    assert len(caught) == 1


def test_bad_samples_and_settings_are_refused():
    with pytest.raises(InputError, match="sample 1 of the batch holds NaN"):
        encode(fitted(), np.array([[1, 2], [np.nan, 2]]))
    with pytest.raises(InputError, match=r"\(samples, 2\)"):
        encode(fitted(), np.zeros((1, 3)))
    with pytest.raises(InputError, match="below the duration"):
        fitted(start=1, span=3)
    with pytest.raises(InputError, match="neurons has no effect"):
        validate(EncoderConfig, {"kind": "latency", "neurons": 3}, "file")
    with pytest.raises(InputError, match="feature must hold numbers from 0 to 1"):
        validate(Encoder, fitted().model_dump() | {"feature": [0, 2]}, "file")


def test_using_an_encoder_leaves_nothing_in_it_or_its_copies():
    encoder = fitted()
    stored = Encoder.model_validate_json(encoder.model_dump_json())
    assert as_lists(encode(encoder, TRAIN)) == as_lists(encode(stored, TRAIN))
    assert encoder == stored
    flat = encoder.model_copy(update={"gain": (0.0, 0.0)})
    assert not encode(flat, TRAIN).times.any()
