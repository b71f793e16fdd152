"""Sounds, and their files as Python's `wave` module or a hand writes them."""

import struct
import wave

import numpy as np


def tone(frequency, rate=8000, seconds=0.2):
    return 0.5 * np.sin(2 * np.pi * frequency * np.arange(round(seconds * rate)) / rate)


def word(rate=8000, rising=True):
    """A sweep that swells and fades, the same at every rate."""
    t = np.arange(round(0.3 * rate)) / rate
    phase = 400 * t + 3000 * t**2 if rising else 2200 * t - 3000 * t**2
    return 0.4 * np.sin(np.pi * t / 0.3) * (np.sin(2 * np.pi * phase) + np.sin(np.pi * phase))


def write_wav(path, values, rate=8000, width=2):
    """`values` are points or points × channels, with full scale at 1."""
    values = np.asarray(values).reshape(len(values), -1)
    whole = np.round(values * 2.0 ** (8 * width - 1)).astype("<i8") + 128 * (width == 1)
    path.parent.mkdir(parents=True, exist_ok=True)
    with wave.open(str(path), "wb") as file:
        file.setparams((values.shape[1], width, rate, 0, "NONE", ""))
        file.writeframes(whole.reshape(-1, 1).view(np.uint8)[:, :width].tobytes())
    return path


def chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def header(code=1, width=2, channels=1, rate=8000, extensible=False):
    block = width * channels
    shown = 0xFFFE if extensible else code
    fields = struct.pack("<HHIIHH", shown, channels, rate, rate * block, block, 8 * width)
    guid = struct.pack("<H", code) + bytes.fromhex("000000001000800000aa00389b71")
    return chunk(b"fmt ", fields + (struct.pack("<HHI", 22, 8 * width, 0) + guid) * extensible)


def riff(*chunks, mark=b"RIFF"):
    return chunk(mark, b"WAVE" + b"".join(chunks))


def write_words(folder, each=6):
    """The classes `down` and `up`."""
    rng = np.random.default_rng(0)
    for name in ("down", "up"):
        for number in range(each):
            sound = word(rising=name == "up")
            write_wav(folder / name / f"{number}.wav", sound + rng.normal(0, 0.002, len(sound)))
    return folder
