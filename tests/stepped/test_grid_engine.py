"""The stepped engine's kernel against its plain JAX version and the emulator, and in chunks."""

from dataclasses import replace
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.chips import known_chip
from support.in_steps import (
    DURATION,
    SAMPLES,
    STEPS,
    assert_same_leaves,
    every_kind,
    some_events,
    wavy,
)
from support.networks import random_events, random_model

import snnhw
from snnhw.compiler.requantise import dequantise
from snnhw.engines.pytree import on_device
from snnhw.engines.result import NO_CHIP, ChipRun
from snnhw.engines.stepped import engine
from snnhw.engines.stepped.differentiable import run_chunk
from snnhw.engines.stepped.engine import SteppedEngine, Wanted
from snnhw.engines.stepped.in_numpy import run_in_numpy
from snnhw.engines.stepped.kernel import batch
from snnhw.engines.stepped.layout import Grid, Task, grid_of
from snnhw.engines.stepped.transition import COUNT, PEAK, SPIKES
from snnhw.graph.inputs import to_spikes
from snnhw.training.host import Host
from snnhw.training.objective import Objective

OUTPUTS = {"lif": snnhw.LIF(), "qif": snnhw.QIF(), "voltage": snnhw.LIF(9.0, fires=False)}
RECORDS = (SPIKES, "x"), (SPIKES, "v", "i"), (SPIKES, "i"), (SPIKES, "i")


def of_everything(result, _):
    return wavy(result)


def first_times(result, _):
    return jnp.where(result.times < np.inf, result.times, 0).mean()


def assert_same_gradients(net, events, surrogate=False, chip=NO_CHIP):
    task = on_device(net), events, Wanted(2, True), of_everything, np.zeros(SAMPLES), chip
    (loss, found), (expected_loss, expected) = (
        SteppedEngine(grid_of(net), surrogate, kernel, _slots=STEPS).gradients(*task)
        for kernel in (True, False)
    )
    assert float(loss) == pytest.approx(float(expected_loss), rel=1e-4)
    assert_same_leaves(found, expected, 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("output", "surrogate"), [("lif", False), ("qif", False), ("voltage", False), ("lif", True)]
)
@settings(max_examples=10)
@given(seed=st.integers(0, 10_000))
def test_the_kernel_and_plain_jax_give_the_same_loss_and_gradients(output, surrogate, seed):
    assert_same_gradients(every_kind(seed, OUTPUTS[output]), some_events(seed), surrogate)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_they_agree_on_the_spikes_of_a_chip_that_differs_from_the_model(seed):
    net, events = on_device(every_kind(seed, snnhw.QIF())), some_events(seed)
    compiled = snnhw.compile(net, "mismatch20")
    measured = snnhw.open_backend(compiled).run(to_spikes(compiled, events))
    spikes = [measured.spikes[layer.name] for layer in net.populations]
    chip = ChipRun(spikes)
    slower = [np.linspace(0.9, 1.1, layer.size) for layer in net.populations]
    flaws = {"latency": 0.4, "refractory": 1.3, "floor_pull": 0.5, "brief_depression": 0.2}
    if not seed:  # with flaws it is slow to compile
        net, seen = known_chip(net, compiled, slower, slower, **flaws).view(net)
        chip = ChipRun(spikes, seen)
    assert_same_gradients(net, events, chip=chip)
    counts = SteppedEngine(grid_of(net)).run(net, events, Wanted(), chip).counts
    assert [int(x.sum()) for x in counts] == [len(x.steps) for x in spikes]


def in_chunks(run, net, events, cuts, surrogate=False):
    """Each layer's record of all steps, and its last state. `run(task, times, channels, state)`."""
    (steps, dt), state, parts = grid_of(net), None, []
    times, channels = events.padded()
    at = np.minimum(np.floor(times / dt + 0.5), np.where(times < np.inf, steps - 1, np.inf))
    for first, last in pairwise([0, *sorted(cuts), steps]):
        task = Task(Grid(last - first, dt), surrogate, (0,) * 4, RECORDS, depth=9)
        runs = run(
            task, np.where((first <= at) & (at < last), (at - first) * dt, np.inf), channels, state
        )
        state = [x.state for x in runs]
        parts.append([x.record for x in runs])
    lasting = [
        ({k: x for k, x in variables.items() if k not in (COUNT, PEAK)}, in_flight)
        for variables, in_flight in state
    ]
    return jax.tree.map(lambda *x: jnp.concatenate(x, axis=1), *parts), lasting


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.sets(st.integers(1, STEPS - 1), min_size=1, max_size=6))
@pytest.mark.slow
def test_any_split_into_chunks_gives_the_same_outputs(x64, seed, cuts):
    net, events = every_kind(seed, snnhw.LIF()), some_events(seed)

    def run(task, times, channels, state):
        return run_in_numpy(net, task, snnhw.Events.from_padded(times, channels), state)

    (record, state), (whole, end) = (in_chunks(run, net, events, x) for x in (cuts, ()))
    assert whole[1][SPIKES].sum() > 50
    assert np.abs(end[1][1]).max() > 0.1  # some input is still in flight
    jax.tree.map(np.testing.assert_array_equal, *([x[SPIKES] for x in y] for y in (record, whole)))
    assert_same_leaves((record, state), (whole, end), 1e-9, may_be_zero=["["])


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "surrogate"), [(True, False), (True, True), (False, False)])
def test_gradients_pass_through_the_state_from_chunk_to_chunk(x64, kernel, surrogate):
    net, events = on_device(every_kind(1, snnhw.LIF())), some_events(1)

    def loss(moved, kernel, cuts):
        def run(task, times, channels, state):
            return run_chunk(moved, task, kernel, times, channels, None, state)

        return wavy(in_chunks(run, net, events, cuts, surrogate))

    both = jax.jit(jax.value_and_grad(loss), static_argnums=(1, 2))
    assert_same_leaves(both(net, kernel, (18, 20, 38)), both(net, not kernel, ()), 1e-8)


def spikes_of_both(model, gain=1.0):
    """For each layer, the engine's and the emulator's sets of sample, neuron and step."""
    net = random_model(model, 1, (20, 30, 20, 10), recurrent=True, delays=True)
    net, events = replace(net, steps=48), random_events(net, 20)
    compiled = snnhw.compile(net)
    fired = snnhw.open_backend(compiled).run(to_spikes(compiled, events)).spikes
    held = dequantise(compiled, net)
    held = replace(held, layers=tuple(replace(x, weights=gain * x.weights) for x in held.layers))
    result = Host(net).run(on_device(held), events, all_layers=True)
    for layer, times in zip(net.populations, map(np.asarray, result.spikes), strict=True):
        samples, neurons, _ = found = np.nonzero(times < np.inf)
        steps = np.floor(times[found] / compiled.dt + 0.5 * layer.neuron.diverges).astype(int)
        chip = fired[layer.name]
        yield (
            set(zip(samples, neurons, steps, strict=True)),
            set(zip(chip.samples, chip.neurons, chip.steps, strict=True)),
        )


@pytest.mark.parametrize("model", ["theta", "qif"])
def test_it_fires_in_the_steps_in_which_the_emulator_does(model):
    for ours, theirs in spikes_of_both(model):
        assert len(theirs) > 100
        assert len(ours & theirs) > 0.95 * len(ours | theirs)  # its registers round too


def test_a_lif_seldom_parts_from_the_emulator():
    """Rounded decays move a spike now and then. Its reset moves later ones: those don't count."""

    def share_that_parts(gain):
        layers, parted = list(spikes_of_both("lif", gain)), {}
        for sample, _, step in set.union(*(ours ^ theirs for ours, theirs in layers)):
            parted[sample] = min(step, parted.get(sample, step))
        before = [sum(step < parted.get(x, 48) for x, _, step in ours) for ours, _ in layers]
        assert min(before) > 100 or gain != 1
        return len(parted) / sum(before)

    assert share_that_parts(1.0) < 0.02 < share_that_parts(0.99)


@pytest.mark.slow
def test_samples_of_any_length_share_their_compiled_code():
    net = on_device(replace(random_model("lif"), duration=DURATION, steps=STEPS))
    for name in ("grid", "grid-jax"):
        host, before = Host(net, name), engine._descend._cache_size()
        for most in (0, 1, 17, 300, 5000):
            task = some_events(most, 6, most), np.zeros(SAMPLES), Objective(first_times, 1, False)
            host.gradients(net, *task)
        assert engine._descend._cache_size() == before + 1


def test_threads_do_not_change_a_bit(monkeypatch):
    net = on_device(replace(random_model("qif", recurrent=True), steps=STEPS))
    task, found = (random_events(net, 100), np.zeros(100), Objective(first_times)), []
    for threads in ("1", "3"):
        monkeypatch.setenv("SNNHW_THREADS", threads)
        found.append(Host(net).gradients(net, *task))
    assert found[0] == found[1]


def test_inputs_that_are_kept_for_the_way_back_do_not_change_a_bit(monkeypatch):
    net, events = on_device(every_kind(0, snnhw.LIF())), some_events(0, most=1000)
    task = net, events, Wanted(), first_times, np.zeros(SAMPLES)
    monkeypatch.delattr(batch._buffers, "kept", raising=False)
    kept = SteppedEngine(grid_of(net)).gradients(*task)
    assert np.any(batch._buffers.kept)
    monkeypatch.setattr(batch, "_MOST_KEPT", 0)
    assert SteppedEngine(grid_of(net)).gradients(*task) == kept
