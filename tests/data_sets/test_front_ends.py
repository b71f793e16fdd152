import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data_files import as_lists, everything, load, write
from support.sound_files import tone, word

from snnhw.data.encoder_fit import fit_encoder
from snnhw.data.load import load_samples
from snnhw.data.memory import as_signals, as_split, make_dataset
from snnhw.errors import InputError, SnnhwWarning
from snnhw.settings import validate
from snnhw.signals.config import EncoderConfig
from snnhw.signals.encoders import Encoder, as_events, encode
from snnhw.signals.events import Events
from snnhw.signals.input_checks import check_split

pytestmark = pytest.mark.filterwarnings("error::snnhw.errors.SnnhwWarning")


def dataset(samples, **keys):
    return make_dataset(samples, np.arange(len(samples)) % 2, validation=0, test=0, **keys)


def audio(at=8000, duration=2.0, **keys):
    data = dataset([word(at)] * 2, rate=at)
    return fit_encoder(EncoderConfig(kind="audio", **keys), data, duration)


def heard(encoder, sound, rate=8000):
    return encode(encoder, as_signals([sound], rate))


@pytest.mark.parametrize("rate", [8000, 44100])
def test_a_tone_lands_in_its_band(rate):
    encoder = audio(rate)
    low, high = (2595 * np.log10(1 + hertz / 700) for hertz in (50, 0.475 * rate))
    centres = 700 * (10 ** (np.linspace(low, high, 66)[1:-1] / 2595) - 1)
    for band, centre in enumerate(centres):
        counts = np.bincount(heard(encoder, tone(centre, rate), rate).channels, minlength=64)
        assert counts[band] == counts.max() >= 20
        assert counts[abs(np.arange(64) - band) > 6].max() <= 2


@given(st.integers(0, 99), st.sampled_from([1, 64, 512]), st.sampled_from([0.001, 0.0073, 0.05]))
def test_noise_reaches_every_band_at_most_once_a_frame(seed, bands, frame):
    encoder = audio(bands=bands, frame=frame, gain=1.0)
    events = heard(encoder, np.random.default_rng(seed).normal(size=2000))
    ticks = np.rint(events.times / encoder.tick)
    assert np.array_equal(ticks * frame, events.times)
    assert len(set(zip(ticks, events.channels, strict=True))) == len(ticks)
    assert len(set(events.channels)) == bands


def test_a_level_sets_the_rate_by_its_decibels():
    sound = np.r_[tone(1000, seconds=0.8), tone(1000, seconds=0.8) / 10]
    events = heard(audio(decibels=40, gain=1.0, trim=False), sound)
    times = events.times[events.channels == np.bincount(events.channels).argmax()]
    assert np.allclose([(times < 0.8).sum(), (times >= 0.8).sum()], [100, 50], atol=2)


def test_a_word_gives_about_the_same_events_however_it_is_recorded():
    def counts(events):
        return np.histogram2d(events.times, events.channels, [4, 4], [[0, 0.4], [0, 64]])[0]

    encoder, rng = audio(), np.random.default_rng(0)
    room = np.r_[np.zeros(22345), word(44100), np.zeros(44100)]
    room = room[:, None] + rng.normal(0, 0.003, (len(room), 2))
    clean = counts(heard(encoder, word()))
    for sound, rate in ((word() / 10, 8000), (word(22050) + 0.3, 22050), (room, 44100)):
        events = heard(encoder, sound, rate)
        assert events.times.max() < 0.33
        assert abs(counts(events) - clean).sum() < 0.15 * clean.sum()
    assert heard(audio(trim=False), room, 44100).times.min() > 0.45


def test_silence_and_a_low_rate_warn():
    encoder = audio(16000)
    for sound, rate, message in (
        (np.zeros(900), 16000, "sample 0: silent"),
        (np.full((900, 3), 0.1), 16000, "sample 0: silent"),
        (word(), 8000, "8,000 Hz, below the encoder's 16,000"),
    ):
        for run in (check_split, as_events):
            with pytest.warns(SnnhwWarning, match=message):
                run(encoder, as_split([sound], encoder, "samples", rate))
    assert not len(heard(encoder, np.zeros(900)).times)


def test_the_commonest_rate_is_stored():
    data = dataset([word(8000), word(16000), word(16000)], rate=[8000, 16000, 16000])
    assert fit_encoder(EncoderConfig(kind="audio"), data, 1).audio.rate == 16000
    assert fit_encoder(EncoderConfig(kind="audio", rate=8000), data, 1).audio.rate == 8000


def test_events_follow_the_path_of_the_events_encoder():
    plain = heard(audio(), word())
    scaled = heard(audio(start=0.1, span=1, window=0.5, bias_times=(0.05,)), word())
    assert as_lists(scaled) == [[(0.1 + 2 * t, c) for t, c in as_lists(plain)[0]] + [(0.05, 64)]]
    assert heard(audio(span=1), word()).times.max() == pytest.approx(1)
    with pytest.raises(InputError, match="outside the trial"):
        heard(audio(duration=0.1), word())
    assert heard(audio(duration=0.1, outside="drop"), word()).times.max() == 12 * 0.008


def test_the_front_end_runs_once():
    split, encoder = dataset([word(), word(rising=False)], rate=8000).train, audio()
    assert encode(audio(bands=4), everything(split)).channels.max() == 3
    made = as_events(encoder, split)
    for signal in everything(split):
        signal.read = None
    assert made.labels is split.labels
    assert as_events(encoder, made) is made
    assert as_lists(encode(encoder, everything(made))) == as_lists(
        encode(encoder, everything(split))
    )


@given(st.integers(0, 99), st.integers(1, 3), st.sampled_from([1.5, 4.0]))
def test_delta_events_rebuild_the_signal_within_a_threshold(seed, sensors, change):
    phases = np.random.default_rng(seed).uniform(0, 6, (4, 1, sensors))
    series = np.sin(np.arange(200)[:, None] / 10 + phases) * 100.0 ** np.arange(sensors)
    config = EncoderConfig(kind="delta", change=change, interval=0.5)
    encoder = fit_encoder(config, dataset(series), 100)
    events, thresholds = encode(encoder, series), np.array(encoder.delta.thresholds)
    assert np.allclose(thresholds, change * 0.1 / 2**0.5 * 100.0 ** np.arange(sensors), rtol=0.05)
    fired = np.zeros((4, 200, 2 * sensors))
    np.add.at(fired, (events.owners(), (events.times / 0.5).astype(int), events.channels), 1)
    rebuilt = series[:, :1] + np.cumsum(fired[..., ::2] - fired[..., 1::2], axis=1) * thresholds
    assert fired.max() == 1
    assert (abs(rebuilt - series) <= 1.001 * thresholds).all()


def test_a_jump_is_sent_in_full_one_event_a_point():
    delta = {"thresholds": [1], "interval": 1, "points": 7}
    encoder = Encoder(kind="delta", features=2, span=1, delta=delta)
    events = encode(encoder, np.array([[5, 8.5, 8.5, 8.5, 8.5, 7, 7]]))
    assert as_lists(events) == [[(1, 0), (2, 0), (3, 0), (5, 1)]]


def test_delta_takes_arrays_tables_and_signals_alike(tmp_path):
    series = np.random.default_rng(0).integers(0, 9, (6, 5, 2)).astype("f4")
    rows = series.reshape(6, 10)
    lines = [",".join(f"{x:g}" for x in row) + f",{'ab'[n % 2]}" for n, row in enumerate(rows)]
    names = ",".join(f"{axis}{point}" for point in range(5) for axis in "uv")
    table = write(tmp_path / "a.csv", "\n".join([f"{names},label", *lines]))
    np.save(tmp_path / "a.npy", series)
    np.save(tmp_path / "turned.npy", series.transpose(0, 2, 1))
    encoder = fit_encoder(EncoderConfig(kind="delta"), dataset(series), 5)
    expected = as_lists(encode(encoder, series))
    of_table = fit_encoder(
        EncoderConfig(kind="delta", sensors=2), load(table, validation=0, test=0), 5
    )
    of_signals = fit_encoder(EncoderConfig(kind="delta"), dataset(list(series), rate=1), 5)
    for own, samples in (
        (encoder, everything(load_samples(tmp_path / "a.npy", encoder))),
        (of_table, everything(load_samples(table, of_table))),
        (of_signals, as_signals(series, 1)),
    ):
        assert as_lists(encode(own, samples)) == expected
    for wrong, message in (
        (lambda: load_samples(tmp_path / "turned.npy", encoder), "has 5 sensors"),
        (lambda: encode(encoder, series.transpose(0, 2, 1)), r"shape \(samples, 5, 2\)"),
        (lambda: encode(encoder, series + np.inf), "sample 0 of the batch: .*infinite"),
        (lambda: encode(of_signals, as_signals(series, 2)), "fitted at 1"),
        (lambda: fit_encoder(EncoderConfig(kind="delta", sensors=3), dataset(rows), 5), "sensors"),
    ):
        with pytest.raises(InputError, match=message):
            wrong()


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda: as_signals(word(), 8000), "single recording in a list"),
        (lambda: as_signals([word()], 0), "rate: expected"),
        (lambda: as_signals([word()], [1, 2]), "rate: expected"),
        (lambda: as_signals([word(), [np.nan]], 8000), "sample 1: .*NaN"),
        (lambda: heard(audio(), np.stack([word()] * 2)), "transpose"),
        (lambda: heard(audio(), word(), 8), "rate of 8"),
        (lambda: encode(audio(), np.zeros((1, 64))), "takes sound"),
        (lambda: fit_encoder(EncoderConfig(), dataset([word()] * 2, rate=8000), 1), "use audio"),
        (
            lambda: validate(EncoderConfig, {"kind": "delta", "bands": 3}, "x"),
            "bands has no effect",
        ),
        (lambda: validate(Encoder, {"kind": "audio", "features": 3}, "x"), "must have the key"),
        (lambda: validate(Encoder, audio().model_dump() | {"features": 3}, "x"), "must be 64"),
    ],
)
def test_mistakes_are_named(wrong, message):
    with pytest.raises(InputError, match=message):
        wrong()


def test_only_its_own_kind_stores_a_front_end():
    assert not {"audio", "delta"} & Encoder(kind="events", features=1).model_dump().keys()
    assert Encoder.model_validate_json(audio().model_dump_json()) == audio()


@given(st.lists(st.sampled_from([0, 1, 400]), max_size=5), st.integers(0, 2))
def test_taking_and_encoding_events_against_plain_lists(counts, biases):
    rng = np.random.default_rng(0)
    times, channels = [rng.random(n) for n in counts], [rng.integers(0, 3, n) for n in counts]
    picks = np.arange(len(counts))[::-1]
    keys = {"start": 0.1, "span": 2, "end": 1.5, "bias_times": (0.2, 0.3)[:biases]}
    events = Events.from_lists(times, channels)
    encoded = encode(Encoder(kind="events", features=3, outside="drop", **keys), events.take(picks))
    assert as_lists(encoded) == [
        [(0.1 + 2 * t, c) for t, c in own if 0.1 + 2 * t < 1.5] + [(0.2, 3), (0.3, 4)][:biases]
        for own in as_lists(events)[::-1]
    ]
    assert [x.dtype for x in (encoded.offsets, encoded.times, encoded.channels)] == [
        "i8",
        "f8",
        "i4",
    ]


@pytest.mark.parametrize("rate", [None, 50])
def test_series_in_other_units_give_a_warning(rate):
    series = np.random.default_rng(0).normal(0, 3, (12, 30, 2))
    samples = series if rate is None else list(series)
    encoder = fit_encoder(EncoderConfig(kind="delta", change=4), dataset(samples, rate=rate), 40)

    def check(factor, count=12):
        scaled = factor * series[:count]
        check_split(encoder, as_split(list(scaled) if rate else scaled, encoder, "it", rate))

    check(1), check(3), check(0.3), check(0.1, count=2)
    for factor, text in ((1 / 9.81, "0.1"), (100, "1e"), (9.81, "9.8")):
        with pytest.warns(SnnhwWarning, match=f"change {text}.* times as much"):
            check(factor)


def test_a_bare_stereo_recording_is_not_taken_for_many():
    with pytest.raises(InputError, match="put a single recording in a list"):
        as_signals(np.ones((5000, 2)), 8000)
