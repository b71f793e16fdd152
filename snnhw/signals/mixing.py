"""Scenes for a detector: its words, other sound and noise, mixed at varied speeds and levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.errors import InputError
from snnhw.signals.causal import Causal, Mel
from snnhw.signals.recordings import Recording, resampled, stored
from snnhw.signals.tracks import Intervals

_SHORT = 3.0  # seconds; other sound up to this is played whole, as a word is
_TRIMMED = 1e-3  # of a clip's highest power; its ends below that are silence
_QUIET = 0.005  # of full scale; a pause in a recording is not amplified beyond this
_LONGEST_WORD = 0.6  # of a scene


def in_scenes(task: str | None, front_end: Causal) -> bool:
    """Whether a network trains on scenes, and not on its recordings as they are."""
    return task == "detection" and isinstance(front_end, Mel)


class Piece(NamedTuple):
    first: int  # in the bank
    length: int
    level: float  # its root mean square
    label: int = -1


@dataclass(frozen=True, eq=False)
class Bank:
    """All sound end to end in int16, and what lies where."""

    rate: float
    sound: Ints
    words: list[Piece]
    clips: list[Piece]  # short pieces of other sound
    speech: list[Piece]
    noises: list[Piece]

    @classmethod
    def of(cls, recordings: Sequence[Recording], rate: float) -> "Bank":
        lengths = [0] * len(recordings)

        def blocks() -> Iterator[Array]:
            for n, x in enumerate(recordings):
                for block in x.blocks() if x.rate == rate else resampled(x.blocks(), x.rate, rate):
                    lengths[n] += len(block)
                    yield np.clip(np.rint(block * 2**15), -(2**15), 2**15 - 1)

        bank = cls(rate, stored(blocks(), np.int16), [], [], [], [])
        for recording, first, length in zip(
            recordings, np.cumsum([0, *lengths]).tolist(), lengths, strict=False
        ):
            bank._add(recording, first, first + length)
        return bank

    def _add(self, recording: Recording, first: int, last: int) -> None:
        track = recording.track if isinstance(recording.track, Intervals) else Intervals.none()
        starts, ends = (
            first + np.rint(x * self.rate).astype(int) for x in (track.starts, track.ends)
        )
        for start, end, label in zip(starts, np.minimum(ends, last), track.labels, strict=True):
            if end - start < 0.05 * self.rate:  # a label at one point marks the end
                start = max(first, end - int(self.rate / 2))
            if end > start:
                self.words.append(self._piece(*self._trimmed(start, end), label))
        for start, end in zip([first, *ends], [*starts, last], strict=True):
            if end - start > 0.1 * self.rate:
                others = self.clips if end - start < _SHORT * self.rate else self.speech
                (self.noises if recording.noise else others).append(self._piece(start, end))

    def _piece(self, first: int, last: int, label: int = -1) -> Piece:
        some = self.sound[first : last : 1 + (last - first) // 2**16]
        level = max(float(some.std()), _QUIET * 2**15 * (label < 0), 1.0)
        return Piece(int(first), int(last - first), level, int(label))

    def _trimmed(self, first: int, last: int) -> tuple[int, int]:
        frame = int(0.02 * self.rate)
        sound = self.sound[first:last].astype(np.float32)
        power = np.add.reduceat(np.square(sound - sound.mean()), np.arange(0, len(sound), frame))
        # In a noisy clip the quietest frames show the noise, and the word is well above that.
        least = min(max(_TRIMMED * power.max(), 3 * np.quantile(power, 0.1)), power.max() / 30)
        loud = np.flatnonzero(power >= least)
        return first + max(loud[0] - 3, 0) * frame, min(last, first + (loud[-1] + 3) * frame)

    def check(self, seconds: float) -> None:
        longest = max(word.length for word in self.words) / self.rate
        if longest > _LONGEST_WORD * seconds:
            raise InputError(
                f"network.steps: give scenes of {seconds:.3g} s, and a word lasts {longest:.3g} s; "
                "give more steps, or cut each clip to its word"
            )

    def scene(self, rng: np.random.Generator, points: int) -> tuple[Floats, Intervals]:
        """Points × 1 from -1 to 1, and the words among them."""
        sound, words = np.zeros(points, np.float32), []
        self._add_noise(sound, rng)
        at = int(rng.uniform(-0.3, 0.8) * self.rate)
        while at < points:
            piece, speed = self._drawn(rng)
            length = int(piece.length / abs(speed))
            if piece.label >= 0:
                if at < 0.1 * self.rate or at + length > points - 0.3 * self.rate:
                    at += int(0.1 * self.rate)
                    continue
                words.append((at / self.rate, (at + length) / self.rate, piece.label))
            self._play(sound, at, piece, speed, 10 ** (rng.uniform(3, 26) / 20), rng)
            at += length + int(rng.uniform(0.05, 0.9) * self.rate)
        sound *= 10 ** rng.uniform(-2.7, 0) / max(sound.max(), -sound.min(), 1e-9)
        starts, ends, labels = np.reshape(words, (-1, 3)).T
        return sound[:, None], Intervals(starts, ends, labels.astype(np.int64))

    def _drawn(self, rng: np.random.Generator) -> tuple[Piece, float]:
        """A piece, and the speed at which it is played. A negative one is backwards."""
        kind, word = rng.random(), self.words[rng.integers(len(self.words))]
        usual, wide = 1.18 ** rng.uniform(-1, 1), 1.4 ** rng.uniform(-1, 1)
        if kind < 0.35:
            return word, usual
        if kind < 0.45 or not (self.clips or self.speech):  # much like the word, and yet not it
            if rng.random() < 0.3:
                return word._replace(label=-1), -usual
            length = int(word.length * rng.uniform(0.3, 0.55))
            first = word.first + (word.length - length) * int(rng.integers(2))
            return Piece(first, length, word.level), usual
        wide *= -1 if rng.random() < 0.15 else 1
        if self.clips and (kind < 0.7 or not self.speech):
            return self.clips[rng.integers(len(self.clips))], wide
        return self._excerpt(self.speech, rng, int(rng.uniform(0.6, 2.5) * self.rate)), wide

    def _excerpt(self, pieces: list[Piece], rng: np.random.Generator, length: int) -> Piece:
        """The longer of a few pieces are taken, so that a long recording counts for more."""
        some = rng.integers(len(pieces), size=3)
        piece = max((pieces[n] for n in some), key=lambda x: x.length * rng.random())
        length = min(length, piece.length)
        return Piece(
            piece.first + int(rng.integers(piece.length - length + 1)), length, piece.level
        )

    def _add_noise(self, sound: Floats, rng: np.random.Generator) -> None:
        at, speed = 0, 1.5 ** rng.uniform(-1, 1)
        while self.noises and at < len(sound):
            piece = self._excerpt(self.noises, rng, int((len(sound) - at) * speed) + 2)
            self._play(sound, at, piece, speed, 1.0, rng)
            at += max(1, int(piece.length / speed))
        if not self.noises or rng.random() < 0.3:
            from snnhw.signals.mixing_kernel import play

            hiss = rng.integers(-(2**14), 2**14, len(sound) + 2, np.int16)
            pole = rng.uniform(0, 0.98)
            gain = 10 ** rng.uniform(-1, 0) * np.sqrt(3 * (1 - pole**2)) / 2**14
            play(sound, 0, hiss, 1.0, gain, np.array([0, 0, pole, 0]))

    def _play(
        self,
        sound: Floats,
        at: int,
        piece: Piece,
        speed: float,
        gain: float,
        rng: np.random.Generator,
    ) -> None:
        """Through a random filter, which stands for another room and microphone."""
        from snnhw.signals.mixing_kernel import play

        zero, pole = rng.uniform(0, 0.7, 2)
        zero_angle, pole_angle = np.cos(rng.uniform(0, np.pi, 2))
        taps = np.array([-2 * zero * zero_angle, zero**2, 2 * pole * pole_angle, -(pole**2)])
        source = self.sound[piece.first : piece.first + piece.length]
        play(sound, at, source, speed, gain / piece.level, taps, piece.level)


def medley(bank: Bank, rng: np.random.Generator, name: str) -> Recording:
    """Everything once and unchanged, with pauses, and 10 to 20 dB above the noise."""
    pieces = [*bank.words, *bank.clips, *bank.speech]
    order, rate = rng.permutation(len(pieces)), bank.rate
    pauses = (rng.uniform(0.5, 1.5, len(pieces)) * rate).astype(int)
    gains = 10 ** rng.uniform(0.5, 1, len(pieces))
    pieces = [pieces[n] for n in order]
    starts = np.cumsum([pauses[0], *(x.length + n for x, n in zip(pieces, pauses, strict=True))])

    def blocks() -> Iterator[Array]:
        draws = np.random.default_rng(order)
        for n, piece in enumerate(pieces):
            voice = bank.sound[piece.first : piece.first + piece.length] * (gains[n] / piece.level)
            voice = np.pad(voice, (pauses[0] * (n == 0), pauses[n]))
            noise = draws.standard_normal(len(voice))
            if bank.noises:
                first, length, level, _ = bank.noises[n * len(bank.noises) // len(pieces)]
                noise = bank.sound[first + (starts[n] + np.arange(len(voice))) % length] / level
            yield np.clip(0.003 * (voice + noise), -1, 1).astype(np.float32)[:, None]

    words = np.flatnonzero([piece.label >= 0 for piece in pieces])
    ends = starts[words] + [pieces[n].length for n in words]
    track = Intervals(starts[words] / rate, ends / rate, np.array([pieces[n].label for n in words]))
    return Recording(name, rate, int(starts[-1]), 1, blocks, track)
