"""A stored input, and the checksum of what the host's front end and the emulator make of it."""

from dataclasses import dataclass, replace

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.emulator.program import Program
from snnhw.firmware.declarations import Declarations
from snnhw.firmware.front_ends import FrontEndCode
from snnhw.firmware.schedule import Schedule
from snnhw.graph.chunks import raster_spikes
from snnhw.graph.compiled import FULL_VALUE, Compiled
from snnhw.graph.ends import readout_of
from snnhw.graph.readouts.base import ListedOutput
from snnhw.graph.spikes import Measurement
from snnhw.neurons.registry import STEPS, end_state
from snnhw.signals.causal import READING_SPREAD, Filters, Mel, Scaled
from snnhw.signals.listener import Listener

PART = "the self-test"
MULTIPLIER = 16777619  # of the checksum: each number is added to so many times the sum so far
_STREAM_STEPS = 64
_MOST_STORED = 509  # a prime, so that no step of a repeated signal is like another


@dataclass(frozen=True)
class SelfTest:
    steps: int
    fed: int  # of those, the steps that get a signal
    stored: int  # points or spikes
    checksum: int


def self_test(
    schedule: Schedule, front_end: FrontEndCode | None, with_class: bool, declared: Declarations
) -> SelfTest:
    compiled, rng = schedule.compiled, np.random.default_rng(0)
    if readout_of(compiled).streams:
        compiled = replace(compiled, steps=_STREAM_STEPS)
    fed = (front_end and front_end.steps) or compiled.steps
    if front_end:
        stored, raster = _signal(front_end, fed, rng, declared)
    else:
        stored, raster = _spikes(compiled, rng, declared)
    inputs = raster_spikes(raster, compiled.input_scale is not None)
    measured = Program(compiled).run(inputs, read_state=True)
    numbers = _outcome(compiled, schedule.waits, measured)
    if with_class:
        numbers.append(_class(compiled, measured))
    whole = np.hstack(numbers).astype(np.uint32)[::-1]
    powers = np.cumprod(np.r_[1, np.full(len(whole) - 1, MULTIPLIER)], dtype=np.uint32)
    checksum = int(np.sum(whole * powers, dtype=np.uint32))
    return SelfTest(compiled.steps + max(schedule.waits.values()), fed, stored, checksum)


def _signal(
    front_end: FrontEndCode, steps: int, rng: np.random.Generator, declared: Declarations
) -> tuple[int, Ints]:
    """Noise on a rising tone, which swells and fades. It is played over and over."""
    causal = front_end.causal
    count, height = max(_MOST_STORED // causal.sensors, 7), 2.0 * READING_SPREAD
    if isinstance(causal, Filters):
        height = max(float(np.median([abs(x.threshold) for x in causal.filters])) / 2, 8)
    share = np.arange(count)[:, None] / count
    tone = np.sin(count * share**2 + np.arange(causal.sensors))
    swing = np.sin(np.pi * share) ** 6 * (tone + rng.uniform(-0.5, 0.5, tone.shape))
    readings = np.rint(swing * (2**14 if isinstance(causal, Mel) else min(height, 2**14)))
    declared.table("test_points", readings.astype(np.int16), PART, "i2")
    points: Array = readings[np.arange(steps * causal.hop) % count]
    if isinstance(causal, Scaled):
        return count, Listener(causal).feed(points * causal.units + np.array(causal.offsets))
    return count, Listener(causal).feed(points / 2**15)


def _spikes(
    compiled: Compiled, rng: np.random.Generator, declared: Declarations
) -> tuple[int, Ints]:
    """More come early, so that they reach the last layer in time."""
    raster = np.zeros((compiled.steps, compiled.inputs), np.int16)
    count = min(_MOST_STORED, raster.size // 4 + 1)
    steps = (compiled.steps * rng.random(count) ** 2).astype(np.int64)
    values = 1 if compiled.input_scale is None else rng.integers(1, FULL_VALUE, count)
    raster[steps, rng.integers(0, compiled.inputs, count)] = values
    steps, channels = np.nonzero(raster)
    declared.table("test_steps", steps, PART)
    declared.table("test_channels", channels, PART)
    declared.table("test_values", raster[steps, channels], PART)
    return len(steps), raster


def _outcome(compiled: Compiled, waits: dict[str, int], measured: Measurement) -> list[Array]:
    """Each spike's step, layer and neuron, in that order; then all the registers."""
    rows, registers = [], []
    for layer, population in enumerate(compiled.populations):
        spikes, state = measured.spikes[population.name], (measured.state or {})[population.name]
        steps = spikes.steps + waits[population.name]
        rows.append(np.column_stack([steps, np.full(len(steps), layer), spikes.neurons]))
        registers.append(np.column_stack([state[x][0] for x in STEPS[population.model].registers]))
    return [x.ravel() for x in (np.unique(np.vstack(rows), axis=0), *registers)]


def _class(compiled: Compiled, measured: Measurement) -> Array:
    readout, output = readout_of(compiled), compiled.population(compiled.output)
    voltage = end_state(output, (measured.state or {})[output.name])[0]
    if readout.streams:
        return readout.step_predictions(voltage)
    spikes = measured.spikes[output.name]
    return readout.decide(
        ListedOutput.of_steps(spikes, output.size, compiled.steps, voltage, measured.overshoot)
    )
