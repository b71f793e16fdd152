import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile
from support.data_files import everything, read, write
from support.sound_files import chunk, header, riff, tone, write_wav

from snnhw.errors import InputError
from snnhw.signals.filter_bank import FilterBank

SOUND = tone(440, seconds=0.01)
BODY = np.round(SOUND * 2**15).astype("<i2").tobytes()
DATA = chunk(b"data", BODY)
BANK = FilterBank(rate=8000, bands=8, frame=0.008, decibels=45, gain=1, trim=True)


def signal_of(path):
    (signal,) = everything(read(path).samples)
    return signal


@pytest.mark.parametrize("channels", [1, 2, 6])
@pytest.mark.parametrize(("width", "rate"), [(1, 11025), (2, 8000), (3, 44100), (4, 96000)])
def test_whole_numbers_of_every_width_are_mixed_down(tmp_path, width, rate, channels):
    values = np.random.default_rng(0).uniform(-0.9, 0.9, (101, channels))
    signal = signal_of(write_wav(tmp_path / "no suffix", values, rate, width))
    assert signal.rate == rate
    assert abs(signal.read()[:, 0] - values.mean(axis=1)).max() <= 256.0**-width + 1e-6


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_floating_point(tmp_path, dtype):
    wavfile.write(tmp_path / "a.wav", 48000, SOUND.astype(dtype))
    assert np.allclose(signal_of(tmp_path / "a.wav").read()[:, 0], SOUND)


ODD = {
    "extensible": riff(header(extensible=True), DATA),
    "extensible float": riff(
        header(3, 4, extensible=True), chunk(b"data", SOUND.astype("<f4").tobytes())
    ),
    "odd chunks": riff(chunk(b"JUNK", b"abc"), header(), chunk(b"LIST", b"x"), DATA),
    "no padding": riff(header(), chunk(b"LIST", b"x")[:-1], DATA),
    "a broken tag after": riff(header(), DATA) + b"id3 \xff\xff",
    "header last": riff(DATA, header()),
    "piped": riff(header(), chunk(b"data", BODY, 0xFFFFFFFF)),
    "RF64": riff(
        chunk(b"ds64", struct.pack("<QQQI", 0, len(BODY), 0, 0)),
        header(),
        chunk(b"data", BODY, 0xFFFFFFFF),
        chunk(b"LIST", b"abcd"),
        mark=b"RF64",
    ),
}


@pytest.mark.parametrize("name", ODD)
def test_files_as_other_programs_write_them(tmp_path, name):
    values = signal_of(write(tmp_path / "a.wav", ODD[name])).read()
    assert np.allclose(values[:, 0], SOUND, atol=1e-4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (riff(header(), DATA)[:-10], "cut short"),
        (riff(header(), DATA)[:38], "cut short"),
        (riff(header(), chunk(b"data", b"")), "holds no sound"),
        (riff(header(7, 1), DATA), "compressed.*PCM"),
        (riff(header(channels=0), DATA), "header is damaged"),
        (riff(header(rate=0), DATA), "rate of 0 Hz"),
        (riff(header(3, 4), chunk(b"data", np.float32("nan").tobytes())), "NaN"),
        (b"ID3\x04" + bytes(40), "is MP3.*convert"),
        (b"\xff\xfb\x90\x64" + bytes(40), "is MP3"),
        (b"fLaC" + bytes(40), "is FLAC"),
        (b"OggS" + bytes(40), "is Ogg"),
        (b"\0\0\0\x20ftypM4A " + bytes(40), "M4A"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"a.wav: .*{message}"):
        read(write(tmp_path / "a.wav", content))


@pytest.mark.parametrize("name", ["a.wav", "a.bin", "a.csv"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_stays_a_table_whatever_its_name(tmp_path, name, encoding):
    path = write(tmp_path / name, "ID3,RIFF,label\n1,2,a\n5,4,b\n".encode(encoding))
    assert everything(read(path).samples).shape == (2, 2)


@pytest.mark.parametrize("name", ["extensible float", "odd chunks", "RF64"])
@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 90), st.binary(min_size=1, max_size=4)), max_size=3))
def test_a_damaged_file_is_encoded_or_refused(tmp_path, name, edits):
    content = bytearray(ODD[name])
    for at, piece in edits:
        content[at : at + len(piece)] = piece
    refusal = ""
    try:
        assert np.isfinite(BANK.events(signal_of(write(tmp_path / "a.wav", content))).times).all()
    except InputError as error:
        refusal = str(error)
    assert "\n" not in refusal
    assert edits or not refusal
