"""The contents of a core's memories for a compiled network, and the commands that write them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from snnhw.arrays import Array
from snnhw.fpga.core import Core, Fields, constant_fields
from snnhw.fpga.layout import Layout
from snnhw.fpga.protocol import COMMAND_BITS, MOST_COMMANDS, WRITE, Store
from snnhw.graph.compiled import Population, Projection, SparseWeights
from snnhw.neurons.registry import STEPS

Image = dict[Store, Array]
"""For each memory, entries × words of the link."""

_WRITE_WORDS = 3  # the command, the address and the count


def image_of(core: Core, layout: Layout, token: int) -> Image:
    compiled = layout.compiled
    neurons = [_neurons(core, p, p.name == compiled.output) for p in compiled.populations]
    weights = [_weights(layout, projection) for projection in compiled.projections]
    values = np.concatenate([np.zeros((0, core.lanes), np.int32), *weights])
    settings = {
        "token": token,
        "neurons": layout.neurons,
        "steps": compiled.steps,
        "window": layout.window,
        "registers": registers_read(core, layout),
    }
    bits = {
        Store.SETTINGS: _packed(core.fields[Store.SETTINGS], settings, 1),
        Store.NEURONS: np.concatenate(neurons),
        Store.AXONS: _packed(core.fields[Store.AXONS], _axons(core, layout), layout.axons),
        Store.WEIGHTS: _bits(values, core.target.weight_bits),
    }
    return {store: _words(entries) for store, entries in bits.items()}


def with_registers(image: Image, core: Core, layout: Layout, registers: Array) -> Image:
    """The image whose neurons start from these neurons × registers."""
    neurons = []
    for population in layout.compiled.populations:
        held = registers[layout.first[population.name] :][: population.size]
        first = {f"{x}0": held[:, row] for row, x in enumerate(STEPS[population.model].registers)}
        resumed = replace(population, parameters={**population.parameters, **first})
        neurons.append(_neurons(core, resumed, population.name == layout.compiled.output))
    return image | {Store.NEURONS: _words(np.concatenate(neurons))}


def registers_read(core: Core, layout: Layout) -> int:
    """The number of registers that each neuron reports when the state is read."""
    models = {population.model for population in layout.compiled.populations}
    return max(len(x.step.registers) for x in core.pipelines if x.step.name in models)


def writes(image: Image, held: Image) -> Iterator[Array]:
    """The commands that turn `held` into `image`, each short enough for a frame."""
    for store, entries in image.items():
        changed = np.ones(len(entries), bool)
        if store in held and held[store].shape == entries.shape:
            changed = np.asarray(np.any(held[store] != entries, axis=1))
        edges = np.flatnonzero(np.diff(changed, prepend=False, append=False))
        most = (MOST_COMMANDS - _WRITE_WORDS) // entries.shape[1]
        for begin, end in edges.reshape(-1, 2):
            for first in range(begin, end, most):
                part = entries[first : min(first + most, end)]
                yield np.concatenate([np.array([WRITE | store, first, len(part)], "<u2"), *part])


def _neurons(core: Core, population: Population, output: bool) -> Array:
    model = [pipeline.step.name for pipeline in core.pipelines].index(population.model)
    pipeline, size = core.pipelines[model], population.size
    parameters = dict.fromkeys(pipeline.step.switches, 0) | dict(population.parameters)
    initial = pipeline.step.initial(parameters)
    values = {
        "model": model,
        "start": population.start,
        "output": int(output),
        "initial": _packed(dict.fromkeys(initial, core.register_bits), initial, size),
        "constants": _packed(constant_fields(pipeline), parameters, size),
    }
    return _packed(core.fields[Store.NEURONS], values, size)


def _weights(layout: Layout, projection: Projection) -> Array:
    """Words × lanes. The lanes of other layers' neurons hold zeros."""
    reach, weights = layout.reach(projection), projection.weights
    rows = np.zeros((weights.shape[1], len(reach) * layout.lanes), np.int32)
    reached = rows[:, layout.first[projection.target] - reach.start * layout.lanes :]
    if isinstance(weights, SparseWeights):
        reached[weights.columns, weights.rows] = weights.values
    else:
        reached[:, : len(weights)] = weights.T
    return rows.reshape(-1, layout.lanes)


def _axons(core: Core, layout: Layout) -> dict[str, Array]:
    fields = {name: np.zeros(layout.axons, np.int64) for name in core.fields[Store.AXONS]}
    word = 0
    for projection, (axons, before) in zip(
        layout.compiled.projections, layout.axons_of, strict=True
    ):
        reach = layout.reach(projection)
        if not layout.compiled.is_graded(projection.source):  # or the host fires each by itself
            fields["next"][before[before >= 0]] = axons[before >= 0]
        delays = 0 if projection.delays is None else projection.delays.astype(np.int64)
        fields["weights"][axons] = word + len(reach) * np.arange(len(axons))
        fields["words"][axons] = len(reach)
        fields["sums"][axons] = delays * layout.blocks + reach.start
        # By the design rules, only weights of zero can have a higher exponent.
        fields["exponent"][axons] = min(projection.exponent, core.target.accumulator_bits - 1)
        word += layout.weight_words(projection)
    return fields


def _bits(values: Array, width: int) -> Array:
    """Entries × values, as entries × bits in two's complement."""
    octets = np.ascontiguousarray(values, "<i8").view(np.uint8).reshape(*values.shape, 8)
    bits = np.unpackbits(octets, axis=-1, count=width, bitorder="little")
    return bits.reshape(len(values), values.shape[1] * width)


def _packed(fields: Fields, values: Mapping[str, Any], entries: int) -> Array:
    """Entries × bits. A value is a number, one for each entry, or bits that are packed already."""
    parts = []
    for name, width in fields.items():
        if np.ndim(value := values[name]) == 2:
            parts.append(np.pad(value, ((0, 0), (0, width - value.shape[1]))))
        else:
            parts.append(_bits(np.broadcast_to(value, entries)[:, None], width))
    return np.hstack(parts)


def _words(bits: Array) -> Array:
    whole = np.pad(bits, ((0, 0), (0, -bits.shape[1] % COMMAND_BITS)))
    return np.packbits(whole, axis=1, bitorder="little").view("<u2")
