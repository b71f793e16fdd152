import json
from dataclasses import replace

import numpy as np
import pytest
from support.workers import register

from snnhw.backends.emulator import Emulator
from snnhw.compiler.targets import load_target
from snnhw.graph.target import Imperfections
from snnhw.verification.conformance import check_conformance


class IgnoresUpdates(Emulator):
    def update(self, compiled):
        pass


class IgnoresTrials(Emulator):
    def run(self, inputs, *, first_trial=0, read_state=False):
        return super().run(inputs, read_state=read_state)


class CountsOnTheGlobalClock(Emulator):
    def run(self, inputs, **options):
        result = super().run(inputs, **options)
        late = {name: replace(s, steps=s.steps + 1) for name, s in result.spikes.items()}
        return replace(result, spikes=late)


class HidesState(Emulator):
    def run(self, inputs, **options):
        return replace(super().run(inputs, **options), state=None)


class ScribblesOnInputs(Emulator):
    def run(self, inputs, **options):
        result = super().run(inputs, **options)
        if len(inputs) == 1:
            inputs.neurons[:] = np.sort(inputs.neurons)
        return result


class NeedsASample(Emulator):
    def run(self, inputs, **options):
        inputs.offsets[1]
        return super().run(inputs, **options)


def theta_chip(**imperfections):
    changes = {"neuron_models": ("theta",), "imperfections": Imperfections(**imperfections)}
    return load_target("loihi2").model_copy(update=changes)


@pytest.mark.parametrize(
    ("backend", "check"),
    [
        (IgnoresUpdates, "takes_up_new_weights"),
        (IgnoresTrials, "keeps_samples_apart"),
        (CountsOnTheGlobalClock, "matches_the_emulator"),
        (HidesState, "reads_state_as_the_target_says"),
        (ScribblesOnInputs, "leaves_its_inputs_alone"),
        (NeedsASample, "accepts_empty_batches_and_samples"),
    ],
)
def test_a_broken_backend_fails_the_check_for_its_fault(backend, check):
    result = check_conformance(backend, target=theta_chip(dropped_spikes=0.2))
    assert not result.passed
    assert check in {finding.check for finding in result.failures}


def test_a_chip_of_unknown_mismatch_passes_only_as_inexact():
    def another_chip(chip_seed):
        return Emulator(chip_seed=chip_seed + 1)

    target = theta_chip(synapse_mismatch=0.3)
    assert not check_conformance(another_chip, target=target).passed
    assert check_conformance(another_chip, target=target, exact=False).passed


def test_the_command_passes_the_emulator_and_fails_a_silent_chip(cli, tmp_path, monkeypatch):
    good = cli("conformance", "emulator", "--json")
    assert (good.status, json.loads(good.out)["passed"]) == (0, True)
    register(tmp_path, monkeypatch, silent="support.workers:Faulty")
    bad = cli("conformance", "silent", "--target", "loihi1")
    assert bad.status == 1
    assert "FAILED returns_well_formed_spikes (lif): no output neuron fired" in bad.out
    assert cli("conformance", "nope").status == 2
