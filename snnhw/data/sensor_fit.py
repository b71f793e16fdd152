"""Fitting the integer front ends for sensors to some series, each of points × sensors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.errors import InputError
from snnhw.signals.causal import KERNELS, MOST_MIXED, READING_SPREAD, TAPS, Filter, Filters, Sensors
from snnhw.signals.config import EncoderConfig

_PEAK = 3.5  # nearly all values stay below so many of their scale, and the limit is 4
_OF_LEVELS = 1 / 8  # of the filters
_REACH = 2  # the widest filter's span, over a series' length
_SPIKING = 0.5  # at most so much of one training sample lies above a filter's threshold


def _scaling(series: Sequence[Array], largest: float = np.inf) -> dict[str, Any]:
    """A sensor's readings get a spread of `READING_SPREAD`, or less to stay below `largest`."""
    points = np.concatenate(series, dtype=np.float64)
    mean, spread = points.mean(axis=0), points.std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(mean), spread, np.maximum(np.abs(mean), 1))
    units = np.maximum(spread / READING_SPREAD, np.abs(points - mean).max(axis=0) / largest)
    return {"offsets": tuple(mean.tolist()), "units": tuple(units.tolist())}


def fit_sensors(
    config: EncoderConfig, series: Sequence[Array], rate: float, memory: int = 0
) -> Sensors:
    keys: Any = {"rate": rate, "hop": config.hop, "graded": config.graded, "memory": memory}
    front_end = Sensors(scales=(1,) * 4 * series[0].shape[1], **keys | _scaling(series))
    readings = [front_end.readings(x)[0].astype(np.int32) for x in series]
    values = np.concatenate([front_end.features(front_end.start(), x) for x in readings])
    if not len(values):
        raise InputError("encoder.hop: is more points than a recording has; lower it")
    usual = np.sqrt(np.mean(np.square(values, dtype=np.float64), axis=0))
    scales = np.maximum(usual, np.quantile(np.abs(values), 0.999, axis=0) / _PEAK)
    return front_end.model_copy(update={"scales": tuple(max(1, round(x)) for x in scales.tolist())})


def random_kernel(rng: np.random.Generator) -> int:
    zero_sum = len(KERNELS) - 2
    return int(zero_sum + rng.integers(2) if rng.random() < _OF_LEVELS else rng.integers(zero_sum))


def random_sum(rng: np.random.Generator, sensors: int) -> tuple[int, ...]:
    """A few sensors, and most often one; numbered from 1, and each with a sign."""
    count = int(2 ** rng.uniform(0, np.log2(min(sensors, MOST_MIXED) + 1)))
    chosen = (1 + rng.choice(sensors, count, replace=False)) * rng.choice([-1, 1], count)
    return tuple(chosen.tolist())


def random_threshold(rng: np.random.Generator, response: Array) -> float:
    return float(np.quantile(response, 1 - _SPIKING * rng.random()))


def fit_filters(config: EncoderConfig, series: Sequence[Array], rate: float, seed: int) -> Filters:
    rng, keys = np.random.default_rng([seed, 3]), _scaling(series, Filters.largest_reading / 4)
    offsets, units = np.array(keys["offsets"]), np.array(keys["units"])
    widest = np.clip(_REACH * (np.median([len(x) for x in series]) - 1) / (TAPS - 1) + 1, 2, 2**16)
    filters = []
    for _ in range(config.filters):
        kernel, dilation = random_kernel(rng), int(widest ** rng.random())
        sensors, points = random_sum(rng, len(units)), series[int(rng.integers(len(series)))]
        at = np.abs(sensors) - 1
        summed = np.rint((points[:, at] - offsets[at]) / units[at]) @ np.sign(sensors)
        response = np.zeros(len(summed))
        for lag, weight in zip(range(0, len(summed), dilation), KERNELS[kernel], strict=False):
            response[lag:] += weight * summed[: len(summed) - lag]
        threshold = int(np.floor(random_threshold(rng, response)))
        filters.append(Filter(kernel, dilation, threshold, sensors))
    return Filters(rate=rate, hop=config.hop, filters=tuple(filters), **keys)
