import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data_files import as_lists

from snnhw.errors import InputError
from snnhw.signals.augment import AugmentConfig, augment, augmented_batch
from snnhw.signals.encoders import Encoder, encode
from snnhw.signals.events import Events
from snnhw.signals.samples import Split

TICK = 0.008
BANK = {"rate": 8000, "bands": 8, "frame": TICK, "decibels": 45, "gain": 1, "trim": True}
AUDIO = Encoder(kind="audio", features=8, span=1, end=0.4, audio=BANK)
EVENTS = Encoder(kind="events", features=8, start=0.1, span=2, end=0.9)
DELTA = Encoder(kind="delta", features=2, span=1, delta={"thresholds": [1], "interval": 1})


def split_of(ticks, channels, labels=None):
    events = Events.from_lists([np.array(own) * TICK for own in ticks], channels)
    return Split(len(events), events.take, None if labels is None else np.array(labels))


def batch(split, indices, encoder=AUDIO, seed=0, **keys):
    rng = np.random.default_rng(seed)
    return augmented_batch(AugmentConfig(**keys), split, np.array(indices), rng, None, encoder)


def test_the_earlier_keys_draw_as_augment_does():
    images = np.random.default_rng(0).random((3, 16), np.float32)
    for split, config in (
        (Split(3, images.__getitem__), AugmentConfig(flip=0.1, jitter=0.1)),
        (split_of([[1, 5]] * 3, [[0, 1]] * 3), AugmentConfig(jitter=0.01)),
    ):
        first, second, picks = np.random.default_rng(1), np.random.default_rng(1), np.array([2, 0])
        new = augmented_batch(config, split, picks, first, (4, 4), None)
        old = augment(config, split.take(picks), second, (4, 4))
        assert np.array_equal(getattr(new, "times", new), getattr(old, "times", old))
        assert first.random() == second.random()


def test_shifts_move_a_sample_whole_by_every_amount_allowed():
    events = batch(split_of([[10, 20]], [[3, 4]]), [0] * 400, time_shift=0.024, channel_shift=1)
    assert {tuple(own) for own in as_lists(events)} == {
        (((10 + k) * TICK, 3 + c), ((20 + k) * TICK, 4 + c))
        for k in range(-3, 4)
        for c in (-1, 0, 1)
    }
    free = batch(split_of([[10]], [[3]]), [0] * 400, EVENTS, time_shift=0.02).times - 10 * TICK
    assert len(set(free)) == 400
    assert 0.019 < -free.min() <= 0.02 >= free.max() > 0.019


def test_each_event_is_dropped_by_itself():
    events = batch(split_of([range(40)], [[0] * 40]), [0] * 2000, drop=0.25)
    assert np.allclose(np.unique(events.times, return_counts=True)[1], 1500, atol=80)
    assert np.diff(events.offsets).var() == pytest.approx(40 * 0.25 * 0.75, rel=0.15)


def test_a_blend_takes_half_of_an_aligned_classmate():
    ticks = [range(5, 15), range(10), range(30, 40), range(10), range(10), []]
    split = split_of(ticks, [[n] * len(own) for n, own in enumerate(ticks)], [0, 1, 0, 2, 3, 3])
    events = batch(split, [0] * 500, blend=1.0)
    assert np.allclose(np.bincount(events.channels), [2500, 0, 2500], atol=150)
    assert set(events.times) == {k * TICK for k in range(5, 15)}
    sometimes = as_lists(batch(split, [2] * 500, blend=0.3))
    assert 120 < sum(own != as_lists(split.take([2]))[0] for own in sometimes) < 180
    alone = [1, 4, 5]  # no classmate, an empty one, and empty itself
    assert as_lists(batch(split, alone, blend=1.0)) == as_lists(split.take(alone))


@given(st.integers(0, 999), st.sampled_from([AUDIO, EVENTS, None]))
def test_whatever_is_drawn_can_be_encoded(seed, encoder):
    ticks, channels = zip(
        *map(np.nonzero, np.random.default_rng(seed).random((6, 50, 8)) < 0.6), strict=True
    )
    split = split_of(ticks, channels, [0, 1] * 3)
    keys = {"blend": 0.7, "time_shift": 0.1, "channel_shift": 3, "drop": 0.1}
    events = batch(split, range(6), encoder, seed, **keys)
    streamed = split.subset(np.arange(6))
    assert as_lists(events) == as_lists(batch(streamed, range(6), encoder, seed, **keys))
    assert len(encode(encoder or AUDIO, events).times) == len(events.times) > 0
    if encoder is AUDIO:
        assert np.array_equal(np.rint(events.times / TICK) * TICK, events.times)
        assert all(len(set(own)) == len(own) for own in as_lists(events))


@pytest.mark.parametrize(
    ("key", "value", "encoder"),
    [("blend", 0.5, AUDIO), ("time_shift", 0.001, AUDIO), ("channel_shift", 1, DELTA),
     ("time_shift", 40, AUDIO), ("channel_shift", 8, AUDIO),
     ("rotate", 5, AUDIO), ("drop", 0.1, Encoder(kind="latency", features=1))],
)  # fmt: skip
def test_a_key_that_does_not_suit_is_refused_by_name(key, value, encoder):
    with pytest.raises(InputError, match=f"augment.{key}: "):
        batch(split_of([[1]], [[0]]), [0], encoder, **{key: value})
