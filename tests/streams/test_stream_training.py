"""Training on streams: chunks that carry their state, and the three kinds of task."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.signal import lfilter
from support.endless import STATES, OnlyTrials, motion, motion_chip, motion_data, motion_net

import snnhw
from snnhw.engines.stepped.engine import SteppedEngine, Wanted
from snnhw.engines.stepped.in_numpy import step_traces
from snnhw.engines.stepped.layout import Carried, Grid
from snnhw.signals.recordings import step_events
from snnhw.training.batches import Chunks

QUIET = {"progress": False}


def squares(result, targets):
    return (result.voltage**2 * targets).mean()


@pytest.fixture(scope="module")
def tapped():
    keys = {"neuron": "lif", "hidden": [9, 7], "taps": [0, 0.1], "hidden_taps": [0.02, 0.2]}
    net = snnhw.new_network(motion_data(), steps=24, **keys)
    rng = np.random.default_rng(0)
    first = replace(net.layers[0], recurrent=rng.normal(0, 1, (9, 9)).astype("f4"))
    return replace(net, layers=(first, *net.layers[1:]))


@pytest.mark.slow
def test_chunks_that_carry_their_state_are_one_long_run(tapped):
    front_end = tapped.encoder.causal
    rasters = np.stack([x.raster(front_end)[:72] for x in motion_data().train.recordings[:2]])
    long = step_traces(
        replace(tapped, steps=72, duration=72 / 50), Grid(72, 0.02), step_events(front_end, rasters)
    )[-1].voltage
    gradients = []
    for kernel in (True, False):
        engine = SteppedEngine(Grid(24, 0.02), True, kernel, ("delays",))
        layers = engine.at_rest(tapped, 2)
        for n, chunk in enumerate(np.split(rasters, 3, axis=1)):
            batch, carried = step_events(front_end, chunk), Carried(layers, np.array([n == 0] * 2))
            voltage = engine.run(tapped, batch, Wanted(), carried=carried).voltage
            np.testing.assert_allclose(voltage, long[:, 24 * n :][:, :24], atol=1e-4)
            _, found, layers, *_ = engine.descend(
                tapped, batch, Wanted(), squares, 1.0, carried=carried
            )
        gradients.append(np.hstack([x.weights.ravel() for x in found.layers]))
    assert long[:, 48:].std() > 0.1
    assert np.count_nonzero(gradients[0]) > 100
    np.testing.assert_allclose(*gradients, atol=1e-4 * np.abs(gradients[0]).max())


def test_the_outputs_gradient_is_the_finite_difference(tapped):
    engine, batches = SteppedEngine(Grid(24, 0.02), True), Chunks(tapped, motion_data(), 4, 0)

    def descend(net, step, layers):
        events, _, fresh = batches.batch(step)
        return engine.descend(net, events, Wanted(), squares, 1.0, carried=Carried(layers, fresh))

    layers, last = descend(tapped, 0, engine.at_rest(tapped, 4)).layers, tapped.layers[-1]
    way = np.random.default_rng(1).normal(size=last.weights.shape).astype("f4")
    moved = (replace(last, weights=last.weights + x * way) for x in (0.05, -0.05))
    up, down = (
        descend(replace(tapped, layers=(*tapped.layers[:-1], x)), 1, layers).loss for x in moved
    )
    slope = (descend(tapped, 1, layers).gradients.layers[-1].weights * way).sum()
    assert abs(slope) > 1e-3
    assert float(up - down) / 0.1 == pytest.approx(float(slope), rel=1e-2)


def test_an_epoch_holds_every_step_and_each_sample_goes_on_where_it_was():
    ramps = [np.arange(n)[:, None] + 1000.0 * k for k, n in enumerate((100, 37, 64, 250))]
    labels = [x[:, 0] for x in ramps]
    data = snnhw.make_dataset(ramps, labels, task="regression", validation=0, test=0)
    net = snnhw.new_network(data, {"follow": 0}, hidden=[4], steps=16)
    chunks, (quantity,) = Chunks(net, data, 4, 0), net.readout.quantities
    batches = [chunks.batch(step) for step in range(chunks.samples // 4)]
    wanted = np.rint([x.targets[..., 0] * quantity.scale + quantity.offset for x in batches])
    assert set(wanted[~np.isnan(wanted)]) == set(np.hstack(labels))
    fresh = np.array([x.fresh for x in batches])
    assert np.array_equal(fresh[1:], wanted[1:, :, 0] != wanted[:-1, :, -1] + 1)
    assert fresh[0].all()


@pytest.mark.slow
def test_a_run_that_resumes_in_an_epochs_middle_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    from snnhw.training import loop

    data, step = motion_data(), loop.Trainer.step
    net = snnhw.new_network(data, hidden=[16], steps=64)

    def dying(trainer):
        if trainer.state.progress.step == 5:
            raise KeyboardInterrupt
        return step(trainer)

    with monkeypatch.context() as patch:
        patch.setattr(loop, "CHECKPOINT_SECONDS", 0)
        patch.setattr(loop.Trainer, "step", dying)
        with pytest.raises(KeyboardInterrupt):
            snnhw.train(net, data, epochs=8, checkpoint=tmp_path / "state.npz", **QUIET)
    resumed = snnhw.train(net, data, epochs=8, checkpoint=tmp_path / "state.npz", **QUIET).net
    assert resumed == motion_net()


def test_classes_are_learned_and_deployed_at_any_gain():
    points, labels = motion(2000, 77)
    for net, gain in ((motion_net(), 1), (motion_chip(), 1), (motion_chip(), 0.1)):
        assert snnhw.evaluate(net, [gain * points], [STATES[labels]], rate=50) > 0.85
    with pytest.raises(snnhw.InputError, match="has 100 points a second, and the network takes 50"):
        snnhw.predict(motion_chip(), [points], rate=100)
    assert [len(x) for x in snnhw.predict(motion_chip(), [points, points[:7]])] == [2000, 7]


@pytest.mark.slow
def test_a_quantity_that_is_a_level_keeps_the_gain_of_training():
    rng = np.random.default_rng(0)
    levels = lfilter([0.1], [1, -0.95], rng.normal(size=(12, 600))) + rng.normal(size=(12, 1))
    values = 100 * lfilter([0.2], [1, -0.8], levels)
    values[:, :20] = np.nan
    data = snnhw.make_dataset(levels[..., None], values, task="regression")
    net = snnhw.new_network(data, hidden=[32], steps=100)
    assert net.encoder.causal.memory == 0
    compiled = snnhw.compile(snnhw.train(net, data, epochs=60, **QUIET).net, data=data)
    assert snnhw.evaluate(compiled, data).r2 > 0.85
    with warnings.catch_warnings():
        warnings.simplefilter("error", snnhw.SnnhwWarning)
        assert snnhw.predict(compiled, levels[..., None]).shape == values.shape
    with pytest.warns(snnhw.SnnhwWarning, match="unlike the training data.*of sensor 0"):
        snnhw.predict(compiled, levels[:1, :, None] / 9.81)


@pytest.mark.slow
def test_events_in_a_sensor_are_detected():
    rng = np.random.default_rng(0)
    points, times = rng.normal(size=40_000), np.arange(200, 39_800, 300) + rng.integers(0, 90, 132)
    for at in times:
        points[at : at + 20] += 4 * np.sin(np.arange(20) * 0.8)
    data = snnhw.make_dataset(
        [points], [[(t / 100, t / 100 + 0.2, "knock") for t in times]], rate=100
    )
    net = snnhw.train(snnhw.new_network(data, hidden=[16]), data, epochs=25, **QUIET).net
    chip = snnhw.EmulatedChip(snnhw.compile(net, data=data), data)
    assert chip.check_detection(0.1, 50).passed


@pytest.mark.slow
def test_labels_that_say_nothing_are_called_near_chance():
    labels = [motion(1000, seed + 100)[1] for seed in range(10)]
    data = snnhw.make_dataset([motion(1000, seed)[0] for seed in range(10)], labels, rate=50)
    with pytest.warns(snnhw.SnnhwWarning, match="near chance"):
        snnhw.train(snnhw.new_network(data, hidden=[16], steps=64), data, epochs=3, **QUIET)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::snnhw.SnnhwWarning")
def test_the_loop_mends_a_stream_on_a_backend_that_only_runs_trials():
    data, net = motion_data(), motion_net()
    swapped = replace(
        net.layers[-1], weights=net.layers[-1].weights * np.array([[1], [0], [0]], "f4")
    )
    broken = replace(net, layers=(net.layers[0], swapped))
    keys = {"epochs": 6, "learning_rate": 0.05, **QUIET}
    tuned = snnhw.finetune(broken, data, "mismatch20", backend=OnlyTrials(), **keys)
    assert tuned.history[0]["validation_accuracy"] < 0.8 < snnhw.evaluate(tuned.compiled, data)
    assert 0 < snnhw.finetune(net, data, "mismatch20", chip_samples=100, **keys).samples <= 100


@pytest.mark.slow
def test_a_loss_of_ones_own_and_simulate_see_every_step():
    data, net, shapes = motion_data(), motion_net(), []

    def penalty(result, labels):
        shapes.append((result.voltage.shape[1:], labels.shape[1:]))
        return 0.01 * (result.voltage**2).mean()

    snnhw.train(net, data, epochs=1, penalty=penalty, **QUIET)
    assert set(shapes) == {((64, 3), (64,))}
    events = snnhw.encode(net, [motion(64)[0]])
    gradient = jax.grad(lambda net: snnhw.simulate(net, events).voltage[0, 30, 0])(net)
    assert np.any(gradient.layers[0].weights)


def test_data_and_networks_of_the_other_kind_are_refused():
    table = snnhw.load_data("yinyang")
    with pytest.raises(snnhw.InputError, match="is made for streams"):
        snnhw.train(motion_net(), table)
    with pytest.raises(snnhw.InputError, match="is made for samples"):
        snnhw.train(snnhw.new_network(table), motion_data())
    with pytest.raises(snnhw.InputError, match="does not suit this data; use sensors"):
        snnhw.new_network(motion_data(), {"kind": "delta"})
    with pytest.raises(snnhw.InputError, match="needs each_step"):
        snnhw.new_network(motion_data(), readout="voltage")
