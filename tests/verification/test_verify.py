import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from support.workers import register, small_network

from snnhw.backends.emulator import Emulator
from snnhw.errors import InputError
from snnhw.formats.compiled_file import write_compiled
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.signals.encoders import Encoder
from snnhw.verification.backends import Difference, compare


def measured(overshoot=None, **rasters):
    return Measurement({name: Spikes.from_raster(r) for name, r in rasters.items()}, {}, overshoot)


@given(arrays(bool, (2, 3, 4, 2)))
def test_counts_and_the_first_difference_are_those_of_the_rasters(rasters):
    a, b = rasters
    found = compare(measured(only=a), measured(only=b))
    assert (found.samples, found.spikes, found.mismatched_spikes) == (3, a.sum(), (a != b).sum())
    assert found.passed == (a.any() and (a == b).all())
    for sample, step, neuron in np.argwhere(a != b)[:1]:
        assert found.first == Difference(sample, "only", neuron, step, a[sample, step, neuron])


def test_the_first_difference_is_the_earliest_on_the_chips_clock():
    early, late, silent = np.zeros((3, 1, 4, 1), bool)
    early[0, 1], late[0, 2] = True, True
    sides = measured(layer0=late, layer1=early), measured(layer0=silent, layer1=silent)
    assert compare(*sides, small_network()).first.layer == "layer0"


def test_a_different_order_within_a_step_fails():
    raster = np.ones((1, 1, 2), bool)
    found = compare(measured(np.array([1, 2]), out=raster), measured(np.array([2, 2]), out=raster))
    assert (found.passed, found.mismatched_overshoots) == (False, 1)


def test_different_layers_or_batches_are_refused():
    raster = np.ones((2, 1, 1), bool)
    for other in (measured(b=raster), measured(a=raster[:1])):
        with pytest.raises(InputError, match="cannot compare"):
            compare(measured(a=raster), other)


class AddsASpike(Emulator):
    def run(self, inputs, **options):
        result = super().run(inputs, **options)
        raster = result.spikes["layer1"].raster(16, 3)
        raster[1, 0, 2] ^= 1
        return replace(result, spikes={**result.spikes, "layer1": Spikes.from_raster(raster)})


@pytest.fixture(scope="module")
def compiled():
    table = {"feature": tuple(range(6)), "center": (0.0,) * 6, "gain": (1.0,) * 6}
    return replace(small_network(), encoder=Encoder(kind="latency", features=6, span=1.0, **table))


@pytest.fixture
def saved(tmp_path):
    def save(network, name="compiled.onnx"):
        write_compiled(network, tmp_path / name)
        return tmp_path / name

    return save


def test_the_command_names_a_single_wrong_spike(cli, compiled, saved, tmp_path, monkeypatch):
    register(tmp_path, monkeypatch, off=f"{__name__}:AddsASpike")
    done = cli("verify", saved(compiled), "--backend", "onnxruntime", "--backend", "off")
    assert done.status == 1
    assert "20 samples of seeded random spikes" in done.out
    assert "onnxruntime matches emulator" in done.out
    assert "first at sample 1, layer layer1, neuron 2, step 0" in done.out


def test_the_command_finds_a_changed_weight_in_a_second_file(cli, compiled, saved, tmp_path):
    np.save(tmp_path / "samples.npy", np.random.default_rng(0).random((9, 6)))
    weights = compiled.projections[1].weights.copy()
    weights[2] //= 2
    changed = replace(compiled.projections[1], weights=weights)
    second = saved(replace(compiled, projections=(compiled.projections[0], changed)), "2.onnx")
    arguments = "verify", saved(compiled), "--data", tmp_path / "samples.npy", "--json", "--against"
    assert cli(*arguments, saved(compiled)).status == 0
    done = cli(*arguments, second)
    found = json.loads(done.out)["backends"]["emulator"]
    assert (done.status, found["samples"], found["layers"]["layer0"]["mismatched_spikes"]) == (
        1,
        9,
        0,
    )
    assert (found["first"]["layer"], found["first"]["neuron"]) == ("layer1", 2)
    assert cli(*arguments, saved(small_network(steps=17), "3.onnx")).status == 2


def test_silence_is_not_a_pass(cli, saved):
    network = small_network("lif")
    mute = tuple(replace(p, weights=0 * p.weights) for p in network.projections)
    done = cli("verify", saved(replace(network, projections=mute)), "--backend", "emulator")
    assert done.status == 1
    assert "nothing fired" in done.out


def test_an_import_is_compared_with_its_source(cli, saved, data_folder):
    import snnhw

    source = data_folder("nir") / "lif_norse.nir"
    network = snnhw.compile(source, dt=1e-4)
    good = cli("verify", saved(network), "--source", source)
    assert good.status == 0
    assert "follows its source" in good.out
    weaker = tuple(replace(p, weights=p.weights // 2) for p in network.projections)
    bad = cli("verify", saved(replace(network, projections=weaker)), "--source", source, "--json")
    assert (bad.status, json.loads(bad.out)["source"]["passed"]) == (1, False)
