"""Series whose sensors lie one below the other, with a column that names each row's sensor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from snnhw.data.labels import label_key
from snnhw.data.tables.categories import find_values
from snnhw.data.tables.long_rows import Rows
from snnhw.errors import InputError
from snnhw.messages import quote, warn
from snnhw.signals import limits


def side_by_side(rows: Rows, wanted: Sequence[str] = ()) -> Rows:
    """The rows widened to one for each time, with a column for each (`wanted`) sensor."""
    assert rows.times is not None
    assert rows.sensors is not None
    keys = np.array([label_key(cell) for cell in rows.sensors], object)
    sources = {
        f"{sensor} {column}" if len(rows.names) > 1 else sensor: (label_key(sensor), at)
        for sensor in find_values(rows.sensors)
        for at, column in enumerate(rows.names)
    }
    names = tuple(wanted or sources)
    found = {label_key(name): source for name, source in sources.items()}
    moments, firsts, moment = np.unique(
        np.column_stack([rows.owners, rows.times]), axis=0, return_index=True, return_inverse=True
    )
    if not 0 < len(moments) * len(names) <= limits.MAX_SERIES_VALUES:
        raise InputError(
            f"{rows.line(0)}: the rows name {len(names):,} sensors, which make no values or over "
            f"the limit of {limits.MAX_SERIES_VALUES:,}; correct data.channel_column"
        )
    values = np.full((len(moments), len(names)), np.nan)
    for at, name in enumerate(names):
        key, column = found.get(label_key(name), (None, 0))
        sensor_rows = np.flatnonzero(keys == key)
        places = moment.reshape(-1)[sensor_rows]
        if (twice := np.bincount(places)[places] > 1).any():
            raise InputError(
                f"{rows.line(int(sensor_rows[twice][-1]))}: {quote(name)} has two values at this "
                "time; keep one or, if these are two recordings, set data.sample_column"
            )
        values[places, at] = rows.values[sensor_rows, column]
    owners, times = rows.owners[firsts], moments[:, 1]
    if (gaps := np.isnan(values)).any():
        for part in np.split(np.arange(len(owners)), np.flatnonzero(np.diff(owners)) + 1):
            for at in np.flatnonzero(gaps[part].any(axis=0)).tolist():
                if not (known := part[~gaps[part, at]]).size:
                    where = rows.place(int(owners[part[0]]))
                    raise InputError(f"{where}: has no rows of {quote(names[at])}; add them")
                values[part, at] = np.interp(times[part], times[known], values[known, at])
        warn(
            f"{rows.line(int(firsts[gaps.any(axis=1).argmax()]))}: not every sensor has a value at "
            f"this time, so {gaps.sum():,} of {gaps.size:,} values are interpolated"
        )
    wide = replace(rows, owners=owners, times=times, values=values, names=names, sensors=None)
    return replace(wide, line=lambda at: rows.line(int(firsts[at])))
