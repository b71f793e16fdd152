import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.downstream import POINTS, ROOT, compiled_for, trained
from support.networks import MODELS, random_events, random_model
from support.stepping import run_plainly

from snnhw.compiler.compile import compile_model
from snnhw.errors import InputError
from snnhw.graph.target import Recipe
from snnhw.scoring.classify import input_spikes
from snnhw.verification.backends import compare
from snnhw.verification.checks.chip import EmulatedChip
from snnhw.verification.checks.result import CheckFailed
from snnhw.verification.checks.snapshot_file import read_snapshot

FROZEN = Path(__file__).parent / "frozen"
VERSION_1 = ROOT / "tests/data/formats/snapshot-v1.json"


def update(path, compiled=None, **options):
    chip = EmulatedChip(compiled or compiled_for(), POINTS, update_snapshots=True)
    return chip.check_snapshot(path, **options)


@pytest.fixture
def stored(tmp_path):
    assert update(tmp_path / "new/s.json").figures["updated"]
    return tmp_path / "new/s.json"


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def test_a_missing_snapshot_fails_and_is_not_written(tmp_path):
    with pytest.raises(CheckFailed, match=r"does not exist\n.*--snnhw-update-snapshots"):
        EmulatedChip(compiled_for(), POINTS).assert_snapshot(tmp_path / "s.json")
    assert not list(tmp_path.iterdir())


def test_one_moved_spike_is_named_and_only_an_update_stores_it(stored):
    good = stored.read_bytes()
    content = json.loads(good)
    *earlier, last = content["samples"][7]["spikes"]["layer0"].split()
    step, neuron = map(int, last.split(":"))
    content["samples"][7]["spikes"]["layer0"] = " ".join([*earlier, f"{step + 1}:{neuron}"])
    stored.write_text(json.dumps(content))
    result = EmulatedChip(compiled_for(), POINTS).check_snapshot(stored)
    assert not result
    assert (
        f"test.csv: line 9, at step {step}: neuron {neuron} of layer0 fired at step {step + 1}, "
        f"and now at step {step}\n"
    ) in str(result)
    assert result.figures["mismatched_spikes"] == 2
    assert stored.read_bytes() != good
    assert "was updated" in update(stored).summary
    assert stored.read_bytes() == good
    assert not update(stored).figures["updated"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s["samples"][3].update(prediction=-1), "line 5: the prediction was no spike"),
        (lambda s: s["samples"][3].update(prediction=99), "the prediction was 99"),
        (lambda s: s["samples"][2].update(input="0"), "input spikes changed in 1 of 20"),
        (lambda s: s["samples"].pop(), "number of samples changed from 19 to 20"),
        (lambda s: s["layers"].update(layer0=47), "the layers changed"),
        (lambda s: s.update(chip_seed=4), "chip seed changed from 4 to 0"),
    ],
)
def test_each_part_of_a_snapshot_is_held(stored, change, message):
    edit(stored, change)
    with pytest.raises(CheckFailed, match=message):
        EmulatedChip(compiled_for(), POINTS).assert_snapshot(stored)


def test_another_recipe_is_named_as_the_cause(stored):
    finer = compile_model(trained(), "loihi2", Recipe(steps=96))
    result = EmulatedChip(finer, POINTS).check_snapshot(stored)
    assert result.details[0] == "the number of steps changed from 64 to 96"


def test_a_silent_network_is_never_stored(tmp_path):
    mute = [replace(p, weights=0 * p.weights) for p in compiled_for().projections]
    silent = replace(compiled_for(), projections=tuple(mute), steps=2)
    events = random_events(random_model(sizes=(5, 3)))
    events = replace(events, times=np.zeros(len(events.channels)))
    chip = EmulatedChip(replace(silent, encoder=None), events, update_snapshots=True)
    with pytest.raises(CheckFailed, match="nothing fired"):
        chip.assert_snapshot(tmp_path / "s.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:100], "damaged or no snapshot"),
        (lambda text: "x,y\n1,2\n", "damaged or no snapshot"),
        (lambda text: '{"version": 1}', "damaged or no snapshot"),
        (lambda text: "[" * 10**5, "damaged or no snapshot"),
        (lambda text: text.replace('"version": 1', '"version": 3'), "newer snnhw"),
        (lambda text: text.replace("3:1", "3:"), "spikes.layer0"),
        (lambda text: text.replace('"layer1": ""', '"other": ""'), "other layers"),
    ],
)
def test_a_file_that_is_no_snapshot_is_refused_and_kept(tmp_path, damage, message):
    path, text = tmp_path / "s.json", damage(VERSION_1.read_text())
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        update(path)
    assert path.read_text() == text


def test_line_ends_and_a_byte_order_mark_change_nothing(stored):
    stored.write_bytes(stored.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    EmulatedChip(compiled_for(), POINTS).assert_snapshot(stored)


def test_version_1_opens():
    spikes = read_snapshot(VERSION_1).measurement().spikes["layer0"]
    assert spikes.offsets.tolist() == [0, 2, 3]
    assert (spikes.steps.tolist(), spikes.neurons.tolist()) == ([3, 5, 7], [1, 0, 2])


@given(st.sampled_from(MODELS), st.integers(0, 1000))
def test_a_snapshot_holds_the_spikes_of_plain_stepping(tmp_path, neuron, seed):
    model, path = random_model(neuron, seed), tmp_path / f"{neuron}{seed}.json"
    compiled, events = compile_model(model, recipe=Recipe(steps=24)), random_events(model, 5, seed)
    EmulatedChip(compiled, events, update_snapshots=True).assert_snapshot(path)
    plain = run_plainly(compiled, input_spikes(compiled, events))
    assert compare(plain, read_snapshot(path).measurement()).passed


@pytest.mark.parametrize("neuron", MODELS)
def test_every_python_gives_the_committed_spikes(emulated_chip, neuron):
    """The files are 5-9-3 networks with recurrence and delays, compiled once for noisy20."""
    chip = emulated_chip(FROZEN / f"{neuron}.onnx", POINTS, chip_seed=5)
    chip.assert_snapshot(FROZEN / f"{neuron}.json")
