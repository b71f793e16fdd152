from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
from support.downstream import POINTS, compiled_for
from support.networks import random_events, random_model
from support.stepping import run_plainly

from snnhw.backends.onnx_runtime import OnnxRuntime
from snnhw.compiler.compile import compile_model
from snnhw.compiler.targets import load_target
from snnhw.errors import InputError
from snnhw.formats.compiled_file import write_compiled
from snnhw.scoring.classify import input_spikes
from snnhw.verification.checks.chip import EmulatedChip
from snnhw.verification.checks.result import CheckFailed

TABLE = np.loadtxt(POINTS, np.float32, delimiter=",", skiprows=1)
SAMPLES, LABELS = TABLE[:, :4], TABLE[:, 4].astype(int)


@pytest.fixture(scope="module")
def chip():
    return EmulatedChip(compiled_for(), POINTS)


def test_fit_names_the_layer_and_the_rule(chip):
    assert chip.assert_fits().figures["cores"] == 2
    with pytest.raises(CheckFailed, match=r"layer0: neuron model: theta .*\[neuron_model\]"):
        chip.assert_fits("loihi1")
    small = load_target("loihi2").model_copy(update={"cores": 3, "neurons_per_core": 16})
    (violation,) = chip.check_fits(small).figures["violations"]
    assert (violation["rule"], violation["number"], violation["limit"]) == ("core_count", 4, 3)


def test_accuracy_is_that_of_plain_onnxruntime_and_its_bound_is_sharp(chip, tmp_path):
    write_compiled(chip.compiled, tmp_path / "c.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "c.onnx")
    (expected,) = session.run(["prediction"], {"samples": SAMPLES})
    assert chip.predict() == [None if index < 0 else str(index) for index in expected]
    right = int(np.sum(expected == LABELS))
    assert chip.assert_accuracy(right / 200).figures["accuracy"] == right / 200
    failed = chip.check_accuracy((right + 1) / 200)
    assert not failed
    assert failed.summary.endswith("needs 1 more, by the first output spike")
    first = int(np.argmax(expected != LABELS))
    assert f"test.csv: line {first + 2}: is '{LABELS[first]}'" in str(failed)


def test_a_failure_names_the_class_that_went_wrong():
    swapped = np.where(LABELS == 2, 0, LABELS)
    failed = EmulatedChip(compiled_for(), SAMPLES, swapped).check_accuracy(0.9)
    assert failed.details[0].startswith("class '0': ")
    assert failed.details[0].endswith("of them as '2'")


def test_a_sample_with_no_output_spike_is_wrong():
    first, last = compiled_for().projections
    mute = replace(last, weights=np.full_like(last.weights, -100))
    result = EmulatedChip(replace(compiled_for(), projections=(first, mute)), POINTS)
    figures = result.check_accuracy(0.01).figures
    assert (figures["accuracy"], figures["no_spike"]) == (0, 200)


def test_backends_agree_until_one_weight_differs(chip, monkeypatch):
    assert chip.assert_backends_agree().figures["onnxruntime"]["spikes"] > 1000
    first, last = chip.compiled.projections
    weights = first.weights.copy()
    weights[9] //= 2
    other, load = (
        replace(chip.compiled, projections=(replace(first, weights=weights), last)),
        OnnxRuntime.load,
    )
    monkeypatch.setattr(OnnxRuntime, "load", lambda self, _: load(self, other))
    with pytest.raises(CheckFailed, match=r"first at sample \d+, layer layer0, neuron 9, step"):
        chip.assert_backends_agree()


def test_agreement_needs_no_data_and_says_so():
    assert "seeded random" in str(EmulatedChip(compiled_for()).assert_backends_agree(samples=5))


def test_every_chip_must_hold_and_each_can_be_run_alone():
    flawed = compiled_for("noisy20")
    result = EmulatedChip(flawed, POINTS, chip_seed=3).check_accuracy_over_chips(0.01, chips=4)
    alone = {
        seed: EmulatedChip(flawed, POINTS, chip_seed=seed).check_accuracy(1).figures["accuracy"]
        for seed in range(3, 7)
    }
    assert {c["chip_seed"]: c["accuracy"] for c in result.figures["chips"]} == alone
    worst, second = sorted(alone, key=alone.get)[:2]
    chip = EmulatedChip(flawed, POINTS, chip_seed=3)
    chip.assert_accuracy_over_chips(alone[worst], chips=4)
    with pytest.raises(CheckFailed, match=rf"1 of 4 chips are below .* \(chip {worst}\)"):
        chip.assert_accuracy_over_chips(alone[second], chips=4)


def test_chips_of_a_perfect_target_borrow_imperfections_or_are_refused(chip):
    with pytest.raises(InputError, match="loihi2 has no imperfections"):
        chip.check_accuracy_over_chips(0.5)
    result = chip.check_accuracy_over_chips(0.5, chips=3, mismatch="mismatch30")
    assert len({each["accuracy"] for each in result.figures["chips"]}) == 3


@pytest.mark.parametrize("neuron", ["theta", "lif"])
def test_operations_are_the_spikes_that_cross_a_synapse(neuron):
    model = random_model(neuron, recurrent=True)
    compiled, events = compile_model(model), random_events(model, 6)
    inputs = input_spikes(compiled, events)
    fired = {"input": inputs, **run_plainly(compiled, inputs).spikes}
    own = (p for p in compiled.projections if p.source in fired)
    total = sum(np.count_nonzero(p.weights[:, fired[p.source].neurons]) for p in own)
    chip = EmulatedChip(compiled, events)
    paths = chip.check_operations(0).figures["paths"]
    clocks = round(6 * sum(mean for path, mean in paths.items() if path.startswith("clock")))
    assert (clocks > 0) == (neuron == "lif")  # test_wiring.py counts them
    total += clocks
    assert chip.assert_operations(total / 6).figures["operations"] == total / 6
    with pytest.raises(CheckFailed, match="layer0 -> layer0: "):
        chip.assert_operations((total - 1) / 6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.check_accuracy(95), "as in 0.95"),
        (lambda c: c.check_accuracy(0), "above 0"),
        (lambda c: c.check_accuracy(float("nan")), "above 0"),
        (lambda c: c.check_accuracy("0.9"), "above 0"),
        (lambda c: c.check_operations(float("inf")), "finite"),
        (lambda c: c.check_accuracy_over_chips(0.5, chips=0), "chips: expected"),
        (lambda c: c.check_backends_agree("emulator"), "name another"),
        (lambda c: c.check_backends_agree("nowhere"), "no such backend"),
        (lambda c: c.check_backends_agree(samples=0), "samples: expected"),
        (lambda c: EmulatedChip(c.compiled).check_accuracy(0.5), "needs samples"),
        (lambda c: EmulatedChip(c.compiled, SAMPLES).check_accuracy(0.5), "needs labels"),
        (lambda c: EmulatedChip(c.compiled, SAMPLES, LABELS[1:]), "199 for 200"),
        (lambda c: EmulatedChip(c.compiled, SAMPLES, LABELS + 1), "not seen in training"),
        (lambda c: EmulatedChip(c.compiled, SAMPLES[:0]), "no samples"),
        (lambda c: EmulatedChip(c.compiled, SAMPLES[:, :3]), "expected the shape"),
        (lambda c: EmulatedChip(c.compiled, (SAMPLES, LABELS)), "rows of equal length"),
        (lambda c: EmulatedChip(c.compiled, chip_seed=-1), "chip_seed"),
    ],
)
def test_a_check_that_could_mean_nothing_is_refused(chip, call, message):
    with pytest.raises(InputError, match=message):
        call(chip)
