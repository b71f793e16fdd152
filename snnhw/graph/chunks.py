"""A stream's steps as they pass between the host and a backend."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from snnhw.arrays import Ints
from snnhw.errors import InputError
from snnhw.graph.compiled import CLOCK, Compiled, Projection
from snnhw.graph.inputs import check_inputs
from snnhw.graph.limits import MAX_STEPS
from snnhw.graph.network import INPUT
from snnhw.graph.spike_parts import join_measurements
from snnhw.graph.spikes import Measurement, Spikes

State = Mapping[str, Ints]
"""All that a backend needs to go on with a stream. Only that backend knows what its arrays mean."""

LAST_COUNTED_STEP = 2**30  # a state counts no further, so that 32 bits hold it


def raster_spikes(raster: Ints, graded: bool) -> Spikes:
    """Steps × channels as one sample. The entries are values if it is `graded`, and else 0 or 1."""
    steps, channels = np.divmod(np.flatnonzero(raster != 0).astype(np.int32), raster.shape[1])
    values = raster[steps, channels].astype(np.int32) if graded else None
    return Spikes(np.array([0, len(steps)]), steps, channels, values)


def steps_of(spikes: Spikes, first: int, last: int) -> Spikes:
    """Of one sample, those from one step up to another, counted from the first."""
    kept = slice(*np.searchsorted(spikes.steps, [first, last]))
    steps, values = spikes.steps[kept] - np.int32(first), spikes.values
    offsets = np.array([0, len(steps)])
    return Spikes(offsets, steps, spikes.neurons[kept], None if values is None else values[kept])


def in_turn(chunks: list[tuple[int, Spikes]]) -> Spikes:
    """One sample of chunks, each with its first step."""
    steps = np.concatenate([x.steps + np.int32(first) for first, x in chunks])
    values = [x.values for _, x in chunks if x.values is not None]
    neurons = np.concatenate([x.neurons for _, x in chunks])
    return Spikes(np.array([0, len(steps)]), steps, neurons, np.hstack(values) if values else None)


def joined_chunks(chunks: list[tuple[int, Measurement]]) -> Measurement:
    """What `run_chunk` gave for some chunks, each with its first step, as one chunk's."""
    firsts = [first for first, _ in chunks]
    return join_measurements(
        [part for _, part in chunks], lambda spikes: in_turn(list(zip(firsts, spikes, strict=True)))
    )


def lags_of(compiled: Compiled, projection: Projection) -> Ints:
    """For each source neuron, the steps from its spike to the effect, on the layers' own clocks."""
    outside = projection.source in (INPUT, CLOCK)
    start = 0 if outside else compiled.population(projection.source).start
    delays = np.zeros(1, np.int64) if projection.delays is None else projection.delays
    return start + 1 + delays - compiled.population(projection.target).start


def check_causal(compiled: Compiled) -> None:
    for p in compiled.projections:
        if p.source != CLOCK and lags_of(compiled, p).min() < 0:
            raise InputError(
                f"{p.target}: hears later steps of {p.source}, so it cannot run in chunks; start "
                "it sooner"
            )


def check_chunk(compiled: Compiled, inputs: Spikes, steps: int) -> None:
    """Refuse what a backend's `run_chunk` cannot take.

    Args:
        compiled: The network that is to run.
        inputs: The input spikes that `run_chunk` was given.
        steps: Its number of steps.

    Raises:
        InputError: With the first fault.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> from snnhw.backends import kit
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> kit.check_chunk(compiled, snnhw.Spikes.from_raster([[[0, 1]]]), steps=0)
        Traceback (most recent call last):
        snnhw.errors.InputError: a chunk is one sample of 1 to 65,536 steps; got 1 of 0
    """
    if len(inputs) != 1 or not 1 <= steps <= MAX_STEPS:
        raise InputError(
            f"a chunk is one sample of 1 to {MAX_STEPS:,} steps; got {len(inputs)} of {steps:,}"
        )
    check_inputs(replace(compiled, steps=steps), inputs)


def check_state(state: State, like: State) -> None:
    same = isinstance(state, Mapping) and state.keys() == like.keys()
    if not (same and all(np.shape(state[key]) == x.shape for key, x in like.items())):
        raise InputError("state: is not one that this backend gave for this network; give None")
