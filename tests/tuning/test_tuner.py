"""Fine-tuning for one chip within a budget, through nothing but the backend's interface."""

import json
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.blobs import LOSS, QUICK, blob_experiment, blob_network, blobs
from support.chips import FOREIGN, SEED, Counting, accuracy, foreign
from support.workers import register

import snnhw
from snnhw.backends.emulator import Emulator
from snnhw.compiler.requantise import dequantise
from snnhw.compiler.targets import load_target
from snnhw.neurons.registry import end_state
from snnhw.tuning.budget import affordable
from snnhw.tuning.chip_model.file import read_measurements

STORED = Path(__file__).parents[1] / "data" / "formats" / "measurements-v1.json"
TUNING = QUICK | {"loss": LOSS, "learning_rate": 0.01, "model_epochs": 16, "chip_samples": 700}
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def data():
    return blobs()


@pytest.fixture(scope="module")
def trained(data):
    return snnhw.train(blob_network(data), data, loss=LOSS, epochs=15, **QUICK).net


@pytest.fixture(scope="module")
def unbroken(data, trained):
    chip = Counting()
    return snnhw.finetune(trained, data, "mismatch30", backend=chip, **TUNING), chip


@pytest.fixture(scope="module")
def spiking():
    """Rasters, and a LIF network that fires several times in each."""
    rng, labels = np.random.default_rng(0), np.arange(900) % 4
    rates = rng.uniform(0.02, 0.3, (4, 1, 16))[labels]
    data = snnhw.make_dataset(rng.random((900, 30, 16)) < rates, labels, validation=0.2, test=0.2)
    net = snnhw.new_network(data, neuron="lif", hidden=[24])
    return snnhw.train(net, data, epochs=12, progress=False).net, data


@slow
def test_a_chip_is_won_back_within_the_budget(data, trained, unbroken):
    tuned, chip = unbroken
    assert 630 < chip.samples == tuned.samples <= 700
    assert accuracy(snnhw.compile(trained, "mismatch30"), data.test, Emulator(SEED)) < 0.8
    assert accuracy(tuned.compiled, data.test, Emulator(SEED)) > 0.93
    hidden = tuned.on_model["layers"]["layer0"]
    assert hidden["explained"] > 0.8 > 0.4 > hidden["nominal"]
    assert all("varies" in finding for finding in hidden["found"]), hidden["found"]


@slow
def test_spikes_alone_do_too(data, trained):
    tuned = snnhw.finetune(
        trained, data, "mismatch30", backend=Counting(), measure="spikes", **TUNING
    )
    assert accuracy(tuned.compiled, data.test, Emulator(SEED)) > 0.93


@slow
@pytest.mark.parametrize("lasts", [100, 600])
def test_a_resumed_run_spends_the_budget_as_an_unbroken_one(
    data, trained, unbroken, tmp_path, lasts
):
    chip, settings = Counting(lasts=lasts), TUNING | {"checkpoint": tmp_path / "state.npz"}
    with pytest.raises(snnhw.BackendError, match="power"):
        snnhw.finetune(trained, data, "mismatch30", backend=chip, **settings)
    for _ in range(2):  # a finished run needs the chip no more
        tuned = snnhw.finetune(trained, data, "mismatch30", backend=chip, **settings)
        assert chip.samples == unbroken[1].samples
        assert tuned.samples == chip.samples + chip.lost <= 700
        assert (tuned.history, tuned.on_model) == (unbroken[0].history, unbroken[0].on_model)
        jax.tree.map(np.testing.assert_array_equal, tuned.net, unbroken[0].net)


@slow
def test_the_loop_alone_resumes_within_its_budget(data, trained, tmp_path):
    chip = Counting(lasts=400)
    settings = TUNING | {"checkpoint": tmp_path / "state.npz", "calibrate": False}
    with pytest.raises(snnhw.BackendError, match="power"):
        snnhw.finetune(trained, data, backend=chip, **settings)
    tuned = snnhw.finetune(trained, data, backend=chip, **settings)
    assert 630 < tuned.samples == chip.samples + chip.lost <= 700


@slow
def test_a_foreign_chip_is_won_back_and_described(spiking):
    (net, data), chip = spiking, foreign("foreign_chip")["ForeignChip"](chip_seed=SEED)
    target = FOREIGN / "target.yaml"
    tuned = snnhw.finetune(net, data, target, backend=chip, chip_samples=1500, progress=False)
    assert chip.samples == tuned.samples <= 1500
    host = snnhw.evaluate(net, data).accuracy
    assert accuracy(tuned.compiled, data.test, chip) > host - 0.02
    found = "; ".join(tuned.on_model["layers"]["layer0"]["found"])
    assert float(found.split("inhibition is ")[1][:4]) == pytest.approx(0.7, abs=0.06)
    assert "rest for 2.0 steps" in found
    assert not [word for word in ("late", "tire", "adapt", "tail", "drift") if word in found]
    with pytest.warns(snnhw.SnnhwWarning, match="chip 1 of foreign on the backend ForeignChip"):
        snnhw.evaluate(tuned.compiled, data)


BURSTING = {
    "name": "bursting",
    "state": {"v": 0.0, "i": 0.0, "after": 0.0},
    "step": "i = i * exp(-dt / tau_syn) + input; after *= 0.6;"
    "v = v * exp(-dt / tau) + i * tau_syn / (tau - tau_syn) * (exp(-dt / tau) - exp(-dt / tau_syn))"
    " + echo * after",
    "spike": "v > 1",
    "reset": "v = 0; after = 1",
}


@slow
def test_a_flaw_that_the_model_lacks_can_be_given_as_the_chips_neuron(spiking):
    net, data = spiking
    times = {"tau": net.neuron.tau, "tau_syn": net.neuron.synaptic_time}

    def neuron(echo):
        return snnhw.CustomNeuron(**BURSTING, parameters=times | {"echo": echo})

    class Echoing(Counting):
        """It reads the weights off the integers, and runs them with its own neuron."""

        def load(self, compiled):
            held = dequantise(compiled, jax.device_get(net))
            first = replace(held.layers[0], neuron=neuron(0.5), i_init=None)
            self.real = snnhw.compile(replace(held, layers=(first, held.layers[1])), "loihi2")
            self.asked = compiled
            super().load(self.real)

        def run(self, inputs, **options):
            measured = super().run(inputs, **options)
            output, wanted = self.real.populations[1], self.asked.populations[1]
            volts = end_state(output, measured.state[output.name])[0]
            unit = end_state(wanted, {"u": 0, "v": 1})[0]
            state = {"u": np.zeros(volts.shape, "i4"), "v": np.rint(volts / unit).astype("i4")}
            hidden = {"u": np.zeros((len(inputs), 24), "i4")}
            return replace(measured, state={"layer0": hidden, output.name: state})

    keys = {"chip_samples": 400, "epochs": 1, "model_epochs": 0, "progress": False}
    tuned = snnhw.finetune(net, data, "loihi2", backend=Echoing(), chip_neuron=neuron(0.3), **keys)
    told = tuned.on_model["layers"]["layer0"]
    assert told["explained"] > 0.9 > told["nominal"]
    assert float("; ".join(told["found"]).split("echo is ")[1][:4]) == pytest.approx(0.5, abs=0.08)


@slow
def test_trimming_puts_each_time_constant_right(data, trained):
    tuned = snnhw.finetune(trained, data, "mismatch30-trim", backend=Emulator(SEED), **TUNING)
    slower = np.exp(read_measurements(STORED, trained).layers[0].values["neuron.tau"])
    left = np.log(tuned.net.layers[0].parameters["tau"] * slower / trained.neuron.tau)
    assert np.median(np.abs(left)) < np.median(np.abs(np.log(slower))) / 4
    assert accuracy(tuned.compiled, data.test, Emulator(SEED)) > 0.93


class Drifting(Counting):
    """Its gains drift to their peak within 2,500 samples, whatever trial it is told of."""

    def run(self, inputs, *, first_trial=0, read_state=False):
        trial = min(100 * self.samples, 2**18)
        return super().run(inputs, first_trial=trial, read_state=read_state)


@slow
def test_on_a_drifting_chip_the_result_suits_the_chip_as_it_is_now(data, trained):
    target = load_target("mismatch20")
    flaws = target.imperfections.model_copy(update={"drift": 0.6})
    target, chip = target.model_copy(update={"imperfections": flaws}), Drifting()
    early = snnhw.finetune(trained, data, target, backend=Counting(), **TUNING)
    keys = TUNING | {"chip_samples": 2500, "epochs": 8, "model_epochs": 40}
    tuned = snnhw.finetune(trained, data, target, backend=chip, **keys)
    assert (
        accuracy(tuned.compiled, data.test, chip) > 0.9 > accuracy(early.compiled, data.test, chip)
    )
    assert any("drifted" in x for x in tuned.on_model["layers"]["layer0"]["found"])


class Scrambling(Counting):
    """It reports its hidden spikes at random steps."""

    def run(self, inputs, **options):
        measured = super().run(inputs, **options)
        raster = measured.spikes["layer0"].raster(64, 12)
        rng = np.random.default_rng(self.samples)
        measured.spikes["layer0"] = snnhw.Spikes.from_raster(rng.permuted(raster, axis=1))
        return measured


@slow
def test_a_model_that_explains_little_says_so_and_does_no_harm(data, trained):
    with pytest.warns(snnhw.SnnhwWarning) as caught:
        tuned = snnhw.finetune(trained, data, "mismatch20", backend=Scrambling(), **TUNING)
    assert any("explains little of layer0" in str(x.message) for x in caught)
    assert not tuned.on_model["layers"]["layer0"]["found"]
    before = accuracy(snnhw.compile(trained, "mismatch20"), data.test, Emulator(SEED))
    assert accuracy(tuned.compiled, data.test, Emulator(SEED)) > before - 0.05


@slow
def test_where_nothing_is_to_be_gained_it_says_so_and_keeps_the_weights(data, trained):
    with pytest.warns(snnhw.SnnhwWarning, match="found nothing better"):
        tuned = snnhw.finetune(trained, data, "loihi2", **TUNING)
    assert tuned.net == trained
    assert tuned.compiled.tuned_for is None


class Dying(Counting):
    def __init__(self, *, chip_seed=SEED, after=420):
        super().__init__(Emulator(chip_seed))
        self.after = after

    def run(self, inputs, **options):
        measured = super().run(inputs, **options)
        nothing = snnhw.Spikes.from_raster(np.zeros((len(inputs), 1, 1)))
        silent = replace(measured, spikes=dict.fromkeys(measured.spikes, nothing), overshoot=None)
        return silent if self.samples > self.after else measured


@pytest.mark.parametrize("calibrate", [pytest.param(True, marks=slow), False])
def test_a_chip_that_falls_silent_is_named_and_the_best_weights_are_kept(data, trained, calibrate):
    keys = TUNING | {"calibrate": calibrate}
    with pytest.raises(snnhw.BackendError, match="the chip fell silent") as caught:
        snnhw.finetune(trained, data, "mismatch30", backend=Dying(), **keys)
    before = accuracy(snnhw.compile(trained, "mismatch30"), data.test, Emulator(SEED))
    kept = accuracy(caught.value.tuned.compiled, data.test, Emulator(SEED))
    assert kept >= (0.9 if calibrate else before)
    with pytest.raises(snnhw.BackendError, match="fell silent: after 0 samples"):
        snnhw.finetune(trained, data, "mismatch30", backend=Dying(after=0), **keys)


@slow
def test_the_command_then_fails_and_leaves_those_weights(cli, tmp_path, monkeypatch):
    register(tmp_path, monkeypatch, dying=f"{__name__}:Dying")
    keys = "finetune.backend=dying", "finetune.chip_samples=700", "finetune.model_epochs=4"
    options = [word for key in keys for word in ("--set", key)]
    done = cli("run", blob_experiment(tmp_path), "--out", tmp_path / "run", *options)
    assert done.status == 2
    assert "the chip fell silent" in done.err
    assert snnhw.read_compiled(tmp_path / "run" / "finetuned-compiled.onnx").inputs == 5


@slow
def test_saved_measurements_spare_the_probes_on_their_own_chip_only(
    data, trained, unbroken, tmp_path
):
    unbroken[0].measurements.save(path := tmp_path / "chip.json")
    for file in (path, STORED):
        keys = TUNING | {"measurements": file}
        second = snnhw.finetune(trained, data, "mismatch30", backend=Emulator(SEED), **keys)
        assert second.on_model["probes"] < unbroken[0].on_model["probes"] / 2
        assert accuracy(second.compiled, data.test, Emulator(SEED)) > 0.93
    with pytest.warns(snnhw.SnnhwWarning, match="not this chip's"):
        third = snnhw.finetune(trained, data, "mismatch30", backend=Emulator(7), **keys)
    assert accuracy(third.compiled, data.test, Emulator(7)) > 0.93


@slow
def test_a_run_reports_the_model_and_its_files_know_their_chip(cli, tmp_path):
    keys = {"chip_samples": 700, "target": "mismatch30", "chip_seed": 5, "model_epochs": 16}
    keys, out = {f"finetune.{key}": x for key, x in keys.items()}, tmp_path / "run"
    report = snnhw.run(experiment := blob_experiment(tmp_path), out, keys, progress=False)
    assert report["finetune"]["chip_samples"] <= 700
    assert report["finetune"]["verify"]["passed"]
    assert report["accuracy"]["after_finetune"] > 0.93
    assert "did best on 35 validation samples" in str(report)
    for text in (str(report), (out / "report.html").read_text()):
        assert "of new spikes to the step" in text
    read_measurements(out / "chip.json", snnhw.load(out / "model.onnx"))
    assert (
        cli(
            "compile", out / "finetuned.onnx", "--target", "mismatch30", "--out", out / "again.onnx"
        ).status
        == 0
    )
    for name in ("finetuned-compiled.onnx", "again.onnx"):
        usual, other = (
            cli("evaluate", out / name, "--data", experiment, "--json", *seed)
            for seed in ((), ("--chip-seed", 0))
        )
        assert (json.loads(usual.out)["chip_seed"], usual.err) == (5, "")
        assert json.loads(usual.out)["accuracy"] > 0.9
        assert other.err.count("was tuned for chip 5 of mismatch30") == 1
    assert "runs on the host" in cli("evaluate", out / "finetuned.onnx", "--data", experiment).err
    assert "tuned for chip 5" in cli("inspect", out / "again.onnx").out


@given(st.integers(100, 20_000), st.integers(1, 9), st.integers(1, 3000), st.integers(1, 300))
def test_the_visits_are_planned_to_fit_and_to_use_their_budget(budget, epochs, train, batch):
    checked = budget // 20
    visits = affordable(budget, train, checked, epochs, batch)
    each = train if visits.steps is None else visits.steps * visits.batch_size
    spent = 2 * checked + visits.epochs * (each + checked)
    assert 1 <= visits.epochs <= epochs
    assert 1 <= visits.batch_size <= batch
    assert spent <= budget
    assert visits.steps is None or spent > budget - visits.epochs * (visits.steps + 1)


def test_a_budget_on_many_chips_is_not_dropped_in_silence(data, trained):
    keys = {"chips": "many", "epochs": 1, "chip_samples": 50, "progress": False, "loss": LOSS}
    with pytest.warns(snnhw.SnnhwWarning, match="for one chip, and unused on many"):
        assert snnhw.finetune(trained, data, "mismatch20", **keys).samples > len(data.train)


def test_refusals_come_before_any_chip_time(data, trained):
    chip, wider = Counting(), blob_network(data, hidden=[13])
    for net, keys, message in [
        (trained, {"chip_samples": 99}, "needs 100 or more"),
        (trained, {"chip_samples": 1, "calibrate": False}, "4 or more"),
        (trained, {"measurements": STORED, "calibrate": False}, "needs calibrate: true"),
        (trained, {"chip_neuron": snnhw.LIF(), "engine": "jax"}, "needs the stepped engine"),
        (wider, {"measurements": STORED}, "this network has layer0: 13 theta"),
    ]:
        with pytest.raises(snnhw.InputError, match=message):
            snnhw.finetune(net, data, backend=chip, **keys)
    assert chip.samples == 0
