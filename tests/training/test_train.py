import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support.blobs import LOSS, QUICK, blob_network, blobs

import snnhw
from snnhw.signals.events import Events
from snnhw.training import loop
from snnhw.training.host import Host


@pytest.fixture(scope="module")
def data():
    return blobs()


def train(data, net=None, **settings):
    return snnhw.train(net or blob_network(data), data, **QUICK | {"loss": LOSS} | settings)


def same(a, b):
    return all(map(np.array_equal, jax.tree.leaves(a), jax.tree.leaves(b)))


def accuracy(net, split):
    return np.mean(Host(net).predict(net, split) == split.labels)


def test_pseudodynamics_wake_a_silent_network_and_nothing_else_does(data):
    silent = {"init": {"weight_scale": 0.2, "v_init": 0.0}}
    net = blob_network(data, **silent)
    assert Host(net).survey(net, data.test)[1]["silent"] == 1
    assert (
        accuracy(train(data, net, epochs=60, learning_rate=0.04, frozen=["v_init"]).net, data.test)
        > 0.95
    )
    off = blob_network(data, **silent, pseudo={"kind": "off"})
    assert same(train(data, off, epochs=2, weight_decay=0).net, off)
    pretrained = train(data, off, epochs=8, pretrain_epochs=8, keep="last").net
    assert pretrained.pseudo.kind == "off"
    assert Host(off).survey(pretrained, data.test)[1]["activity"] > 0.1


@pytest.mark.slow
def test_three_silent_layers_learn_mnist(data_folder):
    mnist = snnhw.load_data("mnist", path=data_folder("mnist"), validation_limit=1000)
    encoder = {"kind": "threshold", "range": [0, 255], "start": 0.02, "bias_times": []}
    silent = {"neuron": snnhw.Theta(tau=6 / np.pi), "duration": 2.0}
    silent |= {"init": {"weight_scale": 0.5, "v_init": 0.5}}
    net = snnhw.new_network(mnist, encoder, hidden=[100, 100], max_spikes=4, **silent)
    assert Host(net).survey(net, mnist.validation)[1]["activity"] < 1e-4
    trained = snnhw.train(net, mnist, epochs=2, batch_size=250)
    assert trained.history[-1]["validation_accuracy"] > 0.9


def test_the_seed_decides_the_result(data):
    noisy = {"epochs": 2, "augment": {"jitter": 0.02}, "keep": "last"}
    first = train(data, seed=1, **noisy).net
    assert same(first, train(data, seed=1, **noisy).net)
    assert not same(first, train(data, seed=2, **noisy).net)


@pytest.mark.slow
def test_both_engines_take_the_same_steps(data):
    plain = {"epochs": 1, "optimizer": "sgd", "keep": "last"}
    kernel, reference = (train(data, engine=e, **plain).net for e in ("kernel", "jax"))
    assert not same(kernel, blob_network(data))
    for a, b in zip(jax.tree.leaves(kernel), jax.tree.leaves(reference), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-5)


@pytest.mark.parametrize("stop", [6, 9])  # at an epoch's end, and within one
def test_an_interrupted_run_resumes_to_the_same_result(data, tmp_path, monkeypatch, stop):
    settings = {"epochs": 3, "augment": {"jitter": 0.02}}
    unbroken, step = train(data, **settings), loop.Trainer.step

    def step_until_stopped(self):
        if self.state.progress.step == stop:
            raise KeyboardInterrupt
        return step(self)

    with monkeypatch.context() as patch:
        patch.setattr(loop, "CHECKPOINT_SECONDS", -1)
        patch.setattr(loop.Trainer, "step", step_until_stopped)
        with pytest.raises(KeyboardInterrupt):
            train(data, checkpoint=tmp_path / "c.npz", **settings)
    with np.load(tmp_path / "c.npz") as stored:
        assert json.loads(stored["header"].tobytes())["step"] == stop
    resumed = train(data, checkpoint=tmp_path / "c.npz", **settings)
    assert same(resumed.net, unbroken.net)
    assert resumed.history == unbroken.history


def test_a_checkpoint_removes_what_a_killed_write_of_it_left(data, tmp_path):
    for name in (".c[1].npz.0123abcd.partial", ".c1.npz.0123abcd.partial"):
        (tmp_path / name).touch()
    train(data, checkpoint=tmp_path / "c[1].npz", epochs=1)
    assert {path.name for path in tmp_path.iterdir()} == {"c[1].npz", ".c1.npz.0123abcd.partial"}


def test_a_checkpoint_that_does_not_fit_is_refused(data, tmp_path):
    path = tmp_path / "c.npz"
    train(data, epochs=2, schedule="constant", checkpoint=path)
    with pytest.raises(snnhw.InputError, match=r"learning_rate = 0\.02, not 0\.5"):
        train(data, epochs=2, schedule="constant", checkpoint=path, learning_rate=0.5)
    with pytest.raises(snnhw.InputError, match="past epoch 1"):
        train(data, epochs=1, schedule="constant", checkpoint=path)
    with np.load(path) as stored:
        newer = json.loads(stored["header"].tobytes()) | {"version": 3}
    whole = path.read_bytes()
    np.savez(path, header=np.frombuffer(json.dumps(newer).encode(), np.uint8))
    with pytest.raises(snnhw.InputError, match="newer snnhw"):
        train(data, checkpoint=path)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(snnhw.InputError, match="damaged"):
        train(data, checkpoint=path)


def test_the_delay_rate_scales_the_delays_steps_alone(data):
    net = blob_network(data, initial_delay=0.2, init={"v_init": 2.0})
    one_step = {"epochs": 1, "batch_size": len(data.train), "learning_rate": 1e-3, "keep": "last"}
    full, tenth = (train(data, net, delay_rate=rate, **one_step).net for rate in (1, 0.1))
    for start, far, near in zip(net.layers, full.layers, tenth.layers, strict=True):
        np.testing.assert_array_equal(far.weights, near.weights)
        assert np.abs(far.delays - start.delays).max() > 5e-4
        np.testing.assert_allclose(
            near.delays - start.delays, 0.1 * (far.delays - start.delays), atol=1e-7
        )


def test_frozen_and_masked_parameters_stay(data):
    net = blob_network(data, initial_delay=0.1)
    mask = jax.tree.map(lambda x: np.arange(x.size).reshape(x.shape) % 2 == 0, net)
    trained = train(
        data, net, epochs=2, mask=mask, frozen=["v_init"], weight_decay=0.1, keep="last"
    )
    for before, after, free in zip(net.layers, trained.net.layers, mask.layers, strict=True):
        np.testing.assert_array_equal(before.weights != after.weights, free.weights)
        np.testing.assert_array_equal(before.v_init, after.v_init)
        assert after.delays.min() >= 0
    assert np.any(net.layers[0].delays != trained.net.layers[0].delays)


def test_own_loss_and_optimiser(data):
    def all_at_one(result, labels):
        return jnp.mean((result.times - 1.5) ** 2)

    trained = train(data, epochs=15, loss=all_at_one, optimizer=optax.adam(0.03), keep="last")
    assert trained.history[-1]["loss"] < 0.01 * trained.history[1]["loss"]


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["bounded", optax.lbfgs()], ids=["bounded", "lbfgs"])
def test_optimisers_that_try_a_batch_again(data, optimizer):
    history = train(data, epochs=5, optimizer=optimizer, batch_size=240).history
    assert history[-1]["loss"] < 0.5 * history[1]["loss"]


def test_the_activity_penalty_removes_spikes(data):
    net = blob_network(data, init={"v_init": [1.5, 0.5]})
    free, penalised = (
        Host(net).survey(train(data, net, epochs=15, loss=LOSS | {"activity": a}).net, data.test)[1]
        for a in (0, 3)
    )
    assert penalised["activity"] < 0.7 * free["activity"]


def test_patience_stops_early_and_the_best_epoch_is_kept(data):
    trained = train(data, epochs=200, patience=12, schedule="constant")
    scores = [entry["validation_accuracy"] for entry in trained.history]
    assert len(scores) == np.argmax(scores) + 13
    assert accuracy(trained.net, data.validation) == max(scores) > 0.9


def test_target_spike_times_are_learned():
    rng = np.random.default_rng(0)
    times = rng.uniform(0.1, 0.3, (50, 2))
    data = snnhw.make_dataset(
        Events.from_padded(times, np.arange(2)), targets=np.full((50, 1, 1), 1.2)
    )
    net = snnhw.new_network(data, {"kind": "events"}, hidden=[], max_spikes=4)
    history = snnhw.train(net, data, **QUICK | {"epochs": 150, "learning_rate": 0.05}).history
    assert history[0]["validation_loss"] > 1
    assert history[-1]["validation_loss"] < 0.01


def test_divergence_and_wrong_data_are_named(data):
    with pytest.raises(snnhw.InputError, match="diverged"):
        train(data, loss=lambda result, labels: jnp.log(-result.times).sum())
    two_classes = snnhw.make_dataset(np.random.default_rng(0).random((40, 4)), np.arange(40) % 2)
    with pytest.raises(snnhw.InputError, match="has 3 outputs"):
        train(two_classes, blob_network(data))
