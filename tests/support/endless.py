"""Signals with labels over time, and small networks for them."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.io import wavfile

import snnhw

RATE = 8000
STORED = Path(__file__).parents[1] / "streams/stored"
STATES = np.array(["still", "walk", "run"])


class OnlyTrials(snnhw.Backend):
    takes_values = True

    def load(self, compiled):
        self.inner = snnhw.open_backend(compiled)

    def run(self, inputs, **options):
        return self.inner.run(inputs, **options)


def motion(points, seed=0):
    """Three sensors at 50 points a second, which swing faster from one state to the next."""
    rng = np.random.default_rng(seed)
    runs = rng.integers(60, 160, points // 60 + 1)
    labels = np.repeat(np.cumsum(rng.integers(1, 3, len(runs))) % 3, runs)[:points]
    phase = np.cumsum(np.array([0.0, 0.25, 0.9])[labels])
    swing = np.column_stack([np.sin(phase), np.cos(phase), 0 * phase]) * (labels > 0)[:, None]
    return 3 * swing + rng.normal([0, 0, 9.8], 0.3, (points, 3)), labels


def write_log(path, points=6000, seed=0, **spelling):
    values, labels = motion(points, seed)
    rows = [["time", "ax", "ay", "az", "activity"]]
    rows += [
        [f"{n / 50:.2f}", *(f"{x:.3f}" for x in row), STATES[label]]
        for n, (row, label) in enumerate(zip(values, labels, strict=True))
    ]
    text = "".join(spelling.get("sep", ",").join(row) + "\n" for row in rows)
    path.write_text(text.replace(".", spelling.get("decimal", ".")))
    return path


@cache
def motion_data():
    pairs = [motion(1000, seed) for seed in range(10)]
    return snnhw.make_dataset([x for x, _ in pairs], [STATES[y] for _, y in pairs], rate=50)


@cache
def motion_net():
    net = snnhw.new_network(motion_data(), hidden=[16], steps=64)
    return snnhw.train(net, motion_data(), epochs=8, progress=False).net


@cache
def motion_chip(target="loihi2"):
    return snnhw.compile(motion_net(), target, data=motion_data())


def whistle(rng, rises=True, seconds=0.5):
    """The word is a rising whistle, and other sound a falling one."""
    pitch = np.linspace(500, 1800, int(seconds * RATE))[:: 1 if rises else -1]
    return 0.3 * np.sin(2 * np.pi * np.cumsum(pitch * rng.uniform(0.9, 1.1)) / RATE)


def write_sound(path, sound, rate=RATE):
    path.parent.mkdir(parents=True, exist_ok=True)
    wavfile.write(path, rate, np.rint(sound * 2**15).astype(np.int16))
    return path


def whistles(count, seed):
    """One every two seconds, of which every other is the word; and the words' intervals."""
    rng = np.random.default_rng(seed)
    sound = rng.normal(0, 0.01, 2 * RATE * count)
    for n in range(count):
        sound[(2 * n + 1) * RATE :][: RATE // 2] += whistle(rng, n % 2 == 0)
    return sound, [(2 * n + 1.0, 2 * n + 1.5, "up") for n in range(0, count, 2)]


def write_words(folder, held_out=True):
    rng = np.random.default_rng(0)
    for n in range(12):
        write_sound(folder / f"clips/up/{n}.wav", whistle(rng))
        write_sound(folder / f"clips/other/{n}.wav", whistle(rng, False))
    write_sound(folder / "speech/long.wav", whistle(rng, False, 8))
    write_sound(folder / "noise/hiss.wav", rng.normal(0, 0.05, 10 * RATE))
    for seed, part in enumerate(("validation", "test") * held_out):
        sound, words = whistles(24, seed)
        write_sound(folder / f"{part}.wav", sound)
        (folder / f"{part}.txt").write_text("".join("{}\t{}\t{}\n".format(*x) for x in words))
    return folder


def cut(values, cuts):
    """In chunks that end at these shares of it. Some may be empty."""
    return np.split(values, sorted(int(share * len(values)) for share in cuts))


def heard(compiled, chunks, backend="emulator", **options):
    with snnhw.open_stream(compiled, backend, **options) as stream:
        parts = [stream.feed(chunk) for chunk in chunks]
    return np.concatenate([x.scores for x in parts]), [e for x in parts for e in x.events]
