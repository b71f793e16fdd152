"""Rows that are the points of time series, made into signals of one rate."""

import numpy as np

from snnhw.arrays import Floats, Ints
from snnhw.data.contents import Contents, Request
from snnhw.data.tables.dates import from_first
from snnhw.data.tables.long_rows import Rows
from snnhw.errors import InputError
from snnhw.messages import listing, quote, warn
from snnhw.signals import limits
from snnhw.signals.front_ends import finite
from snnhw.signals.reading import Reading, TableForm
from snnhw.signals.sampled import Signal, Signals
from snnhw.signals.samples import Split
from snnhw.signals.time_units import PER_SECOND

_JITTER, _DRIFT = 0.25, 0.01  # shares of a step and of a recording that still count as even


def series_contents(rows: Rows, form: TableForm, request: Request, source: object) -> Contents:
    options, trained = request.options, request.table
    sizes = np.bincount(rows.owners, minlength=len(rows.ids))
    if not sizes.all():
        raise InputError(f"{rows.place(int(sizes.argmin()))}: every row lacks a value; remove it")
    unit = rows.time_unit or options.time_unit or (trained.time_unit if trained else None)
    order, seconds = _in_order(rows, request, PER_SECOND[unit or "s"], source)
    values, owners = finite(rows.values, rows.line)[order], rows.owners[order]
    inside = np.diff(owners) == 0
    rate = request.rate or options.rate or usual_rate(np.diff(seconds)[inside], source)
    names = np.array(form.columns, object)
    if not request.trained:
        moving = (np.diff(values, axis=0)[inside] != 0).any(axis=0) | np.isin(names, options.keep)
        if moving.any() and not moving.all():
            warn(
                f"{source}: not used as sensors, since they never change within a recording: "
                f"{listing(names[~moving])}{'' if form.stacked else '; data.ignore silences this'}"
            )
            values, names = values[:, moving], names[moving]

    cuts = np.cumsum(sizes)[:-1]
    times = np.split(seconds * rate, cuts)  # in points
    uneven = [at for at, points in enumerate(times) if not _is_even(points)]
    lengths = sizes.astype(np.float64)
    lengths[uneven] = [np.floor(times[at][-1] + 0.5) + 1 for at in uneven]
    _check_lengths(rows, sizes, lengths, rate, len(names), source)
    series = np.split(values, cuts)
    for at in uneven:
        grid = np.arange(lengths[at])
        sensors = [np.interp(grid, times[at], sensor) for sensor in series[at].T]
        series[at] = np.stack(sensors, axis=1).astype(np.float32)
    if uneven and not (options.rate and not request.trained):
        if len(names) == 1 and not (request.trained or options.layout):
            _refuse_likely_spikes(values, np.diff(seconds * rate)[inside], names[0], source)
        warn(
            f"{rows.place(uneven[0])}: its {sizes[uneven[0]]:,} rows do not come evenly at "
            f"{'the rate of training, ' * request.trained}{rate:g} a second, so they are "
            f"interpolated to {lengths[uneven[0]]:,.0f} points that do ({len(uneven):,} of "
            f"{len(sizes):,} recordings)"
        )
    signals = [Signal(recording.view, rate, rows.place(at)) for at, recording in enumerate(series)]
    form = form.model_copy(update={"columns": tuple(names), "time_unit": unit})
    return Contents(
        Split(len(signals), Signals(tuple(signals)).take),
        time_unit="s",
        series=True,
        reading=Reading(table=form),
    )


def _in_order(
    rows: Rows, request: Request, per_second: float, source: object
) -> tuple[Ints, Floats]:
    """The rows by recording and time, and their seconds since each recording's start."""
    if rows.times is None:
        trained, rate = request.table, request.options.rate
        if request.rate and not rate and not (trained and trained.time is None):
            warn(
                f"{source}: has no time column, so its rows are taken to come at the rate of "
                f"training, {request.rate:g} a second; data.time_column or data.rate says otherwise"
            )
        order = np.argsort(rows.owners, kind="stable")
        counts = from_first(np.arange(len(order), dtype=np.float64), rows.owners[order])
        return order, counts / (rate or request.rate or 1)
    if not (good := np.isfinite(rows.times)).all():
        raise InputError(f"{rows.line(int(good.argmin()))}: the time is infinite; correct it")
    order = np.lexsort((rows.times, rows.owners))
    times, owners = rows.times[order], rows.owners[order]
    if (twice := np.flatnonzero((np.diff(times) == 0) & (np.diff(owners) == 0))).size:
        first, second = (rows.line(int(order[twice[0] + n])) for n in (0, 1))
        raise InputError(
            f"{second}: has the same time as {first.rpartition(': ')[2]} of its recording. If the "
            "clock is too coarse, list its column in data.ignore and set data.rate. If these are "
            "two recordings, set data.sample_column. If a column names each row's neuron, set "
            "data.channel_column to it; if its sensor, also set data.layout: series. For a "
            "camera's events, set data.layout: camera"
        )
    return order, from_first(times, owners) / per_second


def usual_rate(steps: Floats, source: object) -> float:
    if not len(steps):
        raise InputError(
            f"{source}: no recording has more than one row; correct data.sample_column, or set "
            "data.layout: features"
        )
    # The mean evens out rounded times, and the median keeps gaps out of it.
    middle = np.quantile(steps, 0.5, method="higher")
    step = steps[(steps > 0.4 * middle) & (steps < 1.6 * middle)].mean()
    if not 1e-12 <= step <= 1e12:
        raise InputError(f"{source}: its rows lie {step:g} seconds apart; set data.time_unit")
    return float(f"{1 / step:.6g}")


def _is_even(points: Floats) -> bool:
    if abs(points[-1] - (len(points) - 1)) > 0.5 + _DRIFT * len(points):
        return False
    # Times with too few digits lie on whole steps, and now and then skip one.
    rounded = np.allclose(points, np.round(points), rtol=0, atol=0.01)
    near = np.allclose(points, np.linspace(0, points[-1], len(points)), rtol=0, atol=0.501)
    return bool((rounded and near) or (abs(np.diff(points) - 1) <= _JITTER).all())


def _check_lengths(
    rows: Rows, sizes: Ints, lengths: Floats, rate: float, sensors: int, source: object
) -> None:
    bad = (lengths > limits.MAX_SERIES_STRETCH * sizes) | ((lengths < 2) & (sizes > 2))
    if bad.any():
        at = int(bad.argmax())
        raise InputError(
            f"{rows.place(at)}: its {sizes[at]:,} rows would make {lengths[at]:,.0f} points at "
            f"{rate:g} a second; look for a wrong time or a long pause in it, or set "
            "data.time_unit or, for training, data.rate"
        )
    if lengths.sum() * sensors > limits.MAX_SERIES_VALUES:
        raise InputError(
            f"{source}: its series make over the limit of {limits.MAX_SERIES_VALUES:,} values; "
            "set a lower data.rate"
        )


def _refuse_likely_spikes(values: Floats, steps: Floats, name: str, source: object) -> None:
    """Refuse whole numbers at haphazard times, which are more likely neurons than readings."""
    if (values == np.floor(values)).all() and np.mean(abs(steps - 1) > _JITTER) > 0.5:
        raise InputError(
            f"{source}: column {quote(name)} may hold the channels of spikes, or a sensor's "
            "readings; set data.channel_column to it, or data.layout: series"
        )
