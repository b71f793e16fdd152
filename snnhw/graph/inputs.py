"""Input spikes on the step grid, and the checks that a backend owes a batch."""

from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.errors import InputError, require_type
from snnhw.graph.compiled import MAX_VALUE, Compiled
from snnhw.graph.ends import readout_of, rounds_down
from snnhw.graph.graded import with_whole_values
from snnhw.graph.spikes import Spikes
from snnhw.signals.events import Events
from snnhw.signals.time_units import step_starts


def to_spikes(compiled: Compiled, events: Events) -> Spikes:
    events = with_whole_values(compiled, events)
    grid = compiled.steps, compiled.dt
    spikes, gaps = on_steps(events, *grid, compiled.inputs, down=rounds_down(compiled))
    _check_repeats(compiled, spikes, gaps)
    values = None if spikes.values is None else spikes.values.astype(np.int32)
    return replace(spikes, values=values)


def on_steps(
    events: Events, steps: int, dt: float, inputs: int, *, down: bool = False
) -> tuple[Spikes, Ints]:
    """Each event on its nearest step, `floor(time / dt + 1/2)`, or the last; and `spike_gaps`.

    With `down`, it is on the step that it falls in. Values stay as they are, so they may be real.
    """
    times, channels = np.asarray(events.times, np.float64), events.channels
    offsets = np.asarray(events.offsets, np.int64)
    end = (steps + 0.5) * dt
    if len(times) and not 0 <= times.min() <= times.max() <= end:
        first, sample = _first(~((times >= 0) & (times <= end)), offsets)
        raise InputError(
            f"sample {sample}: an input spike at time {times[first]:g} lies outside the trial, "
            f"which ends at about {steps * dt:.3g}; drop it, or lengthen the trial: an import's "
            "with --steps, any other with its duration"
        )
    _check_range(channels, inputs, "channel", offsets)
    moments = step_starts(times, dt) if down else times
    nearest = np.minimum((moments / dt + 0.5).astype(np.int32), steps - 1)
    values: Any = events.values
    spikes = Spikes(offsets, nearest, np.asarray(channels, np.int32), values)
    gaps = spike_gaps(spikes, steps, inputs)
    if gaps.min(initial=1) < 0:
        slots = steps * inputs
        keys = spikes.samples * slots + _keys(spikes, steps, inputs)
        values = None if values is None else values[np.argsort(keys, kind="stable")]
        nearest, channels = np.divmod(np.sort(keys) % slots, inputs)
        spikes = Spikes(offsets, nearest.astype(np.int32), channels.astype(np.int32), values)
        gaps = spike_gaps(spikes, steps, inputs)
    return spikes, gaps


def check_inputs(compiled: Compiled, inputs: Spikes) -> None:
    """Refuse input spikes that are out of range or order, or that the target cannot take.

    Args:
        compiled: The network that is to run.
        inputs: What a backend's `run` was given.

    Raises:
        InputError: With the first fault.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> from snnhw.backends import kit
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> inputs = snnhw.Spikes.from_raster([[[0, 0, 1]]])
        >>> kit.check_inputs(compiled, inputs)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        snnhw.errors.InputError: sample 0: an input spike has channel 2; this network has ...
    """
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
    _check_values(compiled, inputs)


def _check_values(compiled: Compiled, inputs: Spikes) -> None:
    values, fix = inputs.values, "snnhw.encode(compiled, samples) gives those that it takes"
    if compiled.input_scale is None:
        if values is not None:
            raise InputError(f"input spikes: have values, and the network takes none; {fix}")
    elif values is None:
        if len(inputs.steps):
            raise InputError(f"input spikes: have no values, and the network takes them; {fix}")
    elif values.shape != inputs.steps.shape or values.dtype.kind not in "iu":
        raise InputError(f"input spikes: need one whole value each; {fix}")
    elif not -MAX_VALUE <= values.min(initial=0) <= values.max(initial=0) <= MAX_VALUE:
        raise InputError(f"input spikes: have a value beyond ±{MAX_VALUE}; {fix}")


def check_readable(compiled: Compiled) -> None:
    """Refuse to read the neurons' state on a target that cannot. Call it for `read_state`.

    Args:
        compiled: The network that is to run.

    Raises:
        InputError: If its target's `readable_state` is false.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> from snnhw.backends import kit
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> compiled.target.readable_state
        True
        >>> kit.check_readable(compiled)  # so it raises nothing
    """
    if not compiled.target.readable_state:
        raise InputError(
            f"the target {compiled.target.name} cannot read out its neurons' state "
            "(readable_state is false); run without read_state"
        )


def gives_state(compiled: Compiled, read_state: bool = False) -> bool:
    """Whether a run brings the state back: on request, and for a read-out that needs it."""
    if read_state:
        check_readable(compiled)
    return read_state or (readout_of(compiled).reads_voltage and compiled.target.readable_state)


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
