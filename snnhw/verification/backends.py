"""Compare what two backends fire, spike for spike in every layer."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from snnhw.arrays import Ints
from snnhw.backends.base import Backend
from snnhw.backends.chunks import Runner
from snnhw.backends.identity import seed_for
from snnhw.backends.registry import open_backend
from snnhw.errors import InputError
from snnhw.graph.chunks import in_turn, steps_of
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import readout_of
from snnhw.graph.inputs import gives_state
from snnhw.graph.spike_parts import join_spikes, spike_part
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.neurons.registry import STEPS
from snnhw.reprs import Verdict, verdict
from snnhw.scoring.classify import output_voltage


@dataclass(frozen=True)
class Difference:
    """A spike that only one side fired. `step` counts on the layer's own clock."""

    sample: int
    layer: str
    neuron: int
    step: int
    in_reference: bool

    def __str__(self) -> str:
        return f"sample {self.sample}, layer {self.layer}, neuron {self.neuron}, step {self.step}"


@dataclass(frozen=True)
class LayerCount:
    spikes: int  # fired by the reference
    mismatched_spikes: int  # fired by one side only, so a spike that moved counts twice


@dataclass(frozen=True)
class Comparison(Verdict):
    samples: int
    layers: Mapping[str, LayerCount]
    first: Difference | None  # the earliest in the first sample that has any
    # Equal output spikes whose order within their step differs, which can change a prediction.
    mismatched_overshoots: int = 0
    # For a read-out by voltage: the outputs' end voltages that are not zero, and those that differ.
    voltages: int = 0
    mismatched_voltages: int = 0
    mute: tuple[str, ...] = ()  # layers that cannot fire
    each_step: bool = False  # whether those voltages are a stream's, in every step

    @property
    def spikes(self) -> int:
        return sum(layer.spikes for layer in self.layers.values())

    @property
    def mismatched_spikes(self) -> int:
        return sum(layer.mismatched_spikes for layer in self.layers.values())

    @property
    def passed(self) -> bool:
        """Nothing differs, and something happened: two silent runs prove nothing."""
        differs = self.first or self.mismatched_overshoots or self.mismatched_voltages
        return self.spikes + self.voltages > 0 and not differs

    def as_dict(self) -> dict[str, Any]:
        totals = {"spikes": self.spikes, "mismatched_spikes": self.mismatched_spikes}
        return {"passed": self.passed, **totals, **asdict(self)}

    def describe(self, backend: str = "the backend", reference: str = "the reference") -> str:
        """The verdict in one line."""
        extent = f"{self.spikes:,} spikes over {self.samples:,} samples"
        voltages = "voltages of each step" if self.each_step else "end voltages"
        if self.first:
            fired = reference if self.first.in_reference else backend
            silent = backend if self.first.in_reference else reference
            return (
                f"{backend} differs from {reference} in {self.mismatched_spikes:,} of {extent}; "
                f"first at {self.first}, where {fired} fires and {silent} does not"
            )
        if self.mismatched_overshoots:
            return (
                f"{backend} fires the same {extent} as {reference}, but the overshoot, which "
                f"orders the output spikes of one step, differs in {self.mismatched_overshoots:,}"
            )
        if self.mismatched_voltages:
            return (
                f"{backend} fires the same {extent} as {reference}, but "
                f"{self.mismatched_voltages:,} of the outputs' {voltages} differ, and the "
                "read-out takes those"
            )
        if not self.spikes + self.voltages:
            return (
                f"nothing fired on {backend} or {reference} in {self.samples:,} samples, so "
                "nothing was compared; give inputs that make the network fire"
            )
        quiet = (name for name, count in self.layers.items() if not count.spikes)
        silent_layers = [name for name in quiet if name not in self.mute]
        caveat = f" (nothing fired in {', '.join(silent_layers)})" if silent_layers else ""
        more = f", and in all {self.voltages:,} {voltages}" if self.voltages else ""
        return f"{backend} matches {reference} in all {extent}{more}{caveat}"

    def __repr__(self) -> str:
        return verdict(self, self.describe())


def _unmatched(a: Spikes, b: Spikes) -> tuple[Ints, Ints]:
    """Each (sample, step, neuron) at which the counts differ, in order, and `a`'s surplus there."""
    rows = [np.stack([side.samples, side.steps, side.neurons], axis=1) for side in (a, b)]
    if np.array_equal(rows[0], rows[1]):
        return rows[0][:0], np.zeros(0, np.int64)
    places, which = np.unique(np.concatenate(rows), axis=0, return_inverse=True)
    signs = np.repeat([1, -1], [len(side) for side in rows])
    surplus = np.bincount(which.ravel(), signs).astype(np.int64)
    return places[surplus != 0], surplus[surplus != 0]


def compare(a: Measurement, b: Measurement, compiled: Compiled | None = None) -> Comparison:
    """Compare `b` with the reference `a`.

    With `compiled`, layers' latencies are known, and so the first difference is the earliest on
    the chip's clock, the cause of the others. Without it, it is the earliest on the layers' own.
    """
    if a.spikes.keys() != b.spikes.keys():
        raise InputError(f"cannot compare the layers {list(a.spikes)} with {list(b.spikes)}")
    sizes = {len(spikes) for side in (a, b) for spikes in side.spikes.values()}
    if len(sizes) != 1:
        raise InputError(f"cannot compare batches of {sorted(sizes)} samples")
    layers, firsts = {}, []
    for name, spikes in a.spikes.items():
        places, surplus = _unmatched(spikes, b.spikes[name])
        layers[name] = LayerCount(len(spikes.steps), int(np.abs(surplus).sum()))
        if len(places):
            sample, step, neuron = places[0].tolist()
            firsts.append(Difference(sample, name, neuron, step, bool(surplus[0] > 0)))
    populations = compiled.populations if compiled else ()
    starts = {population.name: population.start for population in populations}
    first = min(firsts, key=lambda d: (d.sample, d.step + starts.get(d.layer, 0)), default=None)
    overshoots = 0
    if first is None and a.overshoot is not None and b.overshoot is not None:
        overshoots = int(np.count_nonzero(a.overshoot != b.overshoot))
    voltages, each_step = (0, 0), False
    if compiled and (expected := output_voltage(compiled, a)) is not None:
        found = output_voltage(compiled, b)
        if found is not None and found.ndim != expected.ndim:  # one side ran no chunks
            expected, found = (x[:, -1] if x.ndim == 3 else x for x in (expected, found))
        wrong = expected.size if found is None else np.count_nonzero(expected != found)
        voltages = int(np.count_nonzero(expected)), int(wrong)
        each_step = expected.ndim == 3
    mute = tuple(
        population.name
        for population in populations
        if not STEPS[population.model].can_fire(population.parameters)
    )
    return Comparison(sizes.pop(), layers, first, overshoots, *voltages, mute, each_step)


def measure(
    compiled: Compiled, inputs: Spikes, backend: str | Backend, chip_seed: int = 0, **options: Any
) -> Measurement:
    """Run one batch on a backend that is opened for it, or on an open one as it is loaded."""
    if not isinstance(backend, Backend):
        with open_backend(compiled, backend, chip_seed=chip_seed, **options) as opened:
            return measure(compiled, inputs, opened)
    if not (readout_of(compiled).streams and len(inputs)):
        return backend.run(inputs, read_state=gives_state(compiled))
    steps = max(compiled.steps, int(inputs.steps.max(initial=0)) + 1)
    if backend.runs_chunks:
        return in_chunks(compiled, backend, inputs, steps)
    backend.load(replace(compiled, steps=steps))
    measured = backend.run(inputs, read_state=gives_state(compiled))
    backend.load(compiled)
    return measured


def in_chunks(compiled: Compiled, backend: Backend, inputs: Spikes, steps: int) -> Measurement:
    """Each sample as a stream, in uneven chunks. The state is the outputs' in every step."""
    runner, samples = Runner(compiled, backend), []
    cuts = sorted({0, 1, steps // 3, steps, *range(0, steps, runner.longest)})
    for n in range(len(inputs)):
        runner.restart(n)
        sample = spike_part(inputs, n, 1)
        samples.append([(a, runner.run(steps_of(sample, a, b), b - a)) for a, b in pairwise(cuts)])
    spikes = {
        name: join_spikes(
            [in_turn([(at, x.spikes[name]) for at, x in chunks]) for chunks in samples]
        )
        for name in samples[0][0][1].spikes
    }
    output = compiled.population(compiled.output)
    registers = {
        name: np.array(
            [
                np.vstack([(x.state or {})[output.name][name] for _, x in chunks])
                for chunks in samples
            ]
        )
        for name in STEPS[output.model].registers
    }
    return Measurement(spikes, runner.saturations.totals, state={output.name: registers})


def verify(
    compiled: Compiled,
    inputs: Spikes,
    backend: str | Backend = "lava",
    *,
    reference: str | Backend = "emulator",
    chip_seed: int | None = None,
    **options: Any,
) -> Comparison:
    """Run the same input on two backends, and compare every spike of every layer.

    That shows that they compute the same integers. Whether those are the trained network is the
    question of `compare_with_source`. A network for streams runs each sample in uneven chunks.

    Args:
        compiled: The network.
        inputs: Input spikes, from `encode`.
        backend: The name of the backend to check, or an open one that has `compiled` loaded.
        reference: Likewise, the backend to hold it to.
        chip_seed: Which chip of an imperfect target, for backends that are given by name.
        **options: Those of `open_backend`, for `backend`.

    Returns:
        A comparison with `passed`, the counts `spikes` and `mismatched_spikes`, the `first`
            difference, and `describe()` for a sentence. Two silent runs do not pass.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
        >>> snnhw.verify(compiled, snnhw.encode(compiled, events), "onnxruntime")
        Comparison(passed: the backend matches the reference in all 2 spikes over 2 samples)
    """
    chip_seed, compiled = seed_for(compiled, chip_seed), replace(compiled, tuned_for=None)
    expected = measure(compiled, inputs, reference, chip_seed)
    return compare(expected, measure(compiled, inputs, backend, chip_seed, **options), compiled)
