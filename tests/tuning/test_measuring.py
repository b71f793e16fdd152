"""Measuring a chip, against the flaws that the emulator drew; and fine-tuning within a budget."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.blobs import LOSS, QUICK, blob_experiment, blob_network, blobs

import snnhw
from snnhw.backends.base import Backend
from snnhw.backends.emulator import Emulator
from snnhw.backends.registry import create_backend
from snnhw.compiler.compile import compile_model
from snnhw.compiler.targets import load_target
from snnhw.emulator import chip as drawn
from snnhw.engines.simulator import events_for
from snnhw.graph.network import in_numpy
from snnhw.graph.target import Imperfections
from snnhw.scoring.classify import output_voltage
from snnhw.tuning.budget import affordable, checked_samples
from snnhw.tuning.measuring.file import Measurements, read_measurements
from snnhw.tuning.measuring.loop import MeasuredLoop
from snnhw.tuning.measuring.model import OFFSET, TAU, LayerModel
from snnhw.tuning.measuring.probes import Prober
from snnhw.tuning.measuring.twin import Twin

STORED = Path(__file__).parents[1] / "data" / "formats" / "measurements-v1.json"
MISMATCH = {"synapse_mismatch": 0.25, "gain_mismatch": 0.25, "tau_mismatch": 0.25}
TUNING = QUICK | {"loss": LOSS, "learning_rate": 0.01, "model_epochs": 8, "chip_samples": 700}
SEED = 1


@pytest.fixture(scope="module")
def data():
    return blobs()


@pytest.fixture(scope="module")
def trained(data):
    return snnhw.train(blob_network(data), data, loss=LOSS, epochs=15, **QUICK).net


def flawed(**flaws):
    imperfections = Imperfections(**MISMATCH | flaws)
    return load_target("mismatch30").model_copy(update={"imperfections": imperfections})


def truth(compiled, model):
    """The factors of the layer's first projection, its time constants and its offsets."""
    chip, flaws = drawn.Chip(SEED), compiled.target.imperfections
    own = next(p for p in compiled.projections if p.target == model.name)
    equal = replace(own, weights=np.full(own.weights.shape, 4096), exponent=0)
    tau, offset = (
        drawn._quantiles(chip._hash((what, model.name), np.arange(len(model.dead))))
        for what in ("tau", "initial state")
    )
    return (
        chip._projection(equal, flaws).weights / 4096,
        drawn._log_normal(flaws.tau_mismatch)[tau],
        flaws.initial_state_mismatch * drawn._normal()[offset],
    )


def typical(errors):
    return np.median(np.abs(errors))


def accuracy(compiled, split, backend):
    backend.load(compiled)
    inputs = snnhw.encode(compiled, split.take(np.arange(len(split))))
    return np.mean(snnhw.predict(compiled, backend.run(inputs)) == split.labels)


class Counting(Backend):
    """Only the interface leads to the chip. It can break down after so many samples."""

    def __init__(self, inner=None, lasts=np.inf):
        self._inner, self.samples, self.lasts = inner or Emulator(SEED), 0, lasts

    def load(self, compiled):
        self._inner.load(compiled)

    def run(self, inputs, *, first_trial=0, read_state=False):
        self.samples += len(inputs)
        if self.samples > self.lasts:
            self.lasts = np.inf
            raise snnhw.BackendError("the power failed")
        return self._inner.run(inputs, first_trial=first_trial, read_state=read_state)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("neuron", "read_state", "error"),
    [
        ("theta", True, 0.02),
        ("theta", False, 0.04),
        ("qif", True, 0.02),
        ("qif", False, 0.08),
        ("lif", True, 0.02),
        ("lif", False, 0.12),
    ],
)
def test_probes_find_each_synapse_and_time_constant(data, neuron, read_state, error):
    """Unmeasured, each would be off by about 0.2."""
    keys = {"model": neuron} | ({"tau": 1.9} if neuron == "theta" else {})
    net = in_numpy(snnhw.new_network(data, neuron=keys, hidden=[16, 16], duration=2.0))
    compiled = compile_model(net, flawed(initial_state_mismatch=0.2))
    of_tau = []
    for model in Prober(net, compiled, Emulator(SEED), read_state).measure(None, np.inf):
        factors, tau, offset = truth(compiled, model)
        assert typical(np.log(model.factors(0) / factors)) < error
        of_tau.append(typical(np.log(model.values[TAU] / tau)))
        assert not model.dead.any()
        assert not model.noisy
        assert not model.dropped
        if neuron != "lif":  # whose offset has leaked away before it shows
            assert typical(model.values[OFFSET] - offset) < 0.05
    if neuron == "lif" and not read_state and error <= max(of_tau) < 0.15:
        pytest.xfail(f"from spikes alone, a LIF's time constant is off by {max(of_tau):.3f}")
    assert max(of_tau) < error


@pytest.mark.slow
def test_probes_find_dead_neurons_noise_and_lost_spikes(data):
    net = in_numpy(blob_network(data, hidden=[60]))
    compiled = compile_model(net, flawed(noise=0.06, dropped_spikes=0.05, dead_neurons=0.1))
    hidden, output = Prober(net, compiled, Emulator(SEED), True).measure(None, np.inf)
    loss = drawn.Chip(SEED).realise(compiled).populations[0].parameters["loss"]
    np.testing.assert_array_equal(hidden.dead, loss == loss.max())
    assert hidden.noisy
    assert hidden.scatter == pytest.approx(0.06, rel=0.25)
    assert hidden.dropped == pytest.approx(0.05, abs=0.025)
    errors = np.log(output.factors(0) / truth(compiled, output)[0])
    assert typical(errors[:, ~hidden.dead]) < 0.03


@pytest.mark.slow
def test_batches_of_data_alone_improve_the_model(data, trained):
    compiled = compile_model(in_numpy(trained), flawed())
    unknown = Measurements("", tuple(map(LayerModel.unknown, trained.populations)))
    loop = MeasuredLoop(compiled, Emulator(SEED), True, unknown, [None, None])
    loop.send(trained)
    for first in range(0, 240, 20):
        loop._measure(events_for(trained, data.train.take(np.arange(first, first + 20))), 0, False)
    before, after = (
        typical(np.log(model.factors(0) / truth(compiled, model)[0]))
        for model in (unknown.layers[0], loop.known.layers[0])
    )
    assert after < before / 3


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["state", "spikes"])
def test_a_chip_behind_the_interface_is_won_back_within_the_budget(
    data, trained, measure, monkeypatch
):
    with create_backend("emulator", chip_seed=SEED, restarts=0) as worker:
        real = drawn.Chip.realise

        def only_noise(self, compiled):
            assert not compiled.target.imperfections.synapse_mismatch
            return real(self, compiled)

        with monkeypatch.context() as patch:
            patch.setattr(drawn.Chip, "realise", only_noise)
            chip = Counting(worker)
            tuned = snnhw.finetune(
                trained, data, "mismatch30", backend=chip, measure=measure, **TUNING
            )
    assert 650 < chip.samples == tuned.samples <= 700
    assert accuracy(snnhw.compile(trained, "mismatch30"), data.test, Emulator(SEED)) < 0.8
    assert accuracy(tuned.compiled, data.test, Emulator(SEED)) > 0.93


@pytest.mark.slow
@pytest.mark.parametrize("neuron", ["lif", "qif"])
def test_the_model_of_a_network_with_taps_and_recurrence_predicts_the_chip(data, neuron):
    net = snnhw.new_network(data, neuron=neuron, hidden=[16], taps=[0, 0.3], recurrent=True)
    net = snnhw.train(net, data, epochs=5, progress=False).net
    settings = {"chip_samples": 1000, "model_epochs": 2, "progress": False}
    tuned = snnhw.finetune(net, data, flawed(), backend=Emulator(SEED), **settings)
    perfect = replace(tuned.compiled, target=load_target("loihi2"))
    inputs, voltages = snnhw.encode(perfect, data.test.take(np.arange(80))), []
    for backend, compiled in [
        (Emulator(SEED), tuned.compiled),
        (Twin(tuned.measurements.layers), perfect),
        (Emulator(), perfect),
    ]:
        backend.load(compiled)
        voltages.append(output_voltage(compiled, backend.run(inputs)))
    chip, model, design = voltages
    assert typical(model - chip) < typical(design - chip) / 4
    assert accuracy(tuned.compiled, data.test, Emulator(SEED)) > 0.93


@pytest.mark.slow
def test_trimming_puts_each_time_constant_right(data, trained):
    tuned = snnhw.finetune(trained, data, "mismatch30-trim", backend=Emulator(SEED), **TUNING)
    for layer, model in zip(tuned.net.layers, tuned.measurements.layers, strict=True):
        on_chip = layer.parameters["tau"] * truth(tuned.compiled, model)[1]
        np.testing.assert_allclose(on_chip, trained.neuron.tau, rtol=0.03)
    assert accuracy(tuned.compiled, data.test, Emulator(SEED)) > 0.93


class Drifting(Counting):
    """Its gains drift to their peak within the budget."""

    def run(self, inputs, *, first_trial=0, read_state=False):
        return super().run(inputs, first_trial=min(400 * first_trial, 2**18), read_state=read_state)


@pytest.mark.slow
def test_the_model_follows_a_drift_that_the_probes_did_not_see(data, trained):
    target, settings = flawed(drift=0.3), TUNING | {"chip_samples": 2500, "epochs": 8}
    tuned = snnhw.finetune(trained, data, target, backend=Drifting(), **settings)
    peaks = drawn.Chip(SEED).realise(tuned.compiled).populations[0].parameters["drift"] / 2**14
    hidden = tuned.measurements.layers[0]
    moved = np.median(hidden.factors(0) / truth(tuned.compiled, hidden)[0], axis=1) - 1
    assert typical(moved - peaks) < typical(peaks) / 2
    late = Drifting()
    late.run = lambda inputs: Counting.run(late, inputs, first_trial=2**18)
    assert accuracy(tuned.compiled, data.test, late) > 0.9


class Swapping(Counting):
    """Two outputs change places whenever several inputs fire at different times."""

    def run(self, inputs, **options):
        measured = super().run(inputs, **options)
        if len(set(inputs.steps[: inputs.offsets[1]])) > 1:
            own = measured.spikes["layer1"]
            raster = own.raster(64, 3)[:, :, [1, 0, 2]]
            measured.spikes["layer1"] = snnhw.Spikes.from_raster(raster)
        return replace(measured, overshoot=None)


@pytest.mark.slow
def test_a_flaw_that_the_model_misses_is_named(data, trained):
    with pytest.warns(snnhw.SnnhwWarning) as caught:
        snnhw.finetune(trained, data, "mismatch30", backend=Swapping(), **TUNING)
    assert any("the model misses a flaw" in str(own.message) for own in caught)


@pytest.mark.slow
def test_saved_measurements_spare_the_probes_on_their_own_chip_only(data, trained, tmp_path):
    path = tmp_path / "chip.json"
    first = snnhw.finetune(trained, data, "mismatch30", backend=Emulator(SEED), **TUNING)
    first.measurements.save(path)
    other = blob_network(data, seed=5)
    other = snnhw.train(other, data, loss=LOSS, epochs=15, weight_decay=0, **QUICK).net
    settings = TUNING | {"measurements": path}
    second = snnhw.finetune(other, data, "mismatch30", backend=Emulator(SEED), **settings)
    assert second.on_model["probes"] <= first.on_model["probes"] - 5 - 12
    assert accuracy(second.compiled, data.test, Emulator(SEED)) > 0.93
    with pytest.warns(snnhw.SnnhwWarning, match="not this chip's"):
        third = snnhw.finetune(other, data, "mismatch30", backend=Emulator(7), **settings)
    assert accuracy(third.compiled, data.test, Emulator(7)) > 0.93


@pytest.mark.slow
@pytest.mark.parametrize(
    ("calibrate", "lasts"), [(True, 100), (True, 360), (True, 520), (False, 400)]
)
def test_a_broken_run_and_its_resumption_share_the_budget(
    data, trained, tmp_path, calibrate, lasts
):
    chip = Counting(lasts=lasts)
    settings = TUNING | {"checkpoint": tmp_path / "state.npz", "calibrate": calibrate}
    with pytest.raises(snnhw.BackendError, match="power"):
        snnhw.finetune(trained, data, backend=chip, **settings)
    tuned = snnhw.finetune(trained, data, backend=chip, **settings)
    assert 700 - 40 - 70 < chip.samples == tuned.samples <= 700
    assert "loss" in tuned.history[-1]


@pytest.mark.slow
def test_an_experiment_writes_the_measurements_and_reports_the_model(tmp_path):
    keys = {"finetune.chip_samples": 700, "finetune.target": "mismatch30-trim"}
    report = snnhw.run(blob_experiment(tmp_path), tmp_path / "run", keys, progress=False)
    assert report["finetune"]["chip_samples"] <= 700
    assert report["finetune"]["verify"]["passed"]
    assert report["accuracy"]["after_finetune"] > 0.93
    assert report["samples"]["validation"] == 60  # fewer than a tenth of the budget
    assert "did best on 60 validation samples" in str(report)
    assert "on a model of the chip" in (tmp_path / "run" / "report.html").read_text()
    read_measurements(tmp_path / "run" / "chip.json", snnhw.load(tmp_path / "run" / "model.onnx"))


@given(st.integers(3, 5000), st.integers(1, 9))
def test_the_loop_is_planned_to_fit_and_to_use_its_budget(data, budget, epochs):
    checked = checked_samples(data, budget)
    some, planned = affordable(data, checked, budget, epochs, 0)
    spent = len(checked) + planned * (len(some.train) + len(checked))
    assert 1 <= planned <= epochs
    assert spent <= budget
    assert spent > budget - planned or len(some.train) == len(data.train)


def test_a_budget_on_many_chips_is_not_dropped_in_silence(data, trained):
    keys = {"chips": "many", "epochs": 1, "chip_samples": 50, "progress": False, "loss": LOSS}
    with pytest.warns(snnhw.SnnhwWarning, match="for one chip, and unused on many"):
        assert snnhw.finetune(trained, data, "mismatch20", **keys).samples > len(data.train)


def test_refusals_come_before_any_chip_time(data, trained):
    chip = Counting()
    wider = blob_network(data, hidden=[13])
    for net, keys, message in [
        (trained, {"chip_samples": 100}, "needs 380 or more"),
        (trained, {"chip_samples": 1, "calibrate": False}, "3 or more"),
        (trained, {"measurements": STORED, "calibrate": False}, "need calibrate: true"),
        (wider, {"measurements": STORED}, "this network has layer0: 13 theta"),
    ]:
        with pytest.raises(snnhw.InputError, match=message):
            snnhw.finetune(net, data, backend=chip, **keys)
    assert chip.samples == 0


def test_version_1_of_the_file_opens(trained):
    compiled = compile_model(in_numpy(trained), "mismatch30")
    for model in read_measurements(STORED, trained).layers:
        assert typical(np.log(model.factors(0) / truth(compiled, model)[0])) < 0.03


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("tau", [0.0] * 12, r"layers\.0\.tau\.0"),
        ("gain", [1.0], "must each hold 12"),
        ("dead", [12], "from 0 to 11"),
        ("synapses", [[1.0]] * 12, "must hold 5 numbers"),
    ],
)
def test_a_damaged_file_is_refused_by_its_field(trained, tmp_path, key, value, message):
    stored = json.loads(STORED.read_text())
    stored["layers"][0][key] = value
    (tmp_path / "chip.json").write_text(json.dumps(stored))
    with pytest.raises(snnhw.InputError, match=message):
        read_measurements(tmp_path / "chip.json", trained)
