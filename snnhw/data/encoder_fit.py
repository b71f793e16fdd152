"""Fitting an encoder's table to the training split."""

from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.data.components import fit_components
from snnhw.data.dataset import Dataset
from snnhw.data.front_end_fit import fit_front_end
from snnhw.data.streams.fit import fit_causal
from snnhw.errors import InputError
from snnhw.messages import NOT_FINITE, listing
from snnhw.signals.config import FRONT_ENDS, SERIES_KINDS, STREAM_ONLY_KINDS, EncoderConfig
from snnhw.signals.encoders import Encoder, as_events
from snnhw.signals.events import Events
from snnhw.signals.reductions import Patches
from snnhw.signals.samples import EVENTS, ROWS, SIGNALS, Split, describe

_SUITED = {
    ROWS: ("latency", "population", "threshold", "passthrough", *SERIES_KINDS),
    EVENTS: ("events",),
    SIGNALS: FRONT_ENDS,
}
_ADVICE = {
    ROWS: "latency, population or threshold",
    EVENTS: "events",
    SIGNALS: "audio, filters or delta",
}
_QUARTILE_SAMPLES = 5000
_SQUEEZED = 0.25  # share of a range; usual values that fill less get their own population


def fit_encoder(config: EncoderConfig, dataset: Dataset, duration: float, seed: int = 0) -> Encoder:
    """Fit on the training split alone, for a trial of `duration`."""
    if dataset.train.recordings is not None or config.kind in STREAM_ONLY_KINDS:
        causal = fit_causal(config, dataset, seed)
        keys: Any = {"features": causal.channels, "feature_names": dataset.feature_names}
        return Encoder(kind=config.kind, span=1.0, end=duration, causal=causal, **keys)
    first = dataset.train.first()
    if config.kind not in _SUITED[describe(first)]:
        fix = f"use {_ADVICE[describe(first)]}"
        raise InputError(f"encoder.kind: {config.kind} does not suit this data; {fix}")
    if not all(0 <= time < duration for time in config.bias_times):
        raise InputError(f"encoder.bias_times: must lie from 0 to below the duration {duration:g}")
    if config.start + (config.span or 0) >= duration:
        raise InputError(
            f"encoder: start plus span must be below the duration {duration:g}; lower them"
        )
    one_hot = dataset.reading.one_hot if dataset.reading else []
    if dataset.reading and one_hot and config.kind in ("passthrough", *SERIES_KINDS):
        raise InputError(
            f"encoder.kind: {config.kind} cannot take categories; list "
            f"{listing(category.column for category in dataset.reading.categories)} in data.ignore"
        )
    span = config.span or (duration - config.start) / 2
    fields: dict[str, Any]
    if config.kind in FRONT_ENDS:
        fields = fit_front_end(config, dataset, seed) | {"span": 1.0, "end": duration}
        if config.span or config.window:
            unscaled = Encoder(kind=config.kind, **fields)
            train = dataset.train if config.window else as_events(unscaled, dataset.train)
            fields["span"] = _time_scale(config, train, span)
    elif isinstance(first, Events):
        fields = {
            "features": dataset.channels or count_channels(dataset.train),
            "span": _time_scale(config, dataset.train, span),
            "end": duration,
            "time_unit": dataset.time_unit,
        }
        if config.patch > 1:
            if not dataset.image_shape:
                raise InputError("encoder.patch: needs a camera; give its data.image_shape")
            fields["patches"] = Patches(camera=dataset.image_shape, size=config.patch)
    else:
        features = np.asarray(first).shape[1]
        if config.kind == "passthrough":
            fields = _passthrough(config, dataset.train, features, span, duration)
        elif config.components is None:
            fields = _fitted_table(config, dataset.train, span, one_hot)
        else:
            components, train = fit_components(dataset, config.components), dataset.train
            mixed = replace(train, take=lambda at: components.of(np.asarray(train.take(at))))
            fields = _fitted_table(config, mixed, span, []) | {"components": components}
        feature = np.array(fields.get("feature", range(len(fields["gain"]))))
        used = ~np.isin(feature, () if "components" in fields else dataset.counters)
        fields["feature"] = feature[used].tolist()
        for key in ("center", "gain"):
            fields[key] = np.asarray(fields[key], np.float32)[used].tolist()
        fields |= {"features": features, "feature_names": dataset.feature_names}
    return Encoder(
        kind=config.kind,
        start=config.start,
        bias_times=config.bias_times,
        outside=config.outside,
        reading=dataset.reading,
        **fields,
    )


def _fitted_table(
    config: EncoderConfig, train: Split, span: float, one_hot: list[int]
) -> dict[str, Any]:
    low, high = _range(config, train, np.asarray(train.first()).shape[1], one_hot)
    table = _value_table(config, low, high, span, one_hot)
    return _zoomed(config, table, train, low, high) if config.zoom else table


def _range(
    config: EncoderConfig, train: Split, features: int, one_hot: list[int]
) -> tuple[Array, Array]:
    """Each feature's lowest and highest value, as the float32 that the formula will see."""
    low: Array = np.full(features, np.inf, np.float32)
    high = -low
    if isinstance(config.range, tuple):
        low[:], high[:] = config.range
    else:
        for indices, samples in train.batches():
            with np.errstate(over="ignore"):
                values = np.asarray(samples, np.float32)
            low, high = np.minimum(low, values.min(axis=0)), np.maximum(high, values.max(axis=0))
            if not (np.isfinite(low).all() and np.isfinite(high).all()):
                place = train.place(int(indices[np.isfinite(values).all(axis=1).argmin()]))
                raise InputError(f"{place}: {NOT_FINITE}")
    if config.range == "shared":
        low[one_hot], high[one_hot] = np.inf, -np.inf
        low[:], high[:] = low.min(), high.max()
    low[one_hot], high[one_hot] = 0, 1
    low, high = low.astype(np.float64), high.astype(np.float64)
    constant = high - low < 1e-30  # such a feature stays at the low end of a range of its own size
    return low, np.where(constant, low + np.maximum(1, abs(low)), high).astype("f4").astype("f8")


def _value_table(
    config: EncoderConfig, low: Array, high: Array, span: float, one_hot: list[int]
) -> dict[str, Any]:
    if config.kind == "threshold":
        level = low + config.threshold * (high - low)
        return {"center": level, "gain": -np.ones_like(low), "cutoff": 0.0}
    if config.kind == "population":
        reach = config.width * (high - low) / (config.neurons - 1)
        # A category needs only the last channel, which fires at 1 and is silent at 0.
        used = np.ones((len(low), config.neurons), bool)
        used[one_hot, :-1], reach[one_hot] = False, 1
        feature = np.nonzero(used)[0]
        return {
            "feature": feature.tolist(),
            "center": np.linspace(low, high, config.neurons, axis=1)[used],
            "gain": 1 / reach[feature],
            "cutoff": 1.0,
            "span": span,
        }
    if config.early == "low":
        return {"center": low, "gain": 1 / (high - low), "span": span}
    # The margin keeps a value exactly at the level silent, however float32 rounds it.
    cutoff = None if config.silent_below is None else 1 - config.silent_below - 1e-6
    return {"center": high, "gain": -1 / (high - low), "cutoff": cutoff, "span": span}


def _zoomed(
    config: EncoderConfig, table: dict[str, Any], train: Split, low: Array, high: Array
) -> dict[str, Any]:
    """The table with a second population over the usual values of each long-tailed feature."""
    some = np.asarray(train.first(_QUARTILE_SAMPLES), np.float64)
    first, third = np.quantile(some, [0.25, 0.75], axis=0)
    reach = 1.5 * (third - first)  # Tukey's fences
    start, end = np.maximum(low, first - reach), np.minimum(high, third + reach)
    chosen = np.flatnonzero((end - start > 1e-30) & (end - start < _SQUEEZED * (high - low)))
    more = _value_table(config, start[chosen], end[chosen], table["span"], [])
    return table | {
        "feature": [*table["feature"], *chosen[more["feature"]].tolist()],
        **{key: np.concatenate([table[key], more[key]]) for key in ("center", "gain")},
    }


def _passthrough(
    config: EncoderConfig, train: Split, features: int, span: float, duration: float
) -> dict[str, Any]:
    """The table for values that are spike times, scaled only if `span` or `window` is set."""
    scale = _time_scale(config, train, span) if config.span or config.window else 1.0
    rest = duration - config.start
    gain = np.full(features, scale / rest)
    return {"center": np.zeros(features), "gain": gain, "cutoff": 1.0, "span": rest}


def _time_scale(config: EncoderConfig, train: Split, span: float) -> float:
    """The model's time for one unit of the data's."""
    if config.window is not None:
        return span / config.window
    latest = 0.0
    for _, samples in train.batches(250):
        times = samples.times if isinstance(samples, Events) else np.asarray(samples)
        latest = max(latest, float(times[np.isfinite(times)].max(initial=0)))
    return span / latest if latest > 1e-30 else 1.0


def count_channels(split: Split) -> int:
    batches = (samples for _, samples in split.batches(250) if isinstance(samples, Events))
    return 1 + max(int(events.channels.max(initial=0)) for events in batches)
