"""The bounds beyond which input counts as unlike the training split."""

import numpy as np

from snnhw.arrays import Floats
from snnhw.data.dataset import Dataset
from snnhw.data.streams.fit import seen_blocks
from snnhw.signals.causal import Causal, Mel, Raster, Sensors
from snnhw.signals.encoders import Encoder
from snnhw.signals.input_checks import statistics_of
from snnhw.signals.usual import OF_A_SENSOR, Bounds, Form, Usual, of_a_series, of_a_sound, windows

_MOST_SAMPLES, _FEWEST_SAMPLES = 2000, 5
_MOST_VALUES = 512  # features that are each bounded; more are mostly pixels
_WINDOW = 64  # steps of a stream
_LEAST_FACTOR = 3  # by which a size must differ
_CLIPPING = 0.02  # of a sound's points


def with_usual(encoder: Encoder, dataset: Dataset) -> Encoder:
    usual = (
        _of_streams(encoder.causal, dataset) if encoder.causal else _of_samples(encoder, dataset)
    )
    return encoder.model_copy(update={"usual": usual})


def _of_samples(encoder: Encoder, dataset: Dataset) -> Usual | None:
    some = dataset.train.spread(_MOST_SAMPLES // (8 if encoder.audio else 1))
    if encoder.kind == "passthrough" or len(some) < _FEWEST_SAMPLES:
        return None
    form: Form = "series" if encoder.series else "sound" if encoder.audio else "events"
    steadiest: list[int] = []
    if not encoder.timed:
        form = "pixels" if dataset.image_shape or encoder.features > _MOST_VALUES else "values"
    if form == "pixels":
        spreads = np.asarray(some.first(500), np.float32).std(axis=0)
        steadiest = np.argsort(spreads, kind="stable")[: min(len(spreads) // 10 + 1, 64)].tolist()
    blank = Usual(form=form, bounds=(None,), steadiest=tuple(steadiest))
    found = [statistics_of(encoder, blank, samples) for _, samples in some.batches(250)]
    if any(x is None for x in found):
        return None
    bounds = _bounds(form, np.concatenate([x for x in found if x is not None]))
    for feature in dataset.counters if form == "values" else ():
        bounds[feature] = None
    return blank.model_copy(update={"bounds": tuple(bounds)})


def _of_streams(front_end: Causal, dataset: Dataset) -> Usual | None:
    if isinstance(front_end, Raster):
        return None
    form: Form = "sound" if isinstance(front_end, Mel) else "series"
    of, window = of_a_sound if form == "sound" else of_a_series, _WINDOW * front_end.hop
    found = [of(x) for _, block in seen_blocks(dataset) for x in windows(block, window)[:-1]]
    if len(found) < _FEWEST_SAMPLES:
        return None
    bounds = _bounds(form, np.array(found))
    if isinstance(front_end, Sensors) and front_end.memory:  # any gain will do, but not none
        bounds = [
            x._replace(floor=1e-30, ceiling=1e30) if x and n % 3 == 1 and x.lowest > 0 else None
            for n, x in enumerate(bounds)
        ]
    return Usual(form=form, bounds=tuple(bounds), window=window)


def _fences(values: Floats, least: float) -> tuple[float, float]:
    """Far beyond the extremes, and farther where the tail is long or the samples are few."""
    lowest, low, high, highest = np.quantile(values, [0, 0.1, 0.9, 1])
    tails = np.array([low - lowest, highest - high])
    margins = np.maximum((3 * tails + (highest - lowest) / 2) * (1 + 10 / len(values)), least)
    return float(lowest - margins[0]), float(highest + margins[1])


def _bounds(form: Form, statistics: Floats) -> list[Bounds | None]:
    found: list[Bounds | None] = []
    for column, values in enumerate(statistics.T.astype(np.float64)):
        lowest, highest = float(values.min()), float(values.max())
        is_size = form == "events" or (form in ("series", "pixels") and column % 3 == 1)
        is_size |= form == "series" and column % 3 == 2
        least = 1e-3 * max(abs(lowest), abs(highest))
        if form in ("series", "pixels") and not is_size:  # a mean, which may hardly vary
            least += float(np.median(statistics[:, column - column % len(OF_A_SENSOR) + 1]))
        floor, ceiling = _fences(values, least)
        if form == "sound":
            floor, ceiling = 0.0, 1.5 * float(np.quantile(values, 0.99)) + _CLIPPING
        elif lowest > (0 if is_size else (highest - lowest) / 20):
            by_ratio = float(np.exp(_fences(np.log(values), np.log(_LEAST_FACTOR))[0]))
            floor = by_ratio if is_size else max(floor, by_ratio)
        ceiling = max(ceiling, _LEAST_FACTOR * highest) if is_size else ceiling
        # Of a column that is nearly always the same, too little is known.
        known = form != "values" or np.ptp(np.quantile(values, [0.1, 0.9])) > 0
        spread = float(values.std()) * (np.mean(values == 0) < 0.1)
        found.append(Bounds(floor, lowest, highest, ceiling, float(spread)) if known else None)
    return found
