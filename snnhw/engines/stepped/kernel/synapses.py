"""Spikes through synapses, and cotangents back through them.

A link's weights have one of three forms: `DENSE`, with a row of vectors for each source neuron;
listed rows of so many lanes, for the maps of a convolution; or `SINGLE` listed weights.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from snnhw.trace.llvm import LANES, Pointer, Variable, filled, intrinsic, loop, when

DENSE, SINGLE = 0, 1
STEPS_AT_ONCE = 4  # that share a load of the weights, where every neuron has a cotangent
_BLOCK = 4  # vectors, whose sums stay in registers
_fma = partial(intrinsic, "fmuladd")


class SpikeList(NamedTuple):
    starts: Any  # of each step's spikes
    neurons: Any
    places: Any  # of the cotangents of their shifts
    values: Any
    offsets: Any
    spare: Any

    def of(self, step: Any) -> Iterator[Any]:
        return loop(self.starts[step], self.starts[step + 1])


class Events(NamedTuple):
    dt: Any
    width: Any
    offsets: Any
    times: Any
    channels: Any
    values: Any


class Synapses(NamedTuple):
    spikes: SpikeList
    inputs: Any  # the target's: a row of `width` lanes for each step
    width: Any
    weights: Any
    row: Any  # from one source neuron's dense weights to the next
    lags: Any
    starts: Any  # of each source neuron's listed synapses
    targets: Any
    taps: Any


class Gradients(NamedTuple):
    weights: Any
    delays: Any
    lags: Any  # the cotangents of the target's lag, beside `Synapses.inputs`
    source: Any  # the cotangents of the source's shifts or, for a surrogate, of its spikes
    sources: Any
    lanes: Any  # of each source neuron
    width: Any  # of the source


def list_events(static: tuple[bool, bool], steps: Any, events: Events, into: SpikeList) -> None:
    """A counting sort by step. `by_channel`, steps and channels change their roles."""
    by_channel, graded = static
    first, last, starts = events.offsets[0], events.offsets[1], into.starts
    groups = events.width if by_channel else steps[1]

    def sorted_by(n: Any) -> tuple[Any, Any]:
        step = _within((events.times[n] / events.dt[0] + 0.5).to("i8"), steps[1])
        channel = _within(events.channels[n], events.width)
        return (channel, step) if by_channel else (step, channel)

    for group in loop(0, groups + 2):
        starts[group] = 0
    for n in loop(first, last):
        starts[sorted_by(n)[0] + 2] += 1
    total = Variable(0)
    for group in loop(2, groups + 2):
        total.value += starts[group]
        starts[group] = total.value
    for n in loop(first, last):
        group, entry = sorted_by(n)
        place = starts[group + 1]
        into.neurons[place], into.places[place], starts[group + 1] = entry, n, place + 1
        into.values[place] = events.values[n] if graded else 1


def _within(index: Any, length: Any) -> Any:
    return intrinsic("smax", intrinsic("smin", index, length - 1), 0)


def tail_of(width: int) -> int:
    """The vectors of a row's last block."""
    vectors = width // LANES
    return vectors if vectors < _BLOCK else _BLOCK + vectors % _BLOCK


def _blocks(tail: int, width: Any) -> Iterator[tuple[Any, int]]:
    for lane in loop(0, width - tail * LANES, _BLOCK * LANES):
        yield lane, _BLOCK
    yield width - tail * LANES, tail


def _summed(table: Pointer, vectors: int, rows: Iterable[tuple[Any, Any]]) -> list[Any]:
    """The sum of a table's rows, each given by its start and a factor."""
    sums = [Variable(filled(table.dtype)) for _ in range(vectors)]
    for row, factor in rows:
        for n, total in enumerate(sums):
            total.value = _fma((table + row).vectors[n * LANES], factor, total.value)
    return [total.value for total in sums]


def _add(into: Pointer, vectors: list[Any]) -> None:
    for n, vector in enumerate(vectors):
        into.vectors[n * LANES] += vector


def _rows(spikes: SpikeList, group: Any, stride: Any) -> Iterator[tuple[Any, Any]]:
    return ((spikes.neurons[n] * stride, spikes.values[n]) for n in spikes.of(group))


def _synapses(form: int, link: Synapses, source: Any) -> Iterator[tuple[Any, Any]]:
    """Each place in the target's input that a source neuron feeds, and that of the weight."""
    if form == DENSE:
        yield from ((lane, source * link.row + lane) for lane in loop(0, link.width, LANES))
        return
    for n in loop(link.starts[source], link.starts[source + 1]):
        target, tap = link.targets[n], link.taps[n]
        yield from ((target + lane, tap + lane) for lane in range(0, form, LANES))


def _views(form: int, *arrays: Pointer) -> list[Pointer]:
    return [array if form == SINGLE else array.vectors for array in arrays]


def _zero(form: int, array: Pointer) -> Variable:
    return Variable(filled(array.dtype).total() if form == SINGLE else filled(array.dtype))


def deliver_together(tail: int, steps: Any, link: Synapses) -> None:
    """For dense weights with one lag. A block's columns stay in the cache through all steps."""
    for lane, vectors in _blocks(tail, link.width):
        for step in loop(*steps):
            with when(link.spikes.starts[step] < link.spikes.starts[step + 1]):
                sums = _summed(link.weights + lane, vectors, _rows(link.spikes, step, link.row))
                _add(link.inputs + ((step + link.lags[0]) * link.width + lane), sums)


def deliver(form: int, steps: Any, link: Synapses) -> None:
    for step in loop(*steps):
        for n in link.spikes.of(step):
            source, value = link.spikes.neurons[n], link.spikes.values[n]
            arrival = link.inputs + (step + link.lags[source]) * link.width
            inputs, weights = _views(form, arrival, link.weights)
            for at, tap in _synapses(form, link, source):
                inputs[at] = _fma(weights[tap], value, inputs[at])


def pull(static: tuple[int, bool, bool], steps: Any, link: Synapses, d: Gradients) -> None:
    """Add each spike's share of the gradients, and hand back the cotangent of its shift."""
    form, of_shifts, of_delays = static
    for step in loop(*steps):
        for n in link.spikes.of(step):
            source, value = link.spikes.neurons[n], link.spikes.values[n]
            row, total = (step + link.lags[source]) * link.width, _zero(form, link.weights)
            arrays = link.inputs + row, d.lags + row, link.weights, d.weights
            inputs, lags, weights, gradients = _views(form, *arrays)
            for at, tap in _synapses(form, link, source):
                gradients[tap] = _fma(inputs[at], value, gradients[tap])
                total.value = _fma(weights[tap], lags[at], total.value)
            shift = total.value.total() * value
            if of_shifts:
                d.source[link.spikes.places[n]] += shift
            if of_delays:
                d.delays[source] += shift


def pull_by_channel(static: tuple[int, bool], _: Any, link: Synapses, d: Gradients) -> None:
    """`pull` for dense weights from the input, whose events are listed by channel."""
    (tail, of_delays), spikes = static, link.spikes
    for channel in loop(0, d.sources):
        with when(spikes.starts[channel] < spikes.starts[channel + 1]):
            first, row = link.lags[channel] * link.width, channel * link.row
            total = _zero(DENSE, link.weights)
            events = partial(_rows, spikes, channel, link.width)
            for lane, vectors in _blocks(tail, link.width):
                _add(d.weights + row + lane, _summed(link.inputs + first + lane, vectors, events()))
                if of_delays:
                    sums = _summed(d.lags + first + lane, vectors, events())
                    weights = (link.weights + row + lane).vectors
                    total.value += sum(x * weights[n * LANES] for n, x in enumerate(sums))
            if of_delays:
                d.delays[channel] += total.value.total()


def spread_together(tail: int, steps: Any, link: Synapses, d: Gradients, targets: Any) -> None:
    """`spread` for dense weights with one lag, which come transposed and times their share."""
    for lane, vectors in _blocks(tail, d.width):
        for step in loop(*steps):
            inputs = link.inputs + (step + link.lags[0]) * link.width
            rows = ((target * link.row, inputs[target]) for target in loop(0, targets))
            _add(d.source + (step * d.width + lane), _summed(link.weights + lane, vectors, rows))


def spread(static: tuple[int, int, float], steps: Any, link: Synapses, d: Gradients) -> None:
    """For a surrogate: the cotangent of every source neuron's spikes, whether it fired or not."""
    form, at_once, share = static
    for step in loop(steps[0], steps[1], at_once):
        for source in loop(0, d.sources):
            first = link.inputs + (step + link.lags[source]) * link.width
            rows = [first + n * link.width for n in range(at_once)]
            weights, *rows = _views(form, link.weights, *rows)
            totals = [_zero(form, weights) for _ in rows]
            for at, tap in _synapses(form, link, source):
                for total, inputs in zip(totals, rows, strict=True):
                    total.value = _fma(weights[tap], inputs[at], total.value)
            for n, total in enumerate(totals):
                d.source[(step + n) * d.width + d.lanes[source]] += total.value.total() * share
