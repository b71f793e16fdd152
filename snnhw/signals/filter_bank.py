"""The front end for sound: mel bands, each of which drives an integrate-and-fire channel."""

from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field

from snnhw.arrays import Array
from snnhw.errors import InputError
from snnhw.settings import Settings
from snnhw.signals.events import Events
from snnhw.signals.limits import MAX_BANDS, MAX_SPECTRUM_VALUES, SOUND_RATES
from snnhw.signals.sampled import Signal

# A stored model depends on these: they are part of the file format.
_WINDOW = 0.032  # seconds, or two frames if that is more
_LOWEST = 50.0  # Hz; below is hum
_HIGHEST = 0.475  # of the rate; above, resampling filters differ
_LOUD = 10 ** (-15 / 10)  # of the loudest frame's power: surely part of the sound
_FAINT = 10 ** (-40 / 10)  # surely not
_REACH = 0.25  # seconds by which a faint start or end may extend the loud part
_ABOVE_NOISE = 2.0


class FilterBank(Settings):
    rate: float = Field(ge=SOUND_RATES[0], le=SOUND_RATES[1])  # others are resampled to it
    bands: int = Field(ge=1, le=MAX_BANDS)
    frame: float = Field(ge=0.001, le=1)  # seconds
    decibels: float = Field(gt=0, le=150)
    gain: float = Field(gt=0, le=1)  # events a frame, in a band at the recording's peak
    trim: bool

    def events(self, signal: Signal) -> Events:
        """A recording's events as one sample, in seconds and sorted by time and band."""
        power = self.power(signal)
        if self.trim:
            power = power[_sounding(power.sum(axis=1), self.frame)]
        peak = power.max()
        if peak == 0:
            return Events.joined([], samples=1)
        level = 10 * np.log10(np.maximum(power / peak, 1e-20))
        drive = self.gain * np.maximum(1 + level / self.decibels, 0)
        # No drive exceeds the threshold of 1, so no channel owes two events in a frame.
        fired = np.floor(0.5 + np.cumsum(drive, axis=0, dtype=np.float64))
        fired[1:] -= fired[:-1].copy()
        frames, bands = np.nonzero(fired > 0)
        return Events(np.array([0, len(bands)], np.int64), frames * self.frame, bands.astype("i4"))

    def power(self, signal: Signal) -> Array:
        """The power as frames × bands. Frame `k` is centred on the time `k * frame`."""
        from scipy import fft

        window, size, weights = _tables(self)
        if not SOUND_RATES[0] <= signal.rate <= SOUND_RATES[1]:
            raise InputError(
                f"{signal.name}: has a rate of {signal.rate:g}; give sound at {SOUND_RATES[0]:,} "
                f"to {SOUND_RATES[1]:,} Hz"
            )
        values = signal.read()
        if len(values) / signal.rate / self.frame * size > MAX_SPECTRUM_VALUES:
            raise InputError(
                f"{signal.name}: lasts {len(values) / signal.rate:,.0f} s, which is too long for "
                "one sample; cut it into pieces"
            )
        if values.shape[1] > len(values):
            raise InputError(f"{signal.name}: has more channels than points; transpose it")
        sound = values.mean(axis=1, dtype=np.float64)
        sound -= sound[0]  # first, so that a constant leaves no rounding to be heard
        sound -= sound.mean()
        sound /= abs(sound).max() or 1  # so that no square leaves float32's range
        sound = _resampled(sound, signal.rate, self.rate)
        hop, half = self.frame * self.rate, len(window) // 2
        starts = np.rint(np.arange(int(len(sound) / hop) + 1) * hop).astype(np.int64)
        padded = np.zeros(len(sound) + len(window) + 1, np.float32)
        padded[half : half + len(sound)] = sound
        frames = np.lib.stride_tricks.sliding_window_view(padded, len(window))[starts]
        spectrum = fft.rfft(frames * window, size)
        return np.asarray(weights @ (spectrum.real**2 + spectrum.imag**2).T).T

    @property
    def edges(self) -> Array:
        """The edges in Hz: band `b` rises from `edges[b]`, peaks at the next, and then falls."""
        low, high = np.log1p(np.array([_LOWEST, _HIGHEST * self.rate]) / 700)
        return np.asarray(700 * np.expm1(np.linspace(low, high, self.bands + 2)))


@lru_cache(maxsize=8)
def _tables(bank: FilterBank) -> tuple[Array, int, Any]:
    """The window, the transform's size, and each band's weights on the spectrum."""
    from scipy import sparse

    length = round(max(_WINDOW, 2 * bank.frame) * bank.rate)
    size = 1 << (length - 1).bit_length()
    window = np.sin(np.pi * np.arange(length) / length) ** 2
    edges, spacing = bank.edges, bank.rate / size
    frequencies = np.arange(size // 2 + 1) * spacing
    rows = []
    for low, centre, high in zip(edges, edges[1:], edges[2:], strict=False):
        # A band narrower than the spectrum's spacing could fall between two of its lines.
        corners = [min(low, centre - spacing), centre, max(high, centre + spacing)]
        rows.append(sparse.csr_matrix(np.interp(frequencies, corners, [0, 1, 0]), dtype="f4"))
    # Sparse, so that the sums do not hang on a BLAS and its threads.
    return window.astype(np.float32), size, sparse.vstack(rows, format="csr")


def _resampled(sound: Array, rate: float, wanted: float) -> Array:
    if rate == wanted:
        return sound
    from scipy.signal import resample_poly  # slow to import

    ratio = Fraction(wanted / rate).limit_denominator(2000)
    return np.asarray(resample_poly(sound, ratio.numerator, ratio.denominator))


def _sounding(power: Array, frame: float) -> slice:
    """The frames from the sound's start to its end, given each one's power."""
    peak, reach = power.max(), round(_REACH / frame)
    loud = np.flatnonzero(power >= _LOUD * peak)

    def extent(outwards: Array) -> int:
        """How many of the frames beside the loud part stand out from the noise beyond them."""
        near, far = outwards[:reach], outwards[reach:]
        noise = np.median(far) if len(far) else 0
        heard = near > max(_FAINT * peak, _ABOVE_NOISE * noise)
        return int(np.flatnonzero(heard).max(initial=-1)) + 1

    first, last = int(loud[0]), int(loud[-1]) + 1
    return slice(first - extent(power[:first][::-1]), last + extent(power[last:]))
