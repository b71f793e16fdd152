"""Fitting the front ends of the kinds `audio` and `delta` to the training split."""

from typing import Any

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.errors import InputError
from snnhw.signals.config import EncoderConfig
from snnhw.signals.delta import SendOnDelta, fit_thresholds, series_of
from snnhw.signals.filter_bank import FilterBank
from snnhw.signals.front_ends import finite
from snnhw.signals.limits import SOUND_RATES
from snnhw.signals.sampled import Signals


def fit_front_end(config: EncoderConfig, dataset: Dataset) -> dict[str, Any]:
    """The encoder's fields that say how events are made."""
    first = dataset.train.first()
    if isinstance(first, np.ndarray):
        delta = _fit_rows(config, dataset, first.shape[1])
        return {"delta": delta, "features": 2 * delta.sensors, "time_unit": dataset.time_unit}
    signals = dataset.train.take(np.arange(len(dataset.train)))
    assert isinstance(signals, Signals)
    rates, counts = np.unique(signals.rates, return_counts=True)
    rate = config.rate or float(rates[counts.argmax()])
    if config.kind == "delta":
        delta = _fit_signals(config, signals, rate)
        return {"delta": delta, "features": 2 * delta.sensors, "time_unit": "s"}
    if not SOUND_RATES[0] <= rate <= SOUND_RATES[1]:
        raise InputError(
            f"encoder.kind: audio takes rates from {SOUND_RATES[0]:,} to {SOUND_RATES[1]:,} Hz, "
            f"and this data has {rate:g}; use delta"
        )
    keys = config.model_dump(include={"bands", "frame", "decibels", "gain", "trim"})
    return {"audio": FilterBank(rate=rate, **keys), "features": config.bands, "time_unit": "s"}


def _fit_signals(config: EncoderConfig, signals: Signals, rate: float) -> SendOnDelta:
    for key in ("sensors", "interval"):
        if getattr(config, key) is not None:
            raise InputError(f"encoder.{key}: is for rows, and signals state their own; remove it")
    sensors = signals.items[0].read().shape[1]
    series = (series_of(signal, sensors, 1 / rate) for signal in signals)
    thresholds = fit_thresholds(series, config.change)
    points = [len(signal.read()) for signal in signals]
    return SendOnDelta(
        thresholds=tuple(thresholds),
        interval=1 / rate,
        change=config.change,
        lengths=(min(points), max(points)),
    )


def _fit_rows(config: EncoderConfig, dataset: Dataset, length: int) -> SendOnDelta:
    train, sensors = dataset.train, config.sensors or dataset.sensors or 1
    if dataset.sensors not in (None, sensors):
        raise InputError(
            f"encoder.sensors: is {sensors}, but the array of samples × time × sensors has "
            f"{dataset.sensors}; remove it, or transpose the array"
        )
    if length % sensors or length < 2 * sensors:
        raise InputError(
            f"encoder.sensors: a sample's {length:,} values are not two or more points of "
            f"{sensors:,} sensors each; correct it, or give samples × time × sensors"
        )
    batches = (
        finite(np.asarray(rows), train.subset(indices).place).reshape(len(rows), -1, sensors)
        for indices, rows in train.batches(250)
    )
    return SendOnDelta(
        thresholds=tuple(fit_thresholds(batches, config.change)),
        interval=config.interval or 1.0,
        change=config.change,
        points=length // sensors,
        columns=dataset.feature_names,
    )
