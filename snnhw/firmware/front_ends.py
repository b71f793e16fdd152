"""The tables and the state of a causal front end in C. The templates hold its loops."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.firmware.declarations import Declarations
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import input_encoder, readout_of
from snnhw.signals.causal import (
    KERNELS,
    MOST_MIXED,
    TAPS,
    Causal,
    Filters,
    Mel,
    Raster,
    Scaled,
    Sensors,
    mel_tables,
)

PART = "the front end"
_SAMPLE_BITS = 61
_LEAST_UNIT = 2**16  # of a reading, in a sample's last bits


@dataclass(frozen=True, eq=False)
class FrontEndCode:
    causal: Causal
    steps: int | None  # of a trial, that hear the signal
    ones: Ints  # for each sensor, the sample that stands for 1 in the data's unit
    values: dict[str, Any] = field(default_factory=dict)  # for its template

    def samples(self, points: Array) -> Array:
        """Points × sensors in the data's units, as the firmware takes them."""
        if isinstance(self.causal, Mel):
            return np.clip(self.causal.readings(points)[0], -(2**15), 2**15 - 1).astype("<i2")
        most = 2.0 ** (_SAMPLE_BITS + 1)
        return np.clip(points.astype(np.float64) * self.ones, -most, most).astype("<i8")


def front_end_code(compiled: Compiled, declared: Declarations) -> FrontEndCode | str | None:
    """The code, or why there is none. It is None for a network whose data are spikes."""
    encoder = input_encoder(compiled)
    if isinstance(causal := encoder.integer_front_end, Raster) or compiled.encoder is None:
        return None
    if causal is None:
        return "it works on whole samples, in floating point"
    steps = None
    if not readout_of(compiled).streams:
        times = encoder.start + encoder.span * causal.step * np.arange(compiled.steps + 1)
        heard = np.floor(times[times < (encoder.end or np.inf)] / compiled.dt + 0.5)
        same = np.array_equal(heard, np.arange(len(heard))) and not encoder.bias_times
        if not same or compiled.input_scale != (causal.unit if causal.graded else None):
            return "its steps or its values are not the network's"
        steps = min(len(heard), compiled.steps)
    if isinstance(causal, Mel):
        ones, values = np.array([2**15]), _mel(causal, declared)
    else:
        offsets, units = np.array(causal.offsets), np.array(causal.units)
        widest = np.maximum(abs(offsets) + causal.largest_reading * units, 1)
        ones = 2.0 ** np.floor(_SAMPLE_BITS - np.log2(widest))
        if ones.min() < 1 or (units * ones).min() < _LEAST_UNIT:
            return "64 bits cannot hold a sensor's range"
        _scaled(causal, np.rint(offsets * ones), np.rint(units * ones), declared)
        values = (
            _sensors(causal, declared)
            if isinstance(causal, Sensors)
            else _filters(causal, declared)
        )
    declared.member("points", "u4", (), PART, "of the step that is under way")
    if not (causal.graded or causal.fires):
        declared.member("charges", "u1", causal.channels, PART, "of each value, for either sign")
    return FrontEndCode(causal, steps, ones.astype(np.int64), values)


def _mel(mel: Mel, declared: Declarations) -> dict[str, Any]:
    hann, cosines, sines, order, bands, shares = mel_tables(mel.window, mel.edges)
    half, used = mel.window // 2, np.flatnonzero(bands[1:] < len(mel.edges)) + 1
    first = int(used[0]) if len(used) else 1
    declared.table("hann", hann, PART, "i2")
    declared.table("turns", np.column_stack([cosines, sines])[:half] << 16, PART, "i4")
    declared.table("reversed", order[: half // 2], PART)
    declared.table("shares", np.where(bands < len(mel.edges), shares, 0), PART)
    ends = first + np.searchsorted(bands[used], np.arange(mel.values + 1), side="right")
    declared.table("slope_ends", ends, PART)
    declared.member("window", "i2", mel.window, PART, "the latest samples")
    declared.member("spectrum", "i4", mel.window, PART, "working memory")
    declared.member("logarithms", "i4", mel.values, PART, "working memory")
    declared.member("means", "i4", mel.values, PART, "of each band's logarithm")
    declared.member("averaged", "u4", (), PART, "steps that the means look back over")
    return {"first_bin": first, "shift": mel.window.bit_length() - 1}


def _scaled(causal: Scaled, offsets: Array, units: Array, declared: Declarations) -> None:
    declared.table("offsets", offsets.astype(np.int64), PART, "i8")
    declared.table("units", units.astype(np.int64), PART, "i8")
    declared.member("readings", "i4", causal.sensors, PART, "of the latest point")
    declared.member("clipped", "u4", (), PART, "how often a reading or a value was out of range")


def _sensors(sensors: Sensors, declared: Declarations) -> dict[str, Any]:
    declared.table("scales", sensors.scales, PART)
    declared.member("window", "i4", (sensors.hop, sensors.sensors), PART, "this step's readings")
    declared.member("before", "i4", sensors.sensors, PART, "the last step's last readings")
    declared.member("means", "i8", sensors.sensors, PART, "times 65,536")
    declared.member("spreads", "i8", sensors.sensors, PART, "times 65,536")
    declared.member("averaged", "u4", (), PART, "steps that those look back over")
    return {}


def _filters(filters: Filters, declared: Declarations) -> dict[str, Any]:
    kernels, dilations, thresholds, sensors = zip(*filters.filters, strict=True)
    mixed, depth = min(max(map(len, sensors)), MOST_MIXED), (TAPS - 1) * max(dilations) + 1
    declared.table("taps", KERNELS, PART, "i1")
    declared.table("kernels", kernels, PART)
    declared.table("dilations", dilations, PART)
    declared.table("thresholds", thresholds, PART, "i4")
    declared.table("mixes", [x + (0,) * (mixed - len(x)) for x in sensors], PART)
    declared.member("window", "i2", (filters.sensors, depth), PART, "a ring of the latest readings")
    declared.member("newest_point", "u4", (), PART, "its place in that ring")
    charge = np.min_scalar_type(2 * filters.hop)
    declared.member("charges", charge, filters.values, PART, "points above each threshold")
    return {"depth": depth, "mixed": mixed, "taps": TAPS}
