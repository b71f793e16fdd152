"""The causal front ends' loops. A `state` starts with the number of steps so far."""

import numpy as np

from snnhw.arrays import Ints
from snnhw.parallel import kernel

LEAST_ENERGY = 2**14  # about what rounding to 16 bits leaves in a band, so that silence is tame
LEAST_SPREAD = 4  # readings


@kernel(inline="always")
def _bits(value: int) -> int:
    """The place of the highest bit."""
    place = 0
    for shift in (32, 16, 8, 4, 2, 1):
        place += shift * (value >> (place + shift) != 0)
    return place


@kernel(inline="always")
def _count(state: Ints, memory: int) -> int:
    """Count a step, and give a running mean's shift. At first it takes all steps so far."""
    state[0] = min(state[0] + 1, 1 << memory)
    return _bits(state[0])


@kernel(inline="always")
def _logarithm(value: int) -> int:
    """256 log2, to within 3. `value` is at least 256."""
    place = _bits(value)
    fraction = (value >> (place - 8)) - 256
    return (place << 8) + fraction + (fraction * (256 - fraction) * 89 >> 16)


@kernel(inline="always")
def _transform(real: Ints, imaginary: Ints, cosines: Ints, sines: Ints) -> None:
    """The radix-2 FFT of values in bit-reversed order."""
    half, span = len(real), 1
    while span < half:
        stride = half // span
        for turn in range(span):
            cosine, sine = cosines[np.uint64(turn * stride)], sines[np.uint64(turn * stride)]
            for place in range(turn, half, 2 * span):
                a, b = np.uint64(place), np.uint64(place + span)
                x = (real[b] * cosine + imaginary[b] * sine) >> 14
                y = (imaginary[b] * cosine - real[b] * sine) >> 14
                real[b], imaginary[b] = real[a] - x, imaginary[a] - y
                real[a], imaginary[a] = real[a] + x, imaginary[a] + y
        span *= 2


@kernel()
def mel_steps(
    readings: Ints,
    state: Ints,
    values: Ints,
    hop: int,
    memory: int,
    each_band: bool,
    hann: Ints,
    cosines: Ints,
    sines: Ints,
    order: Ints,
    band_of: Ints,
    shares: Ints,
) -> None:
    """The state goes on with each band's mean, and the last window of readings."""
    bands, window, half = values.shape[1], len(hann), len(order)
    means, last = state[1 : 1 + bands], state[1 + bands :]
    heard = np.concatenate((last, readings.astype(np.int64)))
    last[:] = heard[len(heard) - window :]
    real, imaginary = np.empty(half, np.int64), np.empty(half, np.int64)
    energies, shift = np.empty(bands + 4, np.int64), _bits(window)
    for step in range(len(values)):
        frame = heard[(step + 1) * hop :]
        for n in range(half):  # pairs of points as one complex number, which halves the work
            even, place = np.uint64(2 * n), np.uint64(order[np.uint64(n)])
            real[place] = frame[even] * hann[even] >> shift
            imaginary[place] = frame[even + np.uint64(1)] * hann[even + np.uint64(1)] >> shift
        _transform(real, imaginary, cosines, sines)
        energies[:] = LEAST_ENERGY
        for n in range(1, half):
            a, b = np.uint64(n), np.uint64(half - n)
            odd_x, odd_y = imaginary[a] + imaginary[b], real[b] - real[a]
            x = real[a] + real[b] + ((odd_x * cosines[a] + odd_y * sines[a]) >> 14)
            y = imaginary[a] - imaginary[b] + ((odd_y * cosines[a] - odd_x * sines[a]) >> 14)
            power, band = (x * x + y * y) >> 13, np.uint64(band_of[a])
            energies[band] += power * (256 - shares[a])  # the band before falls
            energies[band + np.uint64(1)] += power * shares[a]
        slowness, total = _count(state, memory), 0
        for n in range(bands):
            energies[n + 1] = _logarithm(energies[n + 1]) << 8
            means[n] += (energies[n + 1] - means[n]) >> slowness
            total += means[n]
        for n in range(bands):
            mean = means[n] if each_band else total // bands
            values[step, n] = (energies[n + 1] - mean + 2**11) >> 12


@kernel()
def sensor_steps(
    readings: Ints, state: Ints, values: Ints, hop: int, memory: int, usual_spread: int
) -> None:
    """The state goes on with each sensor's last reading, mean and spread; those two times 2**16."""
    for step in range(len(values)):
        first, slowness = state[0] == 0, _count(state, memory)
        for sensor in range(readings.shape[1]):
            held, points = state[1 + 3 * sensor :], readings[step * hop : (step + 1) * hop, sensor]
            before = last = points[0] if first else held[0]
            level = points.sum() // hop
            if memory:
                held[1] += ((level << 16) - held[1]) >> slowness
            mean, envelope, activity = held[1] >> 16, 0, 0
            for point in points:
                envelope += abs(point - mean)
                activity += abs(point - last)
                last = point
            held[0] = last
            held[2] += ((envelope // hop << 16) - held[2]) >> slowness
            spread = max(held[2] >> 16, LEAST_SPREAD) if memory else usual_spread
            features = level - mean, last - before, envelope // hop, activity // hop
            for n in range(4):
                values[step, 4 * sensor + n] = features[n] * usual_spread // spread


@kernel()
def fire(values: Ints, charges: Ints, threshold: int) -> Ints:
    """Integrate and fire: channel `2 n` on what is positive of value `n`, the next on the rest."""
    spikes = np.zeros((len(values), len(charges)), np.int16)
    for step in range(len(values)):
        for channel in range(len(charges)):
            value = values[step, channel // 2] * (1 - 2 * (channel % 2))
            charges[channel] += min(max(value, 0), threshold)
            if charges[channel] >= threshold:
                charges[channel] -= threshold
                spikes[step, channel] = 1
    return spikes


@kernel()
def filter_steps(
    heard: Ints,
    charges: Ints,
    spikes: Ints,
    hop: int,
    taps: Ints,
    dilations: Ints,
    thresholds: Ints,
    sensors: Ints,
) -> None:
    """`heard` is sensors × points, and starts with those that came before."""
    points = len(spikes) * hop
    response, first = np.empty(points, np.int32), heard.shape[1] - points
    for channel in range(len(taps)):
        response[:] = 0
        for sensor in sensors[channel]:
            for tap in range(taps.shape[1] if sensor else 0):
                weight = np.int32(taps[channel, tap] * np.sign(sensor))
                delayed = heard[abs(sensor) - 1, first - tap * dilations[channel] :]
                for point in range(points):
                    response[point] += weight * delayed[point]
        charge = charges[channel]
        for step in range(len(spikes)):
            for point in range(step * hop, (step + 1) * hop):
                charge += response[np.uint64(point)] > thresholds[channel]
            spikes[step, channel] = charge >= hop
            charge -= hop * (charge >= hop)
        charges[channel] = charge
