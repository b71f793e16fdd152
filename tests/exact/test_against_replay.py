"""In the loop, the kernel and the JAX replay give one gradient, though many events share a step."""

from itertools import pairwise, product

import jax
import numpy as np
import pytest
from support.chips import known_chip
from support.simulation import quick

import snnhw
from snnhw.graph.inputs import to_spikes
from snnhw.graph.target import Recipe
from snnhw.training.host import Host
from snnhw.training.objective import Objective
from snnhw.tuning import in_the_loop
from snnhw.tuning.in_the_loop import InTheLoop

SIZES, SAMPLES = (6, 20, 9, 3), 24
QUICKEST = ("noisy20", "spikes", "calibrated", "delays")
CASES = [
    pytest.param(*case, marks=[pytest.mark.slow] * (case != QUICKEST))
    for case in product(
        ("loihi2", "noisy20"), ("state", "spikes"), ("calibrated", "nominal"), ("delays", "prompt")
    )
]
REPLAY = quick(in_the_loop._replay_gradients.__wrapped__, static_argnums=0)


@pytest.fixture(autouse=True)
def quick_compilation(monkeypatch):
    monkeypatch.setattr(in_the_loop, "_replay_gradients", REPLAY)


def every_spike(result, _):
    arrays = (result.times, *result.spikes)
    return sum(jax.numpy.sin(jax.numpy.where(x < np.inf, x, 0)).sum() for x in arrays) / SAMPLES


def network(rng, delays):
    layers = tuple(
        snnhw.Layer(
            weights=np.float32(rng.normal(0.3, 2, (n, m)) / m**0.5),
            v_init=np.float32(rng.normal(0.5, 1, n)),
            delays=np.float32(rng.uniform(0, 0.5, m)) if delays else None,
        )
        for m, n in pairwise(SIZES)
    )
    return snnhw.Network(layers, snnhw.Theta(1.0, 1.25), 4.0)


def gradients(net, compiled, events, engine, *options):
    loop = InTheLoop(compiled, snnhw.open_backend(compiled), *options, engine=engine)
    return loop.gradients(net, events, np.zeros(len(events)), Objective(every_spike, 3), 0)


def assert_close(found, expected, tolerance):
    for (path, a), b in zip(
        jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True
    ):
        assert np.abs(b).max() > 0
        np.testing.assert_allclose(a, b, 0, tolerance * np.abs(b).max(), err_msg=str(path))


def assert_steps_are_shared(compiled, events):
    """In each layer, arrivals meet each other and the layer's own spikes."""
    inputs = to_spikes(compiled, events)
    fired = {"input": inputs, **snnhw.open_backend(compiled).run(inputs).spikes}
    for p in compiled.projections:
        sent, own = fired[p.source], fired[p.target]
        steps = sent.steps + (0 if p.delays is None else p.delays[sent.neurons])
        arrivals = (1000 * sent.samples + steps)[steps < compiled.steps]
        assert len(np.unique(arrivals)) < len(arrivals)
        assert np.isin(1000 * own.samples + own.steps, arrivals).any()


@pytest.mark.parametrize(("target", "measure", "calibration", "delays"), CASES)
def test_loss_and_every_gradient_agree_at_64_steps(target, measure, calibration, delays):
    rng = np.random.default_rng(0)
    net = network(rng, delays == "delays")
    times, channels = rng.uniform(0, 4, (SAMPLES, 12)), rng.integers(0, SIZES[0], (SAMPLES, 12))
    times[:4, :3], times[4:8, :3], times[8] = 0, 4, np.inf
    events, compiled = snnhw.Events.from_padded(times, channels), snnhw.compile(net, target)
    assert compiled.steps == 64
    assert_steps_are_shared(compiled, events)
    factors = [[rng.lognormal(0, 0.2, n) for n in SIZES[1:]] for _ in range(2)]
    options = (
        measure == "state",
        known_chip(net, compiled, *factors) if calibration == "calibrated" else None,
    )
    (loss, ours), (expected_loss, expected) = (
        gradients(net, compiled, events, engine, *options) for engine in ("kernel", "jax")
    )
    assert loss == pytest.approx(expected_loss, rel=1e-5)
    assert_close(ours, expected, 1e-4)


@pytest.mark.parametrize("engine", ["kernel", pytest.param("jax", marks=pytest.mark.slow)])
def test_a_spike_moves_with_the_input_that_causes_it_within_its_step(engine):
    layer = snnhw.Layer(np.float32([[60.0]]), np.float32([0.0]), delays=np.float32([0.0]))
    net = snnhw.Network((layer,), snnhw.Theta(1.0, 1.25), 4.0)
    compiled = snnhw.compile(net, "loihi2", Recipe(steps=64))
    events = snnhw.Events.from_padded([[20 * compiled.dt]], [[0]])
    with snnhw.open_backend(compiled) as chip:
        assert chip.run(to_spikes(compiled, events)).spikes["layer0"].steps.tolist() == [20]
        task = events, np.zeros(1), Objective(lambda result, _: result.times.sum())
        found = InTheLoop(compiled, chip, engine=engine).gradients(net, *task, 0)[1]
    exact = Host(net).gradients(net, *task)[1]
    assert exact.layers[0].delays[0] == pytest.approx(1, abs=0.01)
    assert_close(found, exact, 1e-3)
