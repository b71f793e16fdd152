"""The fixture `emulated_chip` comes with snnhw; there is nothing to import."""

from pathlib import Path

import pytest

PROJECT = Path(__file__).parent.parent


@pytest.fixture(scope="module")
def chip(emulated_chip):
    return emulated_chip(PROJECT / "build/compiled.onnx", PROJECT / "test.csv")


def test_it_fits(chip):
    chip.assert_fits()
    chip.assert_fits(PROJECT / "chip.yaml")


def test_accuracy(chip):
    chip.assert_accuracy(0.95)


def test_onnxruntime_fires_the_same_spikes(chip):
    chip.assert_backends_agree()


def test_no_spike_has_moved(chip):
    chip.assert_snapshot(PROJECT / "tests/snapshots/spikes.json")


def test_accuracy_on_mismatched_chips(chip):
    chip.assert_accuracy_over_chips(0.8, chips=10, mismatch=PROJECT / "chip.yaml")


def test_synaptic_operations(chip):
    chip.assert_operations(320)
