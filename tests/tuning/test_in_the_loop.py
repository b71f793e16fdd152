from dataclasses import replace

import jax
import numpy as np
import pytest
from support.blobs import LOSS, QUICK, blob_network, blobs
from support.chips import known_chip

import snnhw
from snnhw.backends.base import Backend
from snnhw.backends.emulator import Emulator
from snnhw.backends.registry import create_backend, open_backend
from snnhw.compiler.compile import compile_model
from snnhw.compiler.requantise import dequantise
from snnhw.compiler.targets import load_target
from snnhw.emulator.chip import Chip
from snnhw.engines.pytree import on_device
from snnhw.engines.simulator import events_for
from snnhw.graph.network import in_numpy
from snnhw.graph.target import Imperfections, Recipe
from snnhw.training.host import Host
from snnhw.training.objective import make_objective
from snnhw.training.settings import LossSettings
from snnhw.tuning.in_the_loop import InTheLoop
from snnhw.tuning.many_chips import ManyChips

TUNING = QUICK | {"loss": LOSS, "epochs": 6, "learning_rate": 0.01}


@pytest.fixture(scope="module")
def data():
    return blobs()


@pytest.fixture(scope="module")
def trained(data):
    return snnhw.train(blob_network(data), data, loss=LOSS, epochs=15, **QUICK).net


def target(name="mismatch20", readable_state=True, **flaws):
    base = load_target(name)
    imperfections = Imperfections(**flaws) if flaws else base.imperfections
    return base.model_copy(
        update={"imperfections": imperfections, "readable_state": readable_state}
    )


def batch(net, data, **loss):
    indices = np.arange(40)
    objective = make_objective(LossSettings(**LOSS, **loss), data.train, net)
    return events_for(net, data.train.take(indices)), data.train.labels[indices], objective


def flat(gradients):
    return np.concatenate([np.ravel(x) for x in jax.tree.leaves(gradients)])


def chip_accuracy(compiled, net, split, chip_seed):
    with open_backend(compiled, chip_seed=chip_seed) as backend:
        return np.mean(InTheLoop(compiled, backend).predict(net, split) == split.labels)


@pytest.mark.parametrize("read_state", [True, False])
def test_on_a_perfect_chip_the_gradient_tends_to_the_exact_one(data, read_state):
    net = blob_network(data, hidden=[12, 8], init={"weight_scale": 1.5, "v_spread": 1.0})
    model = in_numpy(net)
    net = on_device(dequantise(compile_model(model), model))  # weights that 8 bits hold exactly
    exact = flat(Host(net).gradients(net, *batch(net, data))[1])
    errors = []
    for steps in (16, 128, 1024):
        compiled = compile_model(in_numpy(net), "loihi2", Recipe(steps=steps))
        loop = InTheLoop(compiled, open_backend(compiled), read_state)
        measured = flat(loop.gradients(net, *batch(net, data), 0)[1])
        errors.append(np.linalg.norm(measured - exact) / np.linalg.norm(exact))
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("read_state", [True, False])
def test_kernel_and_jax_give_one_gradient_on_a_flawed_chip(data, trained, read_state):
    compiled = compile_model(in_numpy(trained), "noisy20", Recipe(steps=64))
    rng = np.random.default_rng(0)
    factors = [[rng.lognormal(0, 0.1, len(x.v_init)) for x in trained.layers] for _ in range(2)]
    model = known_chip(trained, compiled, *factors)
    results = [
        InTheLoop(compiled, open_backend(compiled), read_state, model, engine)
        .gradients(trained, *batch(trained, data, activity=0.1), 0)
        for engine in ("kernel", "jax")
    ]  # fmt: skip
    (loss, ours), (expected_loss, expected) = results
    assert loss == pytest.approx(expected_loss, rel=1e-4)
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, 0, 1e-4 * np.abs(b).max())


class Sealed(Backend):
    """A chip in another process: nothing but the interface leads to it."""

    def __init__(self, chip_seed):
        worker = create_backend("emulator", chip_seed=chip_seed, restarts=0)
        self.load, self.update, self.close = worker.load, worker.update, worker.close
        self.run = lambda inputs, first_trial=0, read_state=False: replace(
            worker.run(inputs, first_trial=first_trial, read_state=read_state), saturations={}
        )

    load = run = None


@pytest.mark.slow
def test_the_trainer_needs_only_the_public_interface(data, trained, monkeypatch):
    hidden_state = target("mismatch30", readable_state=False)
    embedded = snnhw.finetune(trained, data, hidden_state, backend=Emulator(chip_seed=1), **TUNING)
    with Sealed(chip_seed=1) as sealed:
        monkeypatch.delattr(Chip, "_hash")  # this process can no longer draw any mismatch
        tuned = snnhw.finetune(trained, data, hidden_state, backend=sealed, **TUNING)
    monkeypatch.undo()
    np.testing.assert_array_equal(flat(tuned.net), flat(embedded.net))
    before = chip_accuracy(compile_model(in_numpy(trained), hidden_state), trained, data.test, 1)
    assert before < 0.8
    assert chip_accuracy(tuned.compiled, tuned.net, data.test, 1) > 0.9
    with pytest.raises(snnhw.InputError, match="cannot read out"):
        snnhw.finetune(trained, data, hidden_state, readout="state", **TUNING)


@pytest.mark.parametrize("calibrated", [pytest.param(True, marks=pytest.mark.slow), False])
def test_fine_tuning_never_hands_back_something_worse(data, trained, calibrated):
    wrecking = TUNING | {"learning_rate": 5.0, "epochs": 1, "calibrate": calibrated}
    tuned = snnhw.finetune(trained, data, "loihi2", **wrecking)
    assert tuned.history[-1]["validation_accuracy"] < 0.7
    given = chip_accuracy(compile_model(in_numpy(trained)), trained, data.validation, 0)
    assert chip_accuracy(tuned.compiled, tuned.net, data.validation, 0) >= given > 0.9


@pytest.mark.slow
def test_a_silent_network_learns_in_the_loop_only_with_pseudodynamics(data):
    net = blob_network(data, init={"weight_scale": 0.2, "v_init": 0.0})
    settings = TUNING | {
        "epochs": 40,
        "weight_range": 3.0,
        "learning_rate": 0.04,
        "frozen": ["v_init"],
    }
    scores = [
        snnhw.finetune(net, data, pseudo=pseudo, **settings).history[-1]["validation_accuracy"]
        for pseudo in (True, False)
    ]
    assert scores[0] > 0.9
    assert scores[1] < 0.4


@pytest.mark.slow
def test_training_on_many_chips_helps_on_chips_that_it_never_met(data, trained):
    settings = TUNING | {"epochs": 40, "calibrate": False}
    robust = snnhw.finetune(trained, data, backend=ManyChips(), **settings)
    plain = compile_model(in_numpy(trained), "mismatch20")
    before, after = (
        np.mean([chip_accuracy(compiled, net, data.test, seed) for seed in range(12)])
        for compiled, net in ((plain, trained), (robust.compiled, robust.net))
    )
    assert after > before + 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "recurrent", "weight_mean"),
    [("qif", False, 12), ("lif", False, 8), ("qif", True, 12), ("theta", True, 0)],
)
def test_every_model_is_fine_tuned_in_the_loop(data, model, recurrent, weight_mean):
    network = {"neuron": {"model": model, "tau": 1.0}, "recurrent": recurrent, "max_spikes": 16}
    network |= {"readout": "first_spike", "steps": None}
    init = {"weight_mean": weight_mean, "weight_scale": 2.0}
    net = blob_network(data, duration=3.0, init=init, **network)
    settings = TUNING | {"epochs": 12, "learning_rate": 0.03, "weight_range": 4.0}
    settings["calibrate"] = (model, recurrent) == ("qif", True)  # a model is slow to compile
    history = snnhw.finetune(net, data, **settings).history
    assert history[0]["validation_accuracy"] < 0.7
    assert max(entry["validation_accuracy"] for entry in history) > 0.9
