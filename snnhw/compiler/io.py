"""Between the host's continuous time and a compiled network's steps and registers."""

from collections.abc import Mapping

import numpy as np

from snnhw.arrays import Array, Floats, Ints
from snnhw.compiler.steps import STEPS
from snnhw.data.dataset import Split
from snnhw.data.encoders import encode
from snnhw.data.events import Events
from snnhw.errors import InputError, require_type
from snnhw.ir.compiled import Compiled
from snnhw.ir.ends import input_encoder
from snnhw.ir.model import Model
from snnhw.ir.spikes import Measurement, Spikes

CALIBRATION_SAMPLES = 1000


def calibration_events(network: Model | Compiled, split: Split) -> Events:
    """Of samples from all over the split, in case it is sorted by class."""
    picks = np.linspace(0, len(split) - 1, min(len(split), CALIBRATION_SAMPLES))
    return encode(input_encoder(network), split.take(picks.astype(np.int64)))


def to_spikes(compiled: Compiled, events: Events) -> Spikes:
    """Put each event on its nearest step, `floor(time / dt + 1/2)`, or on the last one."""
    times, channels = np.asarray(events.times, np.float64), events.channels
    offsets = np.asarray(events.offsets, np.int64)
    end = (compiled.steps + 0.5) * compiled.dt
    if len(times) and not 0 <= times.min() <= times.max() <= end:
        first, sample = _first(~((times >= 0) & (times <= end)), offsets)
        raise InputError(
            f"sample {sample}: an input spike at time {times[first]:g} lies outside the trial, "
            f"which ends at about {compiled.steps * compiled.dt:.3g}; drop it or lengthen the trial"
        )
    _check_range(channels, compiled.inputs, "channel", offsets)
    steps = np.minimum((times / compiled.dt + 0.5).astype(np.int32), compiled.steps - 1)
    spikes = Spikes(offsets, steps, np.asarray(channels, np.int32))
    gaps = spike_gaps(spikes, compiled.steps, compiled.inputs)
    if gaps.min(initial=1) < 0:
        slots = compiled.steps * compiled.inputs
        keys = (
            np.sort(spikes.samples * slots + _keys(spikes, compiled.steps, compiled.inputs)) % slots
        )
        steps, channels = np.divmod(keys, compiled.inputs)
        spikes = Spikes(offsets, steps.astype(np.int32), channels.astype(np.int32))
        gaps = spike_gaps(spikes, compiled.steps, compiled.inputs)
    _check_repeats(compiled, spikes, gaps)
    return spikes


def check_inputs(compiled: Compiled, inputs: Spikes) -> None:
    """Refuse input spikes that are out of range or order, or that the target cannot take."""
    require_type("inputs", inputs, Spikes, "snnhw.encode(compiled, samples) gives them")
    offsets, count = inputs.offsets, len(inputs.steps)
    whole = len(offsets) and offsets[0] == 0 and offsets[-1] == count == len(inputs.neurons)
    if not whole or np.any(offsets[1:] < offsets[:-1]):
        raise InputError("input spikes: offsets must rise from 0 to the number of spikes")
    _check_range(inputs.neurons, compiled.inputs, "channel", offsets)
    _check_range(inputs.steps, compiled.steps, "step", offsets)
    gaps = spike_gaps(inputs, compiled.steps, compiled.inputs)
    if gaps.min(initial=1) < 0:
        sample = _first(gaps < 0, offsets)[1]
        raise InputError(f"sample {sample}: sort the input spikes by step, then by channel")
    _check_repeats(compiled, inputs, gaps)


def check_readable(compiled: Compiled) -> None:
    if not compiled.target.readable_state:
        raise InputError(
            f"the target {compiled.target.name} cannot read out its neurons' state "
            "(readable_state is false); run without read_state"
        )


def predict(compiled: Compiled, measurement: Measurement) -> Ints:
    """The output neuron that fired first in each sample, or -1 if none did.

    Within a step the larger overshoot wins, and then the lower index.
    """
    spikes = measurement.spikes[compiled.output]
    leads = np.zeros(len(spikes.steps)) if measurement.overshoot is None else measurement.overshoot
    order = np.lexsort((spikes.neurons, -leads, spikes.steps, spikes.samples))
    fired = np.diff(spikes.offsets) > 0
    predictions = np.full(len(spikes), -1, np.int64)
    predictions[fired] = spikes.neurons[order[spikes.offsets[:-1][fired]]]
    return predictions


def end_state(
    compiled: Compiled, name: str, registers: Mapping[str, Ints]
) -> tuple[Floats, Floats | None]:
    """A population's voltage and current at the trial's end, from `Measurement.state[name]`."""
    population = compiled.population(name)
    return STEPS[population.model].end_state(population, registers)


def _keys(spikes: Spikes, steps: int, neurons: int) -> Ints:
    kind = np.int32 if steps * neurons < 2**31 else np.int64
    return np.asarray(np.multiply(spikes.steps, neurons, dtype=kind) + spikes.neurons)


def spike_gaps(spikes: Spikes, steps: int, neurons: int) -> Ints:
    """For each spike in range, how far it sorts after the one before it; 1 for a sample's first."""
    keys = _keys(spikes, steps, neurons)
    gaps = np.ones(len(keys) + 1, keys.dtype)
    np.subtract(keys[1:], keys[:-1], out=gaps[1:-1])
    gaps[spikes.offsets] = 1
    return gaps


def _check_range(values: Ints, count: int, what: str, offsets: Ints) -> None:
    if len(values) and not 0 <= values.min() <= values.max() < count:
        first, sample = _first((values < 0) | (values >= count), offsets)
        raise InputError(
            f"sample {sample}: an input spike has {what} {values[first]}; "
            f"this network has {what}s 0 to {count - 1}"
        )


def _check_repeats(compiled: Compiled, spikes: Spikes, gaps: Ints) -> None:
    if not compiled.target.graded_spikes and not gaps.all():
        first, sample = _first(gaps == 0, spikes.offsets)
        raise InputError(
            f"sample {sample}: channel {spikes.neurons[first]} fires twice in step "
            f"{spikes.steps[first]}, and the target {compiled.target.name} has no graded spikes; "
            "use more steps, or a target with graded_spikes"
        )


def _first(wrong: Array, offsets: Ints) -> tuple[int, int]:
    """The first wrong spike, and its sample."""
    first = int(np.argmax(wrong))
    return first, int(np.searchsorted(offsets, first, side="right")) - 1
