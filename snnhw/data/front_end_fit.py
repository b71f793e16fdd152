"""Fitting the front ends of sound and time series to the training split."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.data.dataset import Dataset
from snnhw.data.formats.arrays import is_series_shape
from snnhw.data.sensor_fit import fit_filters, fit_sensors
from snnhw.errors import InputError
from snnhw.signals.config import EncoderConfig
from snnhw.signals.delta import SendOnDelta, fit_thresholds
from snnhw.signals.filter_bank import FilterBank
from snnhw.signals.front_ends import finite
from snnhw.signals.limits import SOUND_RATES
from snnhw.signals.sampled import Signals
from snnhw.signals.series import FromRest, series_of

_MOST_VALUES = 2**24  # that an integer front end is fitted on


def fit_front_end(config: EncoderConfig, dataset: Dataset, seed: int) -> dict[str, Any]:
    """The encoder's fields that say how events are made."""
    if config.kind == "audio":
        return _fit_sound(config, dataset)
    rows = isinstance(dataset.train.first(), np.ndarray)
    series, keys = _of_rows(config, dataset) if rows else _of_signals(config, dataset)
    unit = {"time_unit": dataset.time_unit if rows else "s"}
    if config.kind == "delta":
        thresholds = tuple(fit_thresholds(series, config.change))
        delta = SendOnDelta(thresholds=thresholds, change=config.change, **keys)
        return {"delta": delta, "features": delta.channels} | unit
    if config.follow not in (0, "auto"):
        raise InputError("encoder.follow: is for streams; remove it")
    some, values, rate = list[Array](), 0, 1 / keys["interval"]
    for batch in series:
        some, values = [*some, *batch], values + batch.size
        if values > _MOST_VALUES:
            break
    causal = (
        fit_filters(config, some, rate, seed)
        if config.kind == "filters"
        else fit_sensors(config, some, rate)
    )
    return {"from_rest": FromRest(causal=causal, **keys), "features": causal.channels} | unit


def _signals(config: EncoderConfig, dataset: Dataset) -> tuple[Signals, float]:
    """Those of training, and their rate."""
    signals = dataset.train.take(np.arange(len(dataset.train)))
    assert isinstance(signals, Signals)
    rates, counts = np.unique(signals.rates, return_counts=True)
    return signals, config.rate or float(rates[counts.argmax()])


def _fit_sound(config: EncoderConfig, dataset: Dataset) -> dict[str, Any]:
    _, rate = _signals(config, dataset)
    if not SOUND_RATES[0] <= rate <= SOUND_RATES[1]:
        raise InputError(
            f"encoder.kind: audio takes rates from {SOUND_RATES[0]:,} to {SOUND_RATES[1]:,} Hz, "
            f"and this data has {rate:g}; use filters"
        )
    keys = config.model_dump(include={"bands", "frame", "decibels", "gain", "trim"})
    return {"audio": FilterBank(rate=rate, **keys), "features": config.bands, "time_unit": "s"}


def _of_signals(config: EncoderConfig, dataset: Dataset) -> tuple[Iterator[Array], dict[str, Any]]:
    """Batches of samples × points × sensors, and the keys of a `SeriesCoder`."""
    for key in ("sensors", "interval"):
        if getattr(config, key) is not None:
            raise InputError(f"encoder.{key}: is for rows, and signals state their own; remove it")
    signals, rate = _signals(config, dataset)
    sensors, points = signals.items[0].read().shape[1], [len(x.read()) for x in signals]
    series = (series_of(signal, sensors, 1 / rate) for signal in signals)
    return series, {"interval": 1 / rate, "lengths": (min(points), max(points))}


def _of_rows(config: EncoderConfig, dataset: Dataset) -> tuple[Iterator[Array], dict[str, Any]]:
    train, length = dataset.train, np.shape(dataset.train.first())[1]  # type: ignore[arg-type]
    time_last = config.kind != "delta" and is_time_last(dataset, config.sensors)
    stored = length // dataset.sensors if time_last and dataset.sensors else dataset.sensors
    sensors = config.sensors or stored or 1
    if stored not in (None, sensors):
        raise InputError(
            f"encoder.sensors: is {sensors}, but the array of samples × time × sensors has "
            f"{dataset.sensors}; remove it, or transpose the array"
        )
    if length % sensors or length < 2 * sensors:
        raise InputError(
            f"encoder.sensors: a sample's {length:,} values are not two or more points of "
            f"{sensors:,} sensors each; correct it, or give samples × time × sensors"
        )

    def series() -> Iterator[Array]:
        for indices, rows in train.batches(250):
            values = finite(np.asarray(rows), train.subset(indices).place)
            if time_last:
                yield values.reshape(len(values), sensors, -1).swapaxes(1, 2)
            else:
                yield values.reshape(len(values), -1, sensors)

    keys = {"interval": config.interval or 1.0, "points": length // sensors}
    return series(), keys | {"columns": dataset.feature_names} | (
        {"time_last": True} if time_last else {}
    )


def is_time_last(dataset: Dataset, sensors: int | None) -> bool:
    """Whether an array is samples × sensors × time: as `sensors` says, or else by its shape."""
    if not (last := dataset.sensors):
        return False
    first = np.shape(dataset.train.first())[1] // last  # type: ignore[arg-type]
    return sensors == first != last if sensors else is_series_shape(last, first)
