"""The integer front ends, against floating point that is written apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly
from support.endless import RATE, cut, motion, motion_data, whistles

import snnhw
from snnhw.data.streams.fit import fit_causal
from snnhw.signals.config import EncoderConfig
from snnhw.signals.listener import Listener
from snnhw.signals.recordings import Recording, resampled

SOUND = whistles(3, 0)[0][:, None]


def mel(**keys):
    sound, words = whistles(24, 0)
    data = snnhw.make_dataset([sound], [words], rate=RATE)
    return fit_causal(EncoderConfig(kind="mel", bands=32, frame=0.016, **keys), data)


def sensors(**keys):
    return fit_causal(EncoderConfig(kind="sensors", **keys), motion_data())


FRONT_ENDS = {
    "mel": (lambda: mel(), SOUND),
    "mel as spikes": (lambda: mel(graded=False), SOUND),
    "sensors": (lambda: sensors(), motion(900)[0]),
    "sensors in hops, as spikes": (lambda: sensors(hop=7, graded=False, follow=0), motion(900)[0]),
}


def test_mel_is_the_logarithm_of_triangular_bands_less_its_running_mean():
    front_end = mel()
    padded = np.concatenate([np.zeros(128), np.rint(SOUND[:, 0] * 2**15)])
    frames = np.lib.stride_tricks.sliding_window_view(padded, 256)[::128]
    power = np.abs(np.fft.rfft(frames * np.hanning(257)[:-1])) ** 2
    edges = np.array(front_end.edges) / 16
    ramps = [np.interp(np.arange(129), edges[n : n + 2], [0, 256]) for n in range(33)]
    bands = -np.diff(np.floor(np.add(ramps, 1e-9)), axis=0)  # their weights count in 256ths
    levels, mean, expected = np.log2(power @ np.transpose(bands)), 0, []
    for step, level in enumerate(levels):
        mean += (level - mean) / 2 ** min(int(np.log2(step + 1)), 6)
        expected.append(16 * (level - mean))
    found = Listener(front_end).feed(SOUND)
    assert np.abs(found - expected).max() < 1.5 < 100 < np.abs(found).max()


def test_sensors_at_a_fixed_gain_give_level_slope_envelope_and_activity():
    front_end, points = sensors(hop=4, follow=0), motion(800, 11)[0]
    readings = (points - front_end.offsets) / front_end.units
    changes = np.diff(readings, axis=0, prepend=readings[:1]).reshape(-1, 4, 3)
    readings = readings.reshape(-1, 4, 3)
    features = readings.mean(1), changes.sum(1), abs(readings).mean(1), abs(changes).mean(1)
    expected = 64 * np.stack(features, axis=2).reshape(200, 12) / front_end.scales
    assert np.abs(Listener(front_end).feed(points) - np.clip(expected, -255, 255)).max() < 1


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_no_step_depends_on_later_input_or_on_the_chunks(name):
    make, points = FRONT_ENDS[name]
    front_end = make()
    whole = Listener(front_end).feed(points)
    assert whole.shape == (len(points) // front_end.hop, front_end.channels)
    assert whole.any()

    @given(st.lists(st.floats(0, 1), max_size=6))
    def check(cuts):
        listener = Listener(front_end)
        assert np.array_equal(np.vstack([listener.feed(x) for x in cut(points, cuts)]), whole)

    check()


@pytest.mark.parametrize(("name", "settled"), [("mel", 0), ("sensors", 20)])
def test_a_tenth_of_the_gain_changes_little(name, settled):
    make, points = FRONT_ENDS[name]
    loud, quiet = (Listener(make()).feed(gain * points)[settled:] for gain in (1, 0.1))
    assert np.abs(loud - quiet).mean() < 0.05 * np.abs(loud).mean()


def test_spikes_come_at_the_rate_of_the_values():
    points = motion(900)[0]
    values, spikes = (Listener(sensors(graded=x)).feed(points) for x in (True, False))
    for sign, fired in ((1, spikes[:, ::2]), (-1, spikes[:, 1::2])):
        assert np.array_equal(fired.sum(axis=0), np.clip(sign * values, 0, 128).sum(axis=0) // 128)


def test_full_scale_sound_overflows_nothing():
    square = np.sign(np.sin(np.arange(RATE)[:, None] * 0.7))
    loud, half = (Listener(mel()).feed(gain * square) for gain in (0.9999, 0.5))
    assert np.abs(loud - half).max() <= 2


@pytest.mark.parametrize("rate", [4000, 11025, 16000, 44100])
def test_resampling_in_blocks_is_scipys_of_the_whole(rate):
    found = np.vstack(list(resampled(cut(SOUND, [0, 0.001, 0.3, 0.31]), rate, RATE)))
    np.testing.assert_allclose(found, resample_poly(SOUND, RATE, rate), atol=1e-9)


def test_a_long_raster_lies_in_a_file_and_clipping_is_counted():
    points = np.tile(motion(1000)[0], (200, 1))
    points[5] = 1e9
    with pytest.warns(snnhw.SnnhwWarning, match="log: 1 point lay beyond"):
        raster = Recording.of(points, 50, "log").raster(sensors())
    base = raster
    while not isinstance(base, np.memmap):
        base = base.base
    assert np.array_equal(raster[:3000], Listener(sensors()).feed(points[:3000]))
