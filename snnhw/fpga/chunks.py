"""A stream as commands for a core, which keeps its registers and sums from chunk to chunk.

The host's state is what it takes to restore those, after a fault or for another stream: the
registers, and the latest steps' spikes, whose effects are still on their way.
"""

from dataclasses import replace

import numpy as np

from snnhw.arrays import Array, Ints, ranks
from snnhw.fpga import trials
from snnhw.fpga.core import Core
from snnhw.fpga.image import registers_read
from snnhw.fpga.layout import Layout
from snnhw.fpga.protocol import CHUNK_SHIFT, FINISH, MOST_CHUNK_STEPS, START, Chunk, Tag
from snnhw.graph.chunks import LAST_COUNTED_STEP, State
from snnhw.graph.compiled import CLOCK, MAX_VALUE
from snnhw.graph.network import INPUT
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.neurons.registry import STEPS


def state_at_rest(core: Core, layout: Layout) -> State:
    return {
        "step": np.zeros(1, np.int64),
        "registers": np.zeros((layout.neurons, registers_read(core, layout)), np.int32),
        "fired": np.zeros((layout.window_steps, layout.first[CLOCK]), np.int32),
    }


def commands(layout: Layout, inputs: Spikes, steps: int, state: State, kept: bool) -> Array:
    """Unless the core has `kept` the state, its image must start the neurons from the registers."""
    begun = bool(state["step"][0])
    mode = Chunk.KEEP_SUMS * begun | Chunk.KEEP_REGISTERS * (begun and kept)
    chunk = _chunk(layout, trials.input_firings(layout, inputs, not begun), steps, mode)
    replayed = _replayed(layout, state) if begun and not kept else []
    return np.concatenate([*replayed, chunk, [FINISH | True]]).astype("<u2")


def _chunk(layout: Layout, firings: list[trials.Firings], steps: int, mode: int) -> Array:
    total = steps + layout.latency
    start = START | steps << CHUNK_SHIFT | Chunk.CHUNK | mode
    return np.concatenate([[start], *trials.bodies(firings, 1, total, total)])


def _replayed(layout: Layout, state: State) -> list[Array]:
    so_far, chunks = int(state["step"][0]), []
    fired = state["fired"][-so_far:]
    for first in range(0, len(fired), MOST_CHUNK_STEPS):
        part = fired[first : first + MOST_CHUNK_STEPS]
        inputs = _spikes(part[:, layout.first[INPUT] :], layout.compiled.is_graded(INPUT))
        firings = trials.input_firings(layout, inputs, so_far == len(fired) and not first)
        for population in layout.compiled.populations:
            axons = layout.first[population.name] + np.arange(population.size)
            firings.append(trials.Firings.of(_spikes(part[:, axons]), axons, population.start))
        mode = Chunk.IDLE | Chunk.KEEP_SUMS * bool(first)
        chunks.append(_chunk(layout, firings, len(part), mode))
    return chunks


def _spikes(raster: Ints, graded: bool = False) -> Spikes:
    """Values that have added up to more than a spike can carry go as several."""
    if not graded:
        return Spikes.from_raster(raster[None])
    counts = -(-np.abs(raster) // MAX_VALUE)
    spikes = Spikes.from_raster(counts[None])
    places = spikes.steps, spikes.neurons
    shares = (raster[places] + ranks(np.ravel_multi_index(places, raster.shape))) // counts[places]
    return replace(spikes, values=shares)


def outcome(
    core: Core, layout: Layout, words: Array, inputs: Spikes, steps: int, state: State
) -> tuple[Measurement, State]:
    """From a chunk's reply. The measurement has the outputs' registers in each step."""
    compiled, rows = layout.compiled, registers_read(core, layout)
    measured, output = (
        trials.measurement(core, layout, words, False)[0],
        compiled.population(compiled.output),
    )
    tags, values = trials.tagged(words)
    outputs, registers = np.split(values[tags == Tag.REGISTER], [steps * output.size * rows])
    by_step = outputs.reshape(steps, output.size, rows)
    named = {name: by_step[..., row] for row, name in enumerate(STEPS[output.model].registers)}
    sent = {**measured.spikes, INPUT: inputs}
    fired = np.hstack([x.raster(steps, compiled.sizes[name])[0] for name, x in sent.items()])
    after = {
        "step": np.minimum(state["step"] + steps, LAST_COUNTED_STEP),
        "registers": registers.reshape(layout.neurons, rows),
        "fired": np.vstack([state["fired"], fired])[-layout.window_steps :],
    }
    return replace(measured, state={output.name: named}), after
